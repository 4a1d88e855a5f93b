// Package queue decides which org is worked on where and when, and in what order its scopes are taken.
package queue

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	// Slice is how long a worker stays with one org before it makes way for the others.
	Slice = 3 * time.Second
	// drainTime is how long work under way may go on once the worker is told to stop.
	drainTime = 15 * time.Second
	// glance is how often a busy worker looks for scopes that another process has marked.
	glance = 100 * time.Millisecond
)

// Task does the work of one scope. Long work does a second's worth, and returns a cursor.
// After an error it is tried again with back-off, for as long as it takes.
type Task func(ctx context.Context, scope store.Scope) (Next, error)

// Next says what follows a task. The zero Next clears the scope.
type Next struct {
	// Cursor is where unfinished work goes on, and At is when. At alone has the scope done again then.
	Cursor string
	At     time.Time
	// Then is marked in the same transaction.
	Then []store.Scope
}

// Worker works through the due scopes of one org, whose lock its caller holds.
type Worker struct {
	Store *store.Store
	Org   int64
	Tasks map[string]Task
	// Wake signals that a scope has been marked.
	Wake <-chan struct{}
	Log  zerolog.Logger

	running map[store.Key]store.Priority
	floods  map[store.Key]flood
}

// flood spaces out the looks at a scope that events keep marking.
type flood struct {
	looks int
	until time.Time
}

type finished struct {
	key      store.Key
	remarked bool
	// resume is set by a rate limit, and err by a failure of the store.
	resume time.Time
	err    error
}

// Work works for one slice, or until nothing is due. It returns when the org next needs a worker, if it does.
func (w *Worker) Work(ctx context.Context) (next time.Time, err error) {
	taskCtx, abort := context.WithCancel(context.WithoutCancel(ctx))
	defer abort()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(drainTime, abort) })()

	w.running, w.floods = map[store.Key]store.Priority{}, map[store.Key]flood{}
	tasks, end := slices.Sorted(maps.Keys(w.Tasks)), time.Now().Add(Slice)
	done := make(chan finished)
	ticker := time.NewTicker(glance)
	defer ticker.Stop()
	var resume time.Time
	for {
		cooling := false
		if ctx.Err() == nil && err == nil && resume.IsZero() {
			var due []store.Scope
			due, err = w.Store.DueScopes(taskCtx, w.Org, tasks, 64)
			late := time.Now().After(end)
			for _, scope := range due {
				if time.Now().Before(w.floods[scope.Key].until) {
					cooling = !late
				} else if w.hasRoom(scope, late) {
					w.running[scope.Key] = scope.Priority
					go func() { done <- w.run(taskCtx, scope) }()
				}
			}
		}
		if len(w.running) == 0 && !cooling {
			break
		}
		select {
		case f := <-done:
			w.note(f)
			err = cmp.Or(err, f.err)
			if f.resume.After(resume) {
				resume = f.resume
			}
		case <-w.Wake:
		case <-ticker.C:
		}
	}
	if err != nil || !resume.IsZero() {
		return resume, err
	}
	return w.Store.NextDue(taskCtx, w.Org, tasks)
}

// hasRoom gives repairs, routine work and bulk work their own lanes, so that none waits behind another.
func (w *Worker) hasRoom(scope store.Scope, late bool) bool {
	if _, running := w.running[scope.Key]; running {
		return false
	}
	var busy [store.Rollout + 1]int
	for _, priority := range w.running {
		busy[min(priority, store.Rollout)]++
	}
	lane := min(scope.Priority, store.Rollout)
	// After the slice, repairs are still taken for as long as slower work keeps the org anyway.
	if late && (lane != store.Repair || busy[store.Repair] == len(w.running)) {
		return false
	}
	return busy[lane] < [...]int{store.Repair: 16, store.Routine: 4, store.Rollout: 1}[lane]
}

func (w *Worker) note(f finished) {
	delete(w.running, f.key)
	if !f.remarked {
		delete(w.floods, f.key)
		return
	}
	looks := w.floods[f.key].looks
	w.floods[f.key] = flood{looks + 1, time.Now().Add(time.Duration(min(looks, 4)) * glance)}
}

func (w *Worker) run(ctx context.Context, scope store.Scope) finished {
	fields := w.Log.With().Str("task", scope.Task)
	if scope.Cause.Delivery != "" {
		fields = fields.Str("delivery", scope.Cause.Delivery)
	}
	log := fields.Logger()
	next, err := w.attempt(github.WithPriority(log.WithContext(ctx), urgency(scope.Priority)), scope)

	f := finished{key: scope.Key}
	scope.Cursor, scope.NotBefore = cmp.Or(next.Cursor, scope.Cursor), time.Now()
	limit, limited := errors.AsType[*github.RateLimitError](err)
	switch {
	case limited && limit.SweepOnly:
		scope.NotBefore = limit.Until
	case limited:
		log.Warn().Time("until", limit.Until).Msg("waiting for GitHub's rate limit")
		f.resume = limit.Until
	case ctx.Err() != nil:
	case err != nil:
		scope.Attempts++
		scope.NotBefore = scope.NotBefore.Add(backOff(scope.Attempts))
		log.Warn().Err(err).Time("retry", scope.NotBefore).Msg("failed, and will be tried again")
	default:
		scope.Attempts = 0
		if next.At.After(scope.NotBefore) {
			scope.NotBefore = next.At
		}
	}
	f.err = w.Store.Update(context.WithoutCancel(ctx), func(tx *store.Tx) (failure error) {
		if err == nil && next.Cursor == "" {
			f.remarked, failure = tx.Finish(ctx, scope, next.At)
		} else {
			f.remarked, failure = tx.Suspend(ctx, scope)
		}
		if failure == nil && !f.resume.IsZero() {
			failure = tx.Postpone(ctx, w.Org, f.resume)
		}
		if failure != nil {
			return failure
		}
		return tx.Mark(ctx, next.Then...)
	})
	return f
}

// attempt turns a panic into an error: one org's odd data must not stop the others.
func (w *Worker) attempt(ctx context.Context, scope store.Scope) (next Next, err error) {
	defer Recover(&err)
	return w.Tasks[scope.Task](ctx, scope)
}

// Recover, deferred, turns a panic into an error.
func Recover(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("a fault in Plumbline: %v\n%s", cause, debug.Stack())
	}
}

func urgency(priority store.Priority) github.Priority {
	switch priority {
	case store.Repair:
		return github.Urgent
	case store.Sweep:
		return github.Background
	default:
		return github.Normal
	}
}

// backOff doubles from a quarter of a second to about four minutes, with jitter.
func backOff(attempts int) time.Duration {
	wait := 250 * time.Millisecond << min(attempts-1, 10)
	return wait/2 + rand.N(wait/2)
}
