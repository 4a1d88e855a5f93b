// Package reconcile is the control loop. It reads GitHub, compares it with the policy, asks the gate which changes are
// allowed, makes them, and records the outcome.
//
// One [Engine] serves every org. An org run is one worker's time in one org: it holds the org's lock and runs the tasks
// of the work items that are due there. [OrgRun] is the part of a run that an [Extension] may use. Tasks do their work in
// passes. A pass reconciles one family of controls in one place, which is the org itself or one of its repositories.
// For each control, it plans the candidate version if there is one, and then enforces the accepted version.
//
// # Files
//
// Entry points:
//   - engine.go: the engine, its start-up, and the start of an org run.
//   - extension.go: tasks that other packages add.
//   - oneshot.go: the plan and apply commands.
//   - inline.go: an org run inside a CLI command's own process.
//   - approve.go and undo.go: a person's approval of changes, and the reversal of one.
//
// An org run:
//   - run.go: the run's snapshot of the org, and the table of tasks.
//   - tasks.go: polls, checks and timers.
//   - scan.go and sweep.go: impact scans, rollouts and sweeps, which go through every repository.
//   - stages.go and blocked.go: following the stages of the policy's `rollout`, and counting the pushes that they fail.
//   - reuse.go: which of a plan's reads serve its apply.
//   - listing.go and stored_repos.go: keeping the stored repositories current.
//   - batch.go and batch_write.go: changing many repositories with one request.
//   - record.go: what the run gives to the record of coverage, and to that of access.
//   - watch.go: recording the periods in which an org was not read.
//
// A pass:
//   - pass.go: the pass itself, and what its errors lead to.
//   - control_pass.go: one control's state during a pass, and how it is saved.
//   - candidate.go: planning a new version, and accepting or holding it.
//   - enforce.go: the cycle of comparing and writing.
//   - ordering.go: changes that must wait for others.
//   - fresh.go: confirming stored facts about repositories before a write.
//   - write.go and retries.go: making and journaling a change, and when to try it again.
//
// Every other job has a package below this one. docs/architecture.md lists them.
package reconcile

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"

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

// Config holds an engine's dependencies and settings.
type Config struct {
	Store *store.Store
	// App is nil when a one-shot command runs with a person's Token.
	App   *github.App
	Token *github.Client
	Kinds []control.Driver
	Log   zerolog.Logger

	// Poll is the time between two checks of an org itself, and Sweep between two checks of all its repositories.
	Poll, Sweep time.Duration
	// Parallel is how many repositories of one org are reconciled at once.
	Parallel   int
	Extensions []Extension
	// OnWrite, if set, is called with each write once its outcome is stored.
	OnWrite func(store.Write)
	// Now is the clock for decisions, such as whether a waiver has ended. It defaults to [time.Now].
	// The queue always uses the real clock.
	Now func() time.Time
}

// Engine runs the control loop for every org. It is safe for concurrent use.
type Engine struct {
	Config
	Revisions     *revision.Manager
	Installations *inventory.Installations
	Planner       *planner.Planner
	Waivers       *waiver.Service

	kinds *control.Index
	// policyRead holds the id of each org whose own policy repository has been read since start-up.
	// The key [store.App] stands for the central policy repository.
	policyRead sync.Map
	// closedThrough has, by the id of an org, the entry of its journal up to which every write is known to have an outcome.
	closedThrough sync.Map
	// unlistable has the id of each org where GitHub has refused this process a listing of the repositories.
	unlistable sync.Map
	// rolesReadAt has, by the id of an org, when this process last journaled who holds its org roles.
	rolesReadAt sync.Map
	// recordListings paces the listings that only the record of coverage needs. At the first start with a thousand orgs, they
	// would otherwise take the processor from the rollouts.
	recordListings *rate.Limiter
	// recordSlots bounds how many of those run at once. Many are overdue when the rollouts end, and a page takes half a megabyte.
	recordSlots *semaphore.Weighted
	// editsShowFrom is the Unix time, in nanoseconds, from which a batch can tell any edit from this process's own writes.
	editsShowFrom atomic.Int64
}

