package queue

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/internal/store"
)

// scanInterval is how often the store is searched for timers, and for work that another process queued.
const scanInterval = time.Second

// Visit works on an org for one slice. It returns when the org next needs a worker, or the zero time.
type Visit func(ctx context.Context, org int64, wake <-chan struct{}) (next time.Time, err error)

// Local runs orgs on goroutines of this process.
type Local struct {
	Store   *store.Store
	Visit   Visit
	Workers int
	Log     zerolog.Logger

	mu      sync.Mutex
	ctx     context.Context
	visits  sync.WaitGroup
	running map[int64]chan struct{}
	// waiting is in the order of service. An org may wait while it runs, for a mark that its worker may miss.
	waiting []waiter
}

type waiter struct {
	org      int64
	priority store.Priority
}

// Run works until ctx ends, and then waits for the work under way.
func (l *Local) Run(ctx context.Context) error {
	l.ctx, l.running = ctx, map[int64]chan struct{}{}
	l.Store.Watch(l.wake)
	for ticks := time.Tick(scanInterval); ctx.Err() == nil; {
		backlogs, err := l.Store.Backlogs(ctx)
		if err != nil && ctx.Err() == nil {
			l.Log.Error().Err(err).Msg("cannot read the queue")
		}
		for _, backlog := range backlogs {
			if backlog.ResumeAt.Before(time.Now()) {
				l.wake(backlog.Org, backlog.Priority)
			}
		}
		select {
		case <-ticks:
		case <-ctx.Done():
		}
	}
	l.mu.Lock()
	l.waiting = nil
	l.mu.Unlock()
	l.visits.Wait()
	return nil
}

func (l *Local) wake(org int64, priority store.Priority) {
	l.mu.Lock()
	defer l.mu.Unlock()
	select {
	case l.running[org] <- struct{}{}:
	default:
	}
	// Only repairs jump the queue. All else takes turns, so that no org starves.
	priority = min(priority, store.Routine)
	if i := slices.IndexFunc(l.waiting, func(w waiter) bool { return w.org == org }); i >= 0 {
		if l.waiting[i].priority <= priority {
			return
		}
		l.waiting = slices.Delete(l.waiting, i, i+1)
	}
	place := slices.IndexFunc(l.waiting, func(w waiter) bool { return w.priority > priority })
	if place < 0 {
		place = len(l.waiting)
	}
	l.waiting = slices.Insert(l.waiting, place, waiter{org, priority})
	l.dispatch()
}

// dispatch starts waiting orgs while there are workers. The caller holds mu.
func (l *Local) dispatch() {
	for len(l.running) < l.Workers && l.ctx.Err() == nil {
		i := slices.IndexFunc(l.waiting, func(w waiter) bool { return l.running[w.org] == nil })
		if i < 0 {
			return
		}
		org, wake := l.waiting[i].org, make(chan struct{}, 1)
		l.waiting = slices.Delete(l.waiting, i, i+1)
		l.running[org] = wake
		l.visits.Go(func() { l.visit(org, wake) })
	}
}

func (l *Local) visit(org int64, wake chan struct{}) {
	next, err := l.Visit(l.ctx, org, wake)
	if err != nil && l.ctx.Err() == nil {
		l.Log.Error().Err(err).Int64("org_id", org).Msg("cannot work on the org")
	} else if wait := time.Until(next); !next.IsZero() && wait < scanInterval {
		time.AfterFunc(wait, func() { l.wake(org, store.Routine) })
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.running, org)
	l.dispatch()
}
