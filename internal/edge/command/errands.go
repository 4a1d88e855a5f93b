package command

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
)

const (
	// errandPatience is how long a line waits for its errand before it makes way for other comments.
	errandPatience = 500 * time.Millisecond
	// errandGlance is when a line is looked at again if no errand calls for it, as after a crash.
	errandGlance = 15 * time.Second
	// An errand may take errandTime, which outlasts a wait for the hourly rate limit. Its result keeps for errandLife.
	errandTime = 3 * time.Hour
	errandLife = 5 * time.Minute
	// errandsAtOnce is how many of an org's errands may be under way.
	errandsAtOnce = 4
)

// errands are the long reads that lines wait for. They run outside the org's lock and worker, so they hold up
// no repair, poll or other command. They write nothing, so one that is lost with its process is simply begun again.
type errands struct {
	mu     sync.Mutex
	all    map[errandKey]*errand
	queued map[errandKey]bool
}

func newErrands() *errands {
	return &errands{all: map[errandKey]*errand{}, queued: map[errandKey]bool{}}
}

type errandKey struct {
	org  int64
	line string
}

type errand struct {
	done   chan struct{}
	result any
	err    error
}

func (c *call) errandKey() errandKey {
	return errandKey{c.org(), fmt.Sprintf("%s/%d", c.ID, len(c.Steps))}
}

// slowly returns the result of a read. While that is under way, it puts the line aside, to be run again from its start.
func slowly[T any](ctx context.Context, c *call, read func(context.Context) (T, error)) (result T, err error) {
	key, db, errands := c.errandKey(), c.visit.Store, c.errands
	e, isNew := errands.enter(key)
	if e == nil {
		return result, later(time.Now().Add(errandGlance))
	}
	if isNew {
		ctx, cancel := context.WithTimeout(github.ReadOnly(github.WithPriority(context.WithoutCancel(ctx), github.Normal)), errandTime)
		go func() {
			defer cancel()
			func() {
				defer close(e.done)
				defer queue.Recover(&e.err)
				e.result, e.err = read(ctx)
			}()
			time.AfterFunc(errandLife, func() { errands.forget(key, e) })
			_ = db.Enqueue(ctx, work.Commands(key.org)) // If this fails, the next glance finds the result.
		}()
	}
	select {
	case <-e.done:
		errands.forget(key, e)
		result, _ = e.result.(T)
		return result, e.err
	case <-time.After(errandPatience):
		return result, later(time.Now().Add(errandGlance))
	}
}

// enter returns a line's errand, or nil if it has none and its org has no room for one.
func (es *errands) enter(key errandKey) (e *errand, isNew bool) {
	es.mu.Lock()
	defer es.mu.Unlock()
	if es.all[key] != nil {
		return es.all[key], false
	}
	if es.isFull(key.org) {
		es.queued[key] = true
		return nil, false
	}
	es.all[key] = &errand{done: make(chan struct{})}
	return es.all[key], true
}

func (es *errands) isFull(org int64) bool {
	running := 0
	for key, e := range es.all {
		if key.org == org && e.isRunning() {
			running++
		}
	}
	return running >= errandsAtOnce
}

func (es *errands) forget(key errandKey, e *errand) {
	es.mu.Lock()
	defer es.mu.Unlock()
	if es.all[key] == e {
		delete(es.all, key)
	}
}

// isAwaited reports whether a line still waits for its errand, or for room to begin it. Running it would be in vain.
func (es *errands) isAwaited(key errandKey) bool {
	es.mu.Lock()
	defer es.mu.Unlock()
	if es.queued[key] && es.isFull(key.org) {
		return true
	}
	delete(es.queued, key)
	return es.all[key] != nil && es.all[key].isRunning()
}

func (e *errand) isRunning() bool {
	select {
	case <-e.done:
		return false
	default:
		return true
	}
}