// startPatience is how long a starting server leaves the orgs alone while it cannot read the policy's repository.
const startPatience = 10 * time.Second

// New returns an engine. It sends no request.
func New(ctx context.Context, config Config) (*Engine, error) {
	if config.Now == nil {
		config.Now = time.Now
	}
	e := &Engine{
		Config: config, kinds: control.NewIndex(config.Kinds),
		recordListings: rate.NewLimiter(10, 8), recordSlots: semaphore.NewWeighted(4),
	}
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
		Parallel: e.Parallel, Sweep: e.Sweep, Now: e.Now, Started: time.Now(),
	}
	e.Waivers = &waiver.Service{Kinds: e.kinds, Revisions: e.Revisions, Record: e.Record, Now: e.Now}
	return e, nil
}

// Start schedules the work of a starting server: finding its installations, and checking every managed org.
func (e *Engine) Start(ctx context.Context) error {
	return e.Store.Update(ctx, func(tx *store.Tx) error {
		orgs, err := tx.Orgs(ctx)
		timers := []store.WorkItem{
			work.NewItem(store.App, work.TaskInstallations, store.Routine),
			work.NewItem(store.App, work.TaskPrune, store.Routine),
		}
		for _, org := range orgs {
			if org.Name != "" {
				timers = append(timers, work.NewItem(org.ID, work.TaskPoll, store.Routine), work.NewItem(org.ID, work.TaskSweep, store.Sweep))
				timers = append(timers, e.extensionWork(org.ID, time.Time{}, func(x Extension) bool { return x.ReadsPolicy })...)
			}
			// A slow sweep that is under way goes on at once too. Otherwise the main one begins it.
			slow := work.SlowSweep(org.ID)
			underWay, queueErr := tx.IsQueued(ctx, slow.WorkKey)
			err = cmp.Or(err, queueErr)
			if underWay {
				timers = append(timers, slow)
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

// RunOrg works on an org for one time slice, and returns when its next work is due. It returns [queue.ErrBusy] if another
// process holds the org's lock. It is a [queue.RunOrg].
func (e *Engine) RunOrg(ctx context.Context, org int64, wake <-chan struct{}) (next time.Time, err error) {
	defer queue.Recover(&err)
	if org != store.App && time.Since(e.Planner.Started) < startPatience {
		waits, err := e.awaitsPolicy(ctx, org, false)
		if waits || err != nil {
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

// Record appends entries to an org's journal, and enqueues an update of the org's reports.
func (e *Engine) Record(ctx context.Context, tx *store.Tx, org int64, entries ...store.Entry) error {
	for _, entry := range entries {
		if _, err := tx.Append(ctx, org, entry); err != nil {
			return err
		}
	}
	// The delay lets a burst of changes share one report.
	due := time.Now().Add(500 * time.Millisecond)
	return tx.Enqueue(ctx, e.extensionWork(org, due, func(x Extension) bool { return x.OnChange })...)
}

// awaitsPolicy reports whether the policy repository has yet to be read since this process started. If delegated is set,
// that is the org's own repository. The stored policy may be from a backup, and older than the one last applied to GitHub.
func (e *Engine) awaitsPolicy(ctx context.Context, org int64, delegated bool) (bool, error) {
	if !delegated {
		org = store.App
	}
	if _, read := e.policyRead.Load(org); read {
		return false, nil
	}
	for _, item := range e.extensionWork(org, time.Time{}, func(x Extension) bool { return x.ReadsPolicy }) {
		due, err := e.Store.IsQueued(ctx, item.WorkKey)
		if due || err != nil {
			return due, err
		}
	}
	e.policyRead.Store(org, true)
	return false, nil
}
