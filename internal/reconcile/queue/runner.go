package queue

import (
	"context"
	"errors"
	"time"

	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/internal/store"
)

// scanInterval is how often the store is searched for timers, and for work that another process queued.
const scanInterval = time.Second

// RunOrg works on an org for one slice. It returns when the org next needs a worker, or the zero time.
type RunOrg func(ctx context.Context, org int64, wake <-chan struct{}) (next time.Time, err error)

// ErrBusy is what RunOrg returns when another process has the org.
var ErrBusy = errors.New("another process is working on the org")

// Runner gives each org that has work a worker: in this process on SQLite, and through River on PostgreSQL.
type Runner struct {
	Store *store.Store
	// Database is the store's address, which River connects to by itself.
	Database string
	RunOrg   RunOrg
	// Tasks are those that RunOrg does. The store may hold others, from other settings or a newer build.
	Tasks   []string
	Workers int
	Log     zerolog.Logger

	backoffs *orgBackoffs
}

// Run works until ctx ends, and then waits for the work under way.
func (r Runner) Run(ctx context.Context) error {
	r.backoffs = &orgBackoffs{orgs: map[int64]orgBackoff{}}
	if r.Store.Postgres() {
		return r.runOnRiver(ctx)
	}
	r.runLocally(ctx)
	return nil
}

type wakeFunc = func(org int64, priority store.Priority)

// watch calls wake for each org that has work, until ctx ends: at once for what this process enqueues, and on each scan.
func (r Runner) watch(ctx context.Context, wake wakeFunc, beforeScan func()) {
	r.Store.Watch(wake)
	for ticks := time.Tick(scanInterval); ctx.Err() == nil; {
		beforeScan()
		backlogs, err := r.Store.Backlogs(ctx, r.Tasks...)
		if err != nil && ctx.Err() == nil {
			r.Log.Error().Err(err).Msg("cannot read the queue")
		}
		for _, backlog := range backlogs {
			if backlog.ResumeAt.Before(time.Now()) && r.backoffs.isOver(backlog.Org) {
				wake(backlog.Org, backlog.Priority)
			}
		}
		select {
		case <-ticks:
		case <-ctx.Done():
		}
	}
}

// runSlice runs an org for one slice, and wakes it again if it has work before the next scan. It reports whether the run
// took place.
func (r Runner) runSlice(ctx context.Context, org int64, enqueued <-chan struct{}, wake wakeFunc) bool {
	next, err := r.RunOrg(ctx, org, enqueued)
	switch {
	case err == nil:
		r.backoffs.reset(org)
	case errors.Is(err, ErrBusy):
		next = time.Now().Add(scanInterval / 4)
	default:
		r.backoffs.recordFailure(org)
		if ctx.Err() == nil {
			r.Log.Error().Err(err).Int64("org_id", org).Msg("cannot work on the org")
		}
		return false
	}
	wait := time.Until(next)
	if !next.IsZero() && wait < scanInterval {
		time.AfterFunc(wait, func() { wake(org, store.Routine) })
	}
	return err == nil
}
