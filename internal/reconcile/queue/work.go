// Package queue decides which org is worked on where and when, and in what order its scopes are taken.
package queue

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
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
	// A backlog of more than shortBacklog scopes is not read again after every task, but once it is older than
	// readGap for each of them. Otherwise reading it would take longer than working through it.
	shortBacklog = 64
	readGap      = 100 * time.Microsecond
)

// Task does the work of one scope. Long work does a second's worth, and returns a cursor.
// After an error it is tried again with back-off, for as long as it takes.
type Task func(ctx context.Context, item store.WorkItem) (Next, error)

// Next says what follows a task. The zero Next clears the scope.
type Next struct {
	// Cursor is where unfinished work goes on, and At is when. At alone has the scope done again then.
	Cursor string
	At     time.Time
	// Then is marked in the same transaction.
	Then []store.WorkItem
}

// Worker works through the due scopes of one org, whose lock its caller holds.
type Worker struct {
	Store *store.Store
	Org   int64
	Tasks map[string]Task
	// Wake signals that a scope has been marked.
	Wake <-chan struct{}
	Log  zerolog.Logger

	running map[store.WorkKey]job
	// due are the jobs that were waiting at readAt, the oldest first.
	due    []job
	readAt time.Time
	floods map[store.WorkKey]flood
}

// flood spaces out the looks at a scope that events keep marking.
type flood struct {
	looks int
	until time.Time
}

type finished struct {
	key      store.WorkKey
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

	w.running, w.due, w.floods = map[store.WorkKey]job{}, nil, map[store.WorkKey]flood{}
	tasks, end := slices.Sorted(maps.Keys(w.Tasks)), time.Now().Add(Slice)
	done := make(chan finished)
	ticker := time.NewTicker(glance)
	defer ticker.Stop()
	var resume time.Time
	for {
		cooling := false
		if ctx.Err() == nil && err == nil && resume.IsZero() {
			overtime := time.Now().After(end)
			err = w.readDue(taskCtx, tasks)
			for j, found := w.take(overtime); found; j, found = w.take(overtime) {
				go func() { done <- w.run(taskCtx, j) }()
			}
			// With nothing running, what is still due is being spaced out.
			cooling = !overtime && len(w.due) > 0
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

// readDue reads all that is due, since any part of a backlog could hide the one scope that should go next.
func (w *Worker) readDue(ctx context.Context, tasks []string) error {
	if len(w.due) > shortBacklog && time.Since(w.readAt) < time.Duration(len(w.due))*readGap {
		return nil
	}
	items, err := w.Store.DueWork(ctx, w.Org, tasks, math.MaxInt32)
	w.due, w.readAt = w.due[:0], time.Now()
	for _, item := range items {
		if _, running := w.running[item.WorkKey]; !running {
			w.due = append(w.due, newJob(item))
		}
	}
	return err
}

// take moves the job that should go next, if there is room for any, from those that are due to those that are running.
func (w *Worker) take(overtime bool) (next job, found bool) {
	load, now, best := loadOf(w.running), time.Now(), -1
	for i, j := range w.due {
		if load.hasRoom(j, overtime) && (best < 0 || load.prefers(j, w.due[best])) && !now.Before(w.floods[j.WorkKey].until) {
			best = i
		}
	}
	if best < 0 {
		return job{}, false
	}
	next = w.due[best]
	w.due = slices.Delete(w.due, best, best+1)
	next.overtime = overtime
	w.running[next.WorkKey] = next
	return next, true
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

func (w *Worker) run(ctx context.Context, j job) finished {
	item := j.WorkItem
	fields := w.Log.With().Str("task", item.Task)
	if item.Cause.Delivery != "" {
		fields = fields.Str("delivery", item.Cause.Delivery)
	}
	log := fields.Logger()
	ctx = github.WithRequester(github.WithPriority(log.WithContext(ctx), urgency(item.Priority)), j.requester)
	next, err := w.attempt(context.WithValue(ctx, overtimeKey{}, j.overtime), item)

	f := finished{key: item.WorkKey}
	item.Cursor, item.NotBefore = cmp.Or(next.Cursor, item.Cursor), time.Now()
	limit, limited := errors.AsType[*github.RateLimitError](err)
	switch {
	case limited && limit.SweepOnly:
		item.NotBefore = limit.Until
	case limited:
		log.Warn().Time("until", limit.Until).Msg("waiting for GitHub's rate limit")
		item.NotBefore, f.resume = limit.Until, limit.Until
	case ctx.Err() != nil:
	case err != nil:
		item.Attempts++
		item.NotBefore = item.NotBefore.Add(backOff(item.Attempts))
		log.Warn().Err(err).Time("retry", item.NotBefore).Msg("failed, and will be tried again")
	default:
		item.Attempts = 0
		if next.At.After(item.NotBefore) {
			item.NotBefore = next.At
		}
	}
	f.err = w.Store.Update(context.WithoutCancel(ctx), func(tx *store.Tx) (failure error) {
		if err == nil && next.Cursor == "" {
			f.remarked, failure = tx.Finish(ctx, item, next.At)
		} else {
			f.remarked, failure = tx.Suspend(ctx, item)
		}
		if failure != nil {
			return failure
		}
		return tx.Enqueue(ctx, next.Then...)
	})
	return f
}

// attempt turns a panic into an error: one org's odd data must not stop the others.
func (w *Worker) attempt(ctx context.Context, item store.WorkItem) (next Next, err error) {
	defer Recover(&err)
	return w.Tasks[item.Task](ctx, item)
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
