package reconcile

import (
	"context"
	"errors"
	"time"

	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/inventory"
	"github.com/plumbline-app/plumbline/internal/reconcile/notices"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/reconcile/undo"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// Extension is a task that another package adds to the engine, such as answering commands.
type Extension struct {
	// Task is the name under which its work items are stored.
	Task string
	// Priority is that of the work items that the engine enqueues for it.
	Priority store.Priority
	// Run handles one work item.
	Run func(context.Context, Env, store.WorkItem) (queue.Next, error)
	// App makes it a task of the App as a whole, not of each org.
	App bool
	// OnPoll has it run at start-up and on each poll. OnChange has it run soon after an org's
	// findings or journal change.
	OnPoll, OnChange bool
	// ReadsPolicy is set if the task may find a newer policy. After start-up, nothing is removed until it has run.
	ReadsPolicy bool
}

// Env is what an extension works with while it runs in one org, or for the App as a whole.
type Env struct {
	OrgRun
	Store *store.Store
	Kinds *control.Index
	Log   zerolog.Logger
	// Sweep is the time between two sweeps.
	Sweep time.Duration
	// Now is the engine's clock.
	Now func() time.Time
}

// Abouts returns what the org's newest policy says about its controls.
func (env Env) Abouts() control.Abouts {
	return store.AboutsOf(env.Kinds, env.Controls()).With(env.OrgPolicy())
}

// OrgRun is the part of the engine's work in one org that an extension may use. The org's lock is held meanwhile.
type OrgRun interface {
	// Org returns the org. In a run for the App as a whole, it is the zero value.
	Org() store.Org
	// GitHub returns the org's client, or the App's own in a run for the App as a whole.
	GitHub() *github.Client
	// OrgPolicy returns the org's newest policy.
	OrgPolicy() *policy.Org
	// Controls returns the org's controls.
	Controls() []store.Control
	// Busy reports whether the org has work due that may end in a write.
	Busy(context.Context) (bool, error)

	// Identity asks GitHub who the App is.
	Identity(context.Context) (inventory.Identity, error)
	// IsSelf reports whether a login is the App's own. Call Identity first.
	IsSelf(login string) bool

	// Record appends entries to an org's journal. See [Engine.Record].
	Record(ctx context.Context, tx *store.Tx, org int64, entries ...store.Entry) error
	// SetNotice replaces the org's notice about a subject. An empty message withdraws it.
	SetNotice(ctx context.Context, subject string, status plan.Status, message string) error
	// Undo reverses a change and pauses its control in that place. The caller must have checked the person's authority.
	Undo(context.Context, undo.Request) (store.Write, error)
}

func (run *orgRun) env() Env {
	return Env{OrgRun: run, Store: run.Store, Kinds: run.kinds, Log: run.Log, Sweep: run.Sweep, Now: run.Now}
}

// Identity asks GitHub who the App is.
func (run *orgRun) Identity(ctx context.Context) (inventory.Identity, error) {
	return run.Installations.Identity(ctx)
}

// IsSelf reports whether a login is the App's own.
func (run *orgRun) IsSelf(login string) bool { return run.Installations.IsSelf(login) }

// SetNotice replaces the org's notice about a subject, and has its reports updated.
func (run *orgRun) SetNotice(ctx context.Context, subject string, status plan.Status, message string) error {
	differs, err := notices.Differs(ctx, run.Store.Queries, run.id, subject, status, message)
	if !differs || err != nil {
		return err
	}
	if message != "" {
		run.Log.Warn().Str("org", run.Org().Login).Msg(message)
	}
	return run.Store.Update(ctx, func(tx *store.Tx) error {
		return errors.Join(notices.Put(ctx, tx, run.id, subject, status, message), run.Record(ctx, tx, run.id))
	})
}

// refreshReports enqueues an update of every managed org's reports.
func (e *Engine) refreshReports(ctx context.Context, tx *store.Tx) error {
	orgs, err := tx.Orgs(ctx)
	for _, org := range orgs {
		if org.Name != "" && err == nil {
			err = tx.Enqueue(ctx, e.extensionWork(org.ID, time.Time{}, func(x Extension) bool { return x.OnChange })...)
		}
	}
	return err
}

// extensionWork returns an org's work items, due at the given time, for the extensions that pick chooses.
func (e *Engine) extensionWork(org int64, at time.Time, pick func(Extension) bool) []store.WorkItem {
	var items []store.WorkItem
	for _, extension := range e.Extensions {
		if extension.App == (org == store.App) && pick(extension) {
			item := work.NewItem(org, extension.Task, extension.Priority)
			item.NotBefore = at
			items = append(items, item)
		}
	}
	return items
}
