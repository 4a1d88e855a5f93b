// Package reconcile is the one loop: read GitHub, compare with the policy, pass the gate, write, record.
//
// An [Engine] serves every org. A [Visit] is one worker's stay in one org, under that org's lock, and runs
// the tasks that are due there. Each task comes down to looks: one family of controls in one place.
package reconcile

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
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
}

// Extension is a task that a package outside the loop adds, such as answering commands.
type Extension struct {
	Task     string
	Priority store.Priority
	Run      func(context.Context, *Visit, store.WorkItem) (queue.Next, error)
	// App makes it a task of the App as a whole, not of each org.
	App bool
	// OnPoll has it run at start-up and on each poll. OnChange has it run soon after an org's
	// findings or journal change.
	OnPoll, OnChange bool
	// ReadsPolicy marks a task that may find a newer policy. After a start, nothing is taken away until it has run.
	ReadsPolicy bool
}

// Engine runs the loop. It is safe for concurrent use.
type Engine struct {
	Config
	kinds    map[string]control.Driver
	families []string
	started  time.Time
	secrets  *vault
	identity atomic.Pointer[Identity]
	policy   atomic.Pointer[loadedPolicy]
	// permissions are those that each installation had when its token was minted.
	permissions sync.Map
	// policyRead has the id of each org whose own repository has been read since the start, and [store.App] for the policy's.
	policyRead sync.Map

	publishing sync.Mutex
	// offered is what this process last had on its disk.
	offered store.Revision
	// ignored is set if another policy was in force then, and rejected if it has found a bad one there since.
	ignored, rejected bool
}

// startPatience is how long a starting server leaves the orgs alone while it cannot read the policy's repository.
const startPatience = 10 * time.Second

const fingerprintKey store.Note[[]byte] = "fingerprint_key"

// New returns an engine. It sends no request.
func New(ctx context.Context, config Config) (*Engine, error) {
	e := &Engine{Config: config, kinds: map[string]control.Driver{}, secrets: &vault{}, started: time.Now()}
	for _, kind := range config.Kinds {
		info := kind.Describe()
		e.kinds[info.Name] = kind
		if !slices.Contains(e.families, info.Family) {
			e.families = append(e.families, info.Family)
		}
	}
	err := e.Store.Update(ctx, func(tx *store.Tx) (err error) {
		e.secrets.key, err = fingerprintKey.Get(ctx, tx.Queries, store.App)
		if e.secrets.key != nil || err != nil {
			return err
		}
		e.secrets.key = []byte(rand.Text())
		return fingerprintKey.Put(ctx, tx, store.App, e.secrets.key)
	})
	if err != nil {
		return nil, fmt.Errorf("write to the database %s: %w", e.Store, err)
	}
	return e, nil
}

// Start queues what a starting server does: find its installations, and check them all.
func (e *Engine) Start(ctx context.Context) error {
	return e.Store.Update(ctx, func(tx *store.Tx) error {
		orgs, err := tx.Orgs(ctx)
		timers := []store.WorkItem{mark(store.App, taskInstallations, store.Routine), mark(store.App, taskPrune, store.Routine)}
		for _, org := range orgs {
			if org.Name != "" {
				timers = append(timers, mark(org.ID, taskPoll, store.Routine), mark(org.ID, taskSweep, store.Sweep))
				timers = append(timers, e.extensionScopes(org.ID, time.Time{}, func(x Extension) bool { return x.ReadsPolicy })...)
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

// Visit works on an org for one slice, unless another process is. It is a [queue.Visit].
func (e *Engine) Visit(ctx context.Context, org int64, wake <-chan struct{}) (next time.Time, err error) {
	defer queue.Recover(&err)
	if org != store.App && time.Since(e.started) < startPatience {
		if waits, err := e.awaitsPolicy(ctx, org, false); waits || err != nil {
			return time.Now().Add(50 * time.Millisecond), err
		}
	}
	lock, err := e.Store.LockOrg(ctx, org)
	if lock == nil {
		return time.Time{}, cmp.Or(err, queue.ErrBusy)
	}
	defer lock.Release()
	v, err := e.enter(ctx, org, lock)
	if v == nil {
		return time.Time{}, err
	}
	if resume := v.Org().ResumeAt; resume.After(time.Now()) {
		return resume, nil
	}
	return v.work(ctx, v.serverTasks(), wake)
}

// extensionScopes returns the scopes of the extensions that pick chooses for an org.
func (e *Engine) extensionScopes(org int64, at time.Time, pick func(Extension) bool) []store.WorkItem {
	var items []store.WorkItem
	for _, extension := range e.Extensions {
		if extension.App == (org == store.App) && pick(extension) {
			item := mark(org, extension.Task, extension.Priority)
			item.NotBefore = at
			items = append(items, item)
		}
	}
	return items
}

// Record appends entries to an org's journal, and has the org's reports brought up to date.
func (e *Engine) Record(ctx context.Context, tx *store.Tx, org int64, entries ...store.Entry) error {
	for _, entry := range entries {
		if _, err := tx.Append(ctx, org, entry); err != nil {
			return err
		}
	}
	// The delay lets a burst of changes share one report.
	return tx.Enqueue(ctx, e.extensionScopes(org, time.Now().Add(500*time.Millisecond), func(x Extension) bool { return x.OnChange })...)
}
