// Package reconcile is the one loop: read GitHub, compare with the policy, pass the gate, write, record.
//
// An [Engine] serves every org. A [Visit] is one worker's stay in one org, under that org's lock, and runs
// the tasks that are due there. Each task comes down to looks: one family of controls in one place.
package reconcile

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/inventory"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/reconcile/waiver"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

// Config is what an engine works with.
type Config struct {
	Store *store.Store
	// App is nil when a one-shot command runs with a person's Token.
	App   *github.App
	Token *github.Client
	Kinds []control.Driver
	Log   zerolog.Logger

	Poll, Sweep time.Duration
	// Parallel is how many repositories of one org are looked at at once.
	Parallel   int
	Extensions []Extension
	// OnWrite, if set, is told of each write once its outcome is stored.
	OnWrite func(store.Write)
	// Now is the clock for decisions, such as whether a waiver has ended. It defaults to [time.Now], by which work is queued.
	Now func() time.Time
}

// Engine runs the loop. It is safe for concurrent use.
type Engine struct {
	Config
	Revisions     *revision.Manager
	Installations *inventory.Installations
	Planner       *planner.Planner
	Waivers       *waiver.Service

	kinds *control.Index
	// policyRead has the id of each org whose own repository has been read since the start, and [store.App] for the policy's.
	policyRead sync.Map
}

// startPatience is how long a starting server leaves the orgs alone while it cannot read the policy's repository.
const startPatience = 10 * time.Second

// New returns an engine. It sends no request.
func New(ctx context.Context, config Config) (*Engine, error) {
	if config.Now == nil {
		config.Now = time.Now
	}
	e := &Engine{Config: config, kinds: control.NewIndex(config.Kinds)}
	var err error
	e.Revisions, err = revision.NewManager(ctx, e.Store, e.Log, e.Poll, e.refreshReports)
	if err != nil {
		return nil, fmt.Errorf("write to the database %s: %w", e.Store, err)
	}
	e.Installations = &inventory.Installations{
		Store: e.Store, App: e.App, Token: e.Token, Kinds: e.kinds, Revisions: e.Revisions, Log: e.Log, Poll: e.Poll,
	}
	e.Planner = &planner.Planner{
		Store: e.Store, App: e.App, Kinds: e.kinds, Revisions: e.Revisions, Installations: e.Installations, Log: e.Log,
		Parallel: e.Parallel, Now: e.Now, Started: time.Now(),
	}
	e.Waivers = &waiver.Service{Kinds: e.kinds, Revisions: e.Revisions, Record: e.Record, Now: e.Now}
	return e, nil
}

// Start queues what a starting server does: find its installations, and check them all.
func (e *Engine) Start(ctx context.Context) error {
	return e.Store.Update(ctx, func(tx *store.Tx) error {
		orgs, err := tx.Orgs(ctx)
		timers := []store.WorkItem{work.NewItem(store.App, work.TaskInstallations, store.Routine), work.NewItem(store.App, work.TaskPrune, store.Routine)}
		for _, org := range orgs {
			if org.Name != "" {
				timers = append(timers, work.NewItem(org.ID, work.TaskPoll, store.Routine), work.NewItem(org.ID, work.TaskSweep, store.Sweep))
				timers = append(timers, e.extensionWork(org.ID, time.Time{}, func(x Extension) bool { return x.ReadsPolicy })...)
			}
		}
		for _, timer := range timers {
			if err == nil {
				err = tx.Schedule(ctx, timer)
			}
		}
		return err
	})
}

// RunOrg works on an org for one slice, unless another process is. It is a [queue.RunOrg].
func (e *Engine) RunOrg(ctx context.Context, org int64, wake <-chan struct{}) (next time.Time, err error) {
	defer queue.Recover(&err)
	if org != store.App && time.Since(e.Planner.Started) < startPatience {
		if waits, err := e.awaitsPolicy(ctx, org, false); waits || err != nil {
			return time.Now().Add(50 * time.Millisecond), err
		}
	}
	lock, err := e.Store.LockOrg(ctx, org)
	if lock == nil {
		return time.Time{}, cmp.Or(err, queue.ErrBusy)
	}
	defer lock.Release()
	run, err := e.beginRun(ctx, org, lock)
	if run == nil {
		return time.Time{}, err
	}
	if resume := run.Org().ResumeAt; resume.After(time.Now()) {
		return resume, nil
	}
	return run.work(ctx, run.serverTasks(), wake)
}

// Record appends entries to an org's journal, and has the org's reports brought up to date.
func (e *Engine) Record(ctx context.Context, tx *store.Tx, org int64, entries ...store.Entry) error {
	for _, entry := range entries {
		if _, err := tx.Append(ctx, org, entry); err != nil {
			return err
		}
	}
	// The delay lets a burst of changes share one report.
	return tx.Enqueue(ctx, e.extensionWork(org, time.Now().Add(500*time.Millisecond), func(x Extension) bool { return x.OnChange })...)
}

// awaitsPolicy reports whether the policy's repository, or with delegated an org's own, has yet to be read since this
// process started. The store's copy may be from a backup, and older than what GitHub has been brought to.
func (e *Engine) awaitsPolicy(ctx context.Context, org int64, delegated bool) (bool, error) {
	if !delegated {
		org = store.App
	}
	if _, read := e.policyRead.Load(org); read {
		return false, nil
	}
	for _, item := range e.extensionWork(org, time.Time{}, func(x Extension) bool { return x.ReadsPolicy }) {
		if due, err := e.Store.IsQueued(ctx, item.WorkKey); due || err != nil {
			return due, err
		}
	}
	e.policyRead.Store(org, true)
	return false, nil
}
