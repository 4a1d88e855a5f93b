package reconcile

import (
	"context"
	"time"

	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/inventory"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// Extension is a task that a package outside the loop adds, such as answering commands.
type Extension struct {
	Task     string
	Priority store.Priority
	Run      func(context.Context, Env, store.WorkItem) (queue.Next, error)
	// App makes it a task of the App as a whole, not of each org.
	App bool
	// OnPoll has it run at start-up and on each poll. OnChange has it run soon after an org's
	// findings or journal change.
	OnPoll, OnChange bool
	// ReadsPolicy marks a task that may find a newer policy. After a start, nothing is taken away until it has run.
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
}

// OrgRun is the part of the engine's work in one org that an extension may use. The org's lock is held meanwhile.
type OrgRun interface {
	// Org is blank for the App as a whole, and GitHub is then the App's own client.
	Org() store.Org
	GitHub() *github.Client
	OrgPolicy() *policy.Org
	Controls() []store.Control

	// Identity asks GitHub who the App is. After that, IsSelf can tell the App's own login.
	Identity(context.Context) (inventory.Identity, error)
	IsSelf(login string) bool

	Record(ctx context.Context, tx *store.Tx, org int64, entries ...store.Entry) error
	SetNotice(ctx context.Context, subject string, status plan.Status, message string) error
	Undo(context.Context, UndoRequest) (store.Write, error)
}

func (run *orgRun) env() Env {
	return Env{OrgRun: run, Store: run.Store, Kinds: run.kinds, Log: run.Log, Sweep: run.Sweep}
}

func (run *orgRun) Identity(ctx context.Context) (inventory.Identity, error) {
	return run.Installations.Identity(ctx)
}

func (run *orgRun) IsSelf(login string) bool { return run.Installations.IsSelf(login) }

// extensionWork returns the scopes of the extensions that pick chooses for an org.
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
