// Package queue decides which org is worked on where and when, and in what order its work items are taken.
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

	"github.com/plumbline-app/plumbline/internal/base/backoff"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	// Slice is how long a worker stays with one org before it makes way for the others.
	Slice = 3 * time.Second
	// drainTime is how long work under way may go on once the worker is told to stop.
	drainTime = 15 * time.Second
	// pollInterval is how often a busy worker looks for work items that another process has enqueued.
	pollInterval = 100 * time.Millisecond
	// A backlog of more than shortBacklog work items is not read again after every task, but once it is older than
	// readGap for each of them. Otherwise reading it would take longer than working through it.
	shortBacklog = 64
	readGap      = 100 * time.Microsecond
)

// Task does the work of one work item. Long work does a second's worth, and returns a cursor.
// After an error it is tried again with back-off, for as long as it takes.
type Task func(ctx context.Context, item store.WorkItem) (Next, error)

// Next says what follows a task. The zero Next clears the work item.
type Next struct {
	// Cursor is where unfinished work goes on, and At is when. With At alone, the work item is done again at that time.
	Cursor string
	At     time.Time
	// Then is enqueued in the same transaction.
	Then []store.WorkItem
}

// Worker works through the due work items of one org, whose lock its caller holds.
type Worker struct {
	Store *store.Store
	Org   int64
	Tasks map[string]Task
	// Wake signals that a work item has been enqueued.
	Wake <-chan struct{}
	Log  zerolog.Logger

	running map[store.WorkKey]job
	// due are the jobs that were waiting at readAt, the oldest first.
	due       []job
	readAt    time.Time
	debounces map[store.WorkKey]debounce
}

// debounce delays a work item that events enqueue again each time it runs.
type debounce struct {
	runs  int
	until time.Time
}

type jobResult struct {
	key      store.WorkKey
	requeued bool
	// resume is set by a rate limit or a lost installation, and err by a failure of the store.
	resume time.Time
	err    error
}

// Work works for one slice, or until nothing is due. It returns when the org next needs a worker, if it does.
func (w *Worker) Work(ctx context.Context) (next time.Time, err error) {
	taskCtx, abort := context.WithCancel(context.WithoutCancel(ctx))
	defer abort()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(drainTime, abort) })()

	w.running, w.due, w.debounces = map[store.WorkKey]job{}, nil, map[store.WorkKey]debounce{}
	tasks, end := slices.Sorted(maps.Keys(w.Tasks)), time.Now().Add(Slice)
	done := make(chan jobResult)
	ticker := time.NewTicker(pollInterval)
	defer ticker.Stop()
	var resume time.Time
	for {
		debouncing := false
		if ctx.Err() == nil && err == nil && resume.IsZero() {
			overtime := time.Now().After(end)
			err = w.readDue(taskCtx, tasks)
			for j, found := w.take(overtime); found; j, found = w.take(overtime) {
				go func() { done <- w.run(taskCtx, j) }()
			}
			// With nothing running, what is still due is being debounced.
			debouncing = !overtime && len(w.due) > 0
		}
		if len(w.running) == 0 && !debouncing {
			break
		}
		select {
		case f := <-done:
			w.recordResult(f)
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

// readDue reads all that is due, since any part of a backlog could hide the one work item that should go next.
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
		if load.hasRoom(j, overtime) && (best < 0 || load.prefers(j, w.due[best])) && !now.Before(w.debounces[j.WorkKey].until) {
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

func (w *Worker) recordResult(f jobResult) {
	delete(w.running, f.key)
	if !f.requeued {
		delete(w.debounces, f.key)
		return
	}
	runs := w.debounces[f.key].runs
	w.debounces[f.key] = debounce{runs + 1, time.Now().Add(time.Duration(min(runs, 4)) * pollInterval)}
}

func (w *Worker) run(ctx context.Context, j job) jobResult {
	item := j.WorkItem
	fields := w.Log.With().Str("task", item.Task)
	if item.Cause.Delivery != "" {
		fields = fields.Str("delivery", item.Cause.Delivery)
	}
	log := fields.Logger()
	ctx = github.WithRequester(github.WithPriority(log.WithContext(ctx), requestPriority(item.Priority)), j.requester)
	next, err := w.attempt(context.WithValue(ctx, overtimeKey{}, j.overtime), item)

	f := jobResult{key: item.WorkKey}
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
		item.NotBefore = item.NotBefore.Add(retryDelay(item.Attempts))
		log.Warn().Err(err).Time("retry", item.NotBefore).Msg("failed, and will be tried again")
		if github.IsUninstalled(err) {
			// All other work would fail too. The next slice begins by looking up the org's installation.
			f.resume = time.Now().Add(retryDelay(1))
		}
	default:
		item.Attempts = 0
		if next.At.After(item.NotBefore) {
			item.NotBefore = next.At
		}
	}
	// The outcome is stored even if the task was stopped, so that the next process goes on from its cursor.
	ctx = context.WithoutCancel(ctx)
	f.err = w.Store.Update(ctx, func(tx *store.Tx) (failure error) {
		if err == nil && next.Cursor == "" {
			f.requeued, failure = tx.Finish(ctx, item, next.At)
		} else {
			f.requeued, failure = tx.Suspend(ctx, item)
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

func requestPriority(priority store.Priority) github.Priority {
	switch priority {
	case store.Repair:
		return github.Urgent
	case store.Sweep:
		return github.Background
	default:
		return github.Normal
	}
}

// retryDelay doubles from a quarter of a second to about four minutes, with jitter.
func retryDelay(attempts int) time.Duration {
	wait := backoff.Delay(250*time.Millisecond, 256*time.Second, attempts-1)
	return wait/2 + rand.N(wait/2)
}
