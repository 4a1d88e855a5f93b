package queue

import (
	"context"
	"slices"
	"sync"

	"github.com/plumbline-app/plumbline/internal/store"
)

// local runs orgs on goroutines of this process.
type local struct {
	Runner

	mu      sync.Mutex
	ctx     context.Context
	runs    sync.WaitGroup
	running map[int64]chan struct{}
	// waiting is in the order of service. An org can be running and waiting at once, since its worker may miss an item that
	// is enqueued just as the run ends.
	waiting []waiter
	// overtaken counts the orgs with repairs that have been started in a row while another org waited.
	overtaken int
}

// maxOvertakes is how many orgs with repairs are started in a row while another org waits.
const maxOvertakes = 3

type waiter struct {
	org      int64
	priority store.Priority
}

func (r Runner) runLocally(ctx context.Context) {
	l := &local{Runner: r, ctx: ctx, running: map[int64]chan struct{}{}}
	r.watch(ctx, l.wake, func() {})
	l.mu.Lock()
	l.waiting = nil
	l.mu.Unlock()
	l.runs.Wait()
}

func (l *local) wake(org int64, priority store.Priority) {
	l.mu.Lock()
	defer l.mu.Unlock()
	select {
	case l.running[org] <- struct{}{}:
	default:
	}
	// Only repairs jump the queue. All other work is served in order of arrival, so that no org starves.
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
func (l *local) dispatch() {
	for len(l.running) < l.Workers && l.ctx.Err() == nil {
		i := slices.IndexFunc(l.waiting, func(w waiter) bool { return l.running[w.org] == nil })
		if i < 0 {
			return
		}
		routine := slices.IndexFunc(l.waiting, func(w waiter) bool {
			return l.running[w.org] == nil && w.priority != store.Repair
		})
		if routine > i && l.overtaken < maxOvertakes {
			l.overtaken++
		} else {
			i, l.overtaken = max(i, routine), 0
		}
		org, wake := l.waiting[i].org, make(chan struct{}, 1)
		l.waiting = slices.Delete(l.waiting, i, i+1)
		l.running[org] = wake
		l.runs.Go(func() { l.runOrg(org, wake) })
	}
}

func (l *local) runOrg(org int64, wake chan struct{}) {
	l.runSlice(l.ctx, org, wake, l.wake)
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.running, org)
	l.dispatch()
}
