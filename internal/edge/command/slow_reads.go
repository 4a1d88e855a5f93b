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
	// slowReadWait is how long a line waits for its slow read before it makes way for other comments.
	slowReadWait = 500 * time.Millisecond
	// slowReadRecheck is when a line is run again if no slow read enqueues it, as after a crash.
	slowReadRecheck = 15 * time.Second
	// A slow read may take slowReadTimeout, which outlasts a wait for the hourly rate limit.
	// Its result keeps for slowReadTTL.
	slowReadTimeout = 3 * time.Hour
	slowReadTTL     = 5 * time.Minute
	// slowReadsAtOnce is how many of an org's slow reads may be under way.
	slowReadsAtOnce = 4
)

// slowReads are the long reads that lines wait for. They run outside the org's lock and worker, so they hold up
// no repair, poll or other command. They write nothing, so one that is lost with its process is simply begun again.
type slowReads struct {
	mu     sync.Mutex
	all    map[slowReadKey]*slowRead
	queued map[slowReadKey]bool
}

func newSlowReads() *slowReads {
	return &slowReads{all: map[slowReadKey]*slowRead{}, queued: map[slowReadKey]bool{}}
}

type slowReadKey struct {
	org  int64
	line string
}

type slowRead struct {
	done   chan struct{}
	result any
	err    error
}

func (c *call) slowReadKey() slowReadKey {
	return slowReadKey{c.org(), fmt.Sprintf("%s/%d", c.ID, len(c.Steps))}
}

// slowly returns the result of a read. While that is under way, it puts the line aside, to be run again from its start.
func slowly[T any](ctx context.Context, c *call, read func(context.Context) (T, error)) (result T, err error) {
	key, db, slowReads := c.slowReadKey(), c.env.Store, c.slowReads
	e, isNew := slowReads.enter(key)
	if e == nil {
		return result, later(time.Now().Add(slowReadRecheck))
	}
	if isNew {
		detached := github.ReadOnly(github.WithPriority(context.WithoutCancel(ctx), github.Normal))
		ctx, cancel := context.WithTimeout(detached, slowReadTimeout)
		go func() {
			defer cancel()
			func() {
				defer close(e.done)
				defer queue.Recover(&e.err)
				e.result, e.err = read(ctx)
			}()
			time.AfterFunc(slowReadTTL, func() { slowReads.forget(key, e) })
			_ = db.Enqueue(ctx, work.Commands(key.org)) // If this fails, the next recheck finds the result.
		}()
	}
	select {
	case <-e.done:
		slowReads.forget(key, e)
		result, _ = e.result.(T)
		return result, e.err
	case <-time.After(slowReadWait):
		return result, later(time.Now().Add(slowReadRecheck))
	}
}

// enter returns a line's slow read, or nil if it has none and its org has no room for one.
func (reads *slowReads) enter(key slowReadKey) (e *slowRead, isNew bool) {
	reads.mu.Lock()
	defer reads.mu.Unlock()
	if reads.all[key] != nil {
		return reads.all[key], false
	}
	if reads.isFull(key.org) {
		reads.queued[key] = true
		return nil, false
	}
	reads.all[key] = &slowRead{done: make(chan struct{})}
	return reads.all[key], true
}

func (reads *slowReads) isFull(org int64) bool {
	running := 0
	for key, e := range reads.all {
		if key.org == org && e.isRunning() {
			running++
		}
	}
	return running >= slowReadsAtOnce
}

func (reads *slowReads) forget(key slowReadKey, e *slowRead) {
	reads.mu.Lock()
	defer reads.mu.Unlock()
	if reads.all[key] == e {
		delete(reads.all, key)
	}
}

// isAwaited reports whether a line still waits for its slow read, or for room to begin it. Running it would be in vain.
func (reads *slowReads) isAwaited(key slowReadKey) bool {
	reads.mu.Lock()
	defer reads.mu.Unlock()
	if reads.queued[key] && reads.isFull(key.org) {
		return true
	}
	delete(reads.queued, key)
	return reads.all[key] != nil && reads.all[key].isRunning()
}

func (e *slowRead) isRunning() bool {
	select {
	case <-e.done:
		return false
	default:
		return true
	}
}
