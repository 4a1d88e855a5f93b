package github

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// pacer decides when each of a client's requests may go: within the pace and the concurrency limit, and never during
// a rate limit. The most urgent go first, but no queue and no requester is kept waiting for good.
type pacer struct {
	mu       sync.Mutex
	slots    int
	inFlight int
	queues   []*waitQueue // by priority, reads before writes
	timer    *time.Timer
	limits
}

// waitQueue holds the waiting reads, or the waiting writes, of one priority.
type waitQueue struct {
	priority Priority
	pace     *rate.Limiter
	waiting  []*waiter
	// served is whose request went last.
	served Requester
	// skipped counts the turns that went to other queues while this one was ready. At maxSkips, it goes first.
	skipped, maxSkips int
}

type waiter struct {
	requester Requester
	turn      chan error
}

func newPacer(o *Options) *pacer {
	p := &pacer{slots: o.Concurrency, limits: limits{resource: coreResource}}
	reads, writes := pace(o.ReadsPerMinute, 20), pace(o.WritesPerMinute, 5)
	for priority := Urgent; priority <= Background; priority++ {
		maxSkips := 3
		if priority == Background {
			maxSkips = 7
		}
		for _, pace := range []*rate.Limiter{reads, writes} {
			p.queues = append(p.queues, &waitQueue{priority: priority, pace: pace, maxSkips: maxSkips})
		}
	}
	return p
}

func (p *pacer) queueOf(priority Priority, write bool) *waitQueue {
	i := 2 * int(priority-Urgent)
	if write {
		i++
	}
	return p.queues[i]
}

// pace allows a burst of three seconds' worth of requests, up to maxBurst.
func pace(perMinute, maxBurst int) *rate.Limiter {
	if perMinute <= 0 {
		return rate.NewLimiter(rate.Inf, 0)
	}
	return rate.NewLimiter(rate.Limit(perMinute)/60, max(1, min(maxBurst, perMinute/20)))
}

// acquire waits for a turn, which release must end. It does not wait out a rate limit.
func (p *pacer) acquire(ctx context.Context, write bool) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	opts := requestOptionsOf(ctx)
	l, w := p.queueOf(opts.priority, write), &waiter{requester: opts.requester, turn: make(chan error, 1)}
	p.update(func() { l.waiting = append(l.waiting, w) })
	select {
	case err := <-w.turn:
		return err
	case <-ctx.Done():
		p.update(func() {
			if i := slices.Index(l.waiting, w); i >= 0 {
				l.waiting = slices.Delete(l.waiting, i, i+1)
			} else if <-w.turn == nil {
				p.inFlight--
			}
		})
		return ctx.Err()
	}
}

func (p *pacer) release() { p.update(func() { p.inFlight-- }) }

// update makes a change, then answers every waiter that can now go or must give up.
func (p *pacer) update(change func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change()
	now := time.Now()
	for p.serveOne(now) {
		p.inFlight++
	}
	if p.timer != nil {
		p.timer.Stop()
	}
	var waits []time.Duration
	for _, l := range p.queues {
		if len(l.waiting) > 0 && !l.isReady(now) {
			lacking := 1 - l.pace.TokensAt(now)
			waits = append(waits, time.Duration(lacking/float64(l.pace.Limit())*float64(time.Second))+time.Microsecond)
		}
	}
	if len(waits) > 0 {
		p.timer = time.AfterFunc(slices.Min(waits), func() { p.update(func() {}) })
	}
}

// serveOne turns away those whom a rate limit bars, and lets one request go if any can.
func (p *pacer) serveOne(now time.Time) bool {
	var ready []*waitQueue
	for _, l := range p.queues {
		if limit := p.blocking(now, l.priority, p.inFlight); limit != nil {
			for _, w := range l.waiting {
				w.turn <- limit
			}
			l.waiting = nil
		}
		if l.isReady(now) {
			ready = append(ready, l)
		}
	}
	if len(ready) == 0 || p.inFlight >= p.slots {
		return false
	}
	// Of equals, MaxFunc returns the first, which is the most urgent.
	next := slices.MaxFunc(ready, func(a, b *waitQueue) int { return cmp.Compare(a.overdue(), b.overdue()) })
	for _, l := range ready {
		l.skipped++
	}
	next.skipped = 0
	next.pace.AllowN(now, 1)
	next.pop().turn <- nil
	return true
}

func (q *waitQueue) isReady(now time.Time) bool {
	return len(q.waiting) > 0 && (q.pace.Limit() == rate.Inf || q.pace.TokensAt(now) >= 1)
}

// overdue is 0 until the queue has been skipped maxSkips times, and then grows with each turn that it misses.
func (q *waitQueue) overdue() int { return max(0, q.skipped-q.maxSkips+1) }

// pop takes the next waiter. The work that was served last goes to the back first, and its actor to the very back.
func (q *waitQueue) pop() *waiter {
	similarity := func(w *waiter) int {
		switch {
		case w.requester == q.served:
			return 2
		case w.requester.Work == q.served.Work:
			return 1
		}
		return 0
	}
	slices.SortStableFunc(q.waiting, func(a, b *waiter) int { return similarity(a) - similarity(b) })
	w := q.waiting[0]
	q.waiting, q.served = slices.Delete(q.waiting, 0, 1), w.requester
	return w
}
