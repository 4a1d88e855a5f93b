package github

import (
	"context"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// pacer decides when each of a client's requests may go: within the pace and the concurrency limit, the most
// urgent first, and never during a rate limit.
type pacer struct {
	mu            sync.Mutex
	reads, writes *rate.Limiter
	slots         int
	inFlight      int
	waiting       []*waiter // by priority, then by arrival
	alarm         *time.Timer
	limits
}

type waiter struct {
	priority Priority
	pace     *rate.Limiter
	turn     chan error
}

func newPacer(o *Options) *pacer {
	return &pacer{reads: pace(o.ReadsPerMinute, 20), writes: pace(o.WritesPerMinute, 5), slots: o.Concurrency}
}

// pace allows a burst of three seconds' worth of requests, up to maxBurst.
func pace(perMinute, maxBurst int) *rate.Limiter {
	if perMinute <= 0 {
		return rate.NewLimiter(rate.Inf, 0)
	}
	return rate.NewLimiter(rate.Limit(perMinute)/60, max(1, min(maxBurst, perMinute/20)))
}

// acquire waits for a turn, which release must end. It does not wait out a rate limit.
func (p *pacer) acquire(ctx context.Context, priority Priority, write bool) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	w := &waiter{priority: priority, pace: p.reads, turn: make(chan error, 1)}
	if write {
		w.pace = p.writes
	}
	p.update(func() {
		place := len(p.waiting)
		for place > 0 && p.waiting[place-1].priority > priority {
			place--
		}
		p.waiting = slices.Insert(p.waiting, place, w)
	})
	select {
	case err := <-w.turn:
		return err
	case <-ctx.Done():
		p.update(func() {
			if i := slices.Index(p.waiting, w); i >= 0 {
				p.waiting = slices.Delete(p.waiting, i, i+1)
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
	var nextToken time.Duration
	p.waiting = slices.DeleteFunc(p.waiting, func(w *waiter) bool {
		if limit := p.refusal(now, w.priority, p.inFlight); limit != nil {
			w.turn <- limit
			return true
		}
		if p.inFlight >= p.slots {
			return false
		}
		if !w.pace.AllowN(now, 1) {
			wait := time.Duration((1-w.pace.TokensAt(now))/float64(w.pace.Limit())*float64(time.Second)) + time.Microsecond
			if nextToken == 0 || wait < nextToken {
				nextToken = wait
			}
			return false
		}
		p.inFlight++
		w.turn <- nil
		return true
	})
	if p.alarm != nil {
		p.alarm.Stop()
	}
	if nextToken > 0 {
		p.alarm = time.AfterFunc(nextToken, func() { p.update(func() {}) })
	}
}
