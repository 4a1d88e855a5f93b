package reconcile

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/approval"
	"github.com/plumbline-app/plumbline/internal/reconcile/inventory"
	"github.com/plumbline-app/plumbline/internal/reconcile/locks"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// orgRun is one worker's time in one org, during which it holds the org's lock. Its tasks run concurrently.
type orgRun struct {
	*Engine
	id      int64
	lock    store.Lock
	current atomic.Pointer[planner.Snapshot]
	// editing is held while the current snapshot is replaced.
	editing sync.Mutex
	// staleBefore is when the listed repositories last became out of date. It is guarded by editing.
	staleBefore time.Time
	// hasLeft is set while the org is not managed. It is guarded by editing.
	hasLeft bool
	// locks are taken by passes, and by anything else that changes a place's states.
	locks locks.Table

	repos locks.Cached[[]control.Repo]
	// orgStates spares each repository's pass from reading the states of all controls in the org.
	orgStates locks.Cached[map[string]store.State]
	teamReads teamReads
	// applying is set in `plumbline apply`.
	applying bool
	// extent is all of the org, unless `apply` has been narrowed.
	extent approval.Extent
	// planReads is set while `apply` may reuse what its plan has read.
	planReads *planReads
	// tasks are those that this run does. A command does fewer than a server.
	tasks map[string]queue.Task
}

// Org returns the org. In a run for the App as a whole, it is the zero value.
func (run *orgRun) Org() store.Org { return run.current.Load().Org }

// GitHub returns the org's client.
func (run *orgRun) GitHub() *github.Client { return run.current.Load().Client }

// OrgPolicy returns the org's newest policy.
func (run *orgRun) OrgPolicy() *policy.Org { return run.current.Load().Policy }

// Controls returns the org's controls.
func (run *orgRun) Controls() []store.Control { return run.current.Load().Controls }

// errLeft stops the tasks of an org that has ceased to be managed in the middle of a run.
var errLeft = errors.New("the org is no longer managed")

// beginRun begins an org run. It returns nil if the org is not managed.
func (e *Engine) beginRun(ctx context.Context, org int64, lock store.Lock) (*orgRun, error) {
	run := &orgRun{Engine: e, id: org, lock: lock}
	run.current.Store(&planner.Snapshot{})
	if err := e.closeCutOffWrites(ctx, org); err != nil {
		return nil, err
	}
	if err := run.load(ctx); err != nil {
		if errors.Is(err, errLeft) {
			return nil, nil
		}
		return nil, err
	}
	return run, nil
}

// load updates the run's snapshot, and the org's stored controls, to the newest account and policy revision.
func (run *orgRun) load(ctx context.Context) error {
	run.editing.Lock()
	defer run.editing.Unlock()
	org, err := run.Store.Org(ctx, run.id)
	if err != nil {
		return err
	}
	if run.id == store.App {
		run.current.Store(&planner.Snapshot{Org: org, Client: run.App.Client()})
		return nil
	}
	rev, p, err := run.Revisions.Policy(ctx)
	known := org
	org.Name = ""
	if err == nil {
		org.Name, err = inventory.NameIn(ctx, run.Store.Queries, p, org)
	}
	if err != nil && !errors.Is(err, revision.ErrNoPolicy) {
		return err
	}
	if org.Name == "" || run.App != nil && (org.Suspended || org.Installation == 0) {
		return run.leave(ctx, known, rev, p)
	}
	if known.Name == "" {
		org.Watch = run.watchFrom(time.Now().UTC())
	}
	stored, err := run.Store.Controls(ctx, run.id)
	if err != nil {
		return err
	}
	if !org.Selected && slices.ContainsFunc(stored, func(c store.Control) bool { return c.Latest().Partial }) {
		// The App has been given all repositories. A rollout's impact must not be measured on the few that are stored.
		org.Listed, run.staleBefore = false, time.Now()
	}
	w, released, err := run.Planner.NewSnapshot(ctx, org, rev, p, nil)
	if err == nil {
		err = run.loadSelectorFacts(ctx, w)
	}
	if err != nil {
		return err
	}
	if org.Name != known.Name || len(released) > 0 || len(changedControls(stored, w.Controls)) > 0 {
		err = run.editStates(ctx, func(tx *store.Tx) error {
			owner, err := tx.Pin(ctx, inventory.OrgPin+org.Name, org.ID)
			if err != nil || owner != org.ID {
				return errors.Join(errors.New("the org's name could not be pinned"), err)
			}
			if known.Name == "" {
				if err := inventory.JournalReturn(ctx, tx, w.Org, stored); err != nil {
					return err
				}
			}
			return errors.Join(
				tx.PutProgress(ctx, run.id, org.Progress),
				run.putControls(ctx, tx, w, stored, released),
				tx.Enqueue(ctx, work.Poll(run.id)),
			)
		})
	}
	if err == nil {
		run.hasLeft = false
		run.current.Store(w)
	}
	return err
}

// leave ends the run of an org that is no longer managed.
func (run *orgRun) leave(ctx context.Context, known store.Org, rev store.Revision, p *policy.Policy) error {
	snap := *run.current.Load()
	snap.Controls, run.hasLeft = nil, true
	run.current.Store(&snap)
	err := run.Store.Update(ctx, func(tx *store.Tx) error { return inventory.Leave(ctx, tx, run.id, known, rev, p) })
	return cmp.Or(err, errLeft)
}

// changedControls returns the controls that are new or different.
func changedControls(before, after []store.Control) []store.Control {
	old := byID(before)
	return slices.DeleteFunc(slices.Clone(after), func(c store.Control) bool { return reflect.DeepEqual(old[c.ID], c) })
}

func byID(controls []store.Control) map[string]store.Control {
	index := make(map[string]store.Control, len(controls))
	for _, c := range controls {
		index[c.ID] = c
	}
	return index
}

// putControls stores and journals how a snapshot's controls differ from those before.
func (run *orgRun) putControls(ctx context.Context, tx *store.Tx, w *planner.Snapshot, before, released []store.Control) error {
	var entries []store.Entry
	stored := byID(before)
	for _, c := range changedControls(before, w.Controls) {
		old := stored[c.ID]
		entry := store.Entry{Place: w.Place(c.ID, nil), Revision: c.Latest().Revision, Version: c.Latest(), Message: c.Hold}
		withdrawn := (old.Hold != "" || old.Staging != nil) && c.Candidate == nil
		if c.Staging == nil && c.Accepted != nil && (old.Accepted == nil || old.Accepted.Digest != c.Accepted.Digest || withdrawn) {
			entry.Type = store.Accepted
			entries = append(entries, entry)
		} else if c.Hold != "" && old.Hold == "" {
			entry.Type = store.Held
			entries = append(entries, entry)
		}
		if err := tx.PutControl(ctx, run.id, c); err != nil {
			return err
		}
	}
	for _, c := range released {
		entries = append(entries, store.Entry{Type: store.Released, Place: w.Place(c.ID, nil), Revision: w.Revision.Number})
		if err := tx.ForgetControl(ctx, run.id, c.ID); err != nil {
			return err
		}
	}
	if w.Org.Listing {
		if err := tx.Enqueue(ctx, work.Selection(run.id)); err != nil {
			return err
		}
	}
	return run.Record(ctx, tx, run.id, entries...)
}

// edit changes a copy of the snapshot, stores the difference and enqueues the items in one transaction, and then makes
// the copy current.
func (run *orgRun) edit(ctx context.Context, change func(*planner.Snapshot), items ...store.WorkItem) error {
	run.editing.Lock()
	defer run.editing.Unlock()
	if run.hasLeft {
		// A task that was under way would otherwise store the org's name and progress again.
		return errLeft
	}
	before := run.current.Load()
	w := *before
	w.Controls = slices.Clone(w.Controls)
	change(&w)
	kept := byID(w.Controls)
	released := slices.DeleteFunc(slices.Clone(before.Controls), func(c store.Control) bool { return kept[c.ID].ID != "" })
	controlsChanged := len(released)+len(changedControls(before.Controls, w.Controls)) > 0
	if !controlsChanged && w.Org.Progress == before.Org.Progress && len(items) == 0 {
		return nil
	}
	err := run.editStates(ctx, func(tx *store.Tx) (err error) {
		if controlsChanged {
			err = run.putControls(ctx, tx, &w, before.Controls, released)
		}
		return errors.Join(err, tx.PutProgress(ctx, run.id, w.Org.Progress), tx.Enqueue(ctx, items...))
	})
	if err == nil {
		run.current.Store(&w)
	}
	return err
}

// editStates is a transaction that may change the states of controls in the org itself.
func (run *orgRun) editStates(ctx context.Context, change func(*store.Tx) error) error {
	return run.orgStates.Change(func() error { return run.Store.Update(ctx, change) })
}

// awaitEdit waits for an edit that is under way, whose work items can start a task before its snapshot is current.
func (run *orgRun) awaitEdit() {
	run.editing.Lock()
	defer run.editing.Unlock()
}

// editCandidate changes a control, unless a newer policy has replaced its candidate meanwhile.
func (run *orgRun) editCandidate(ctx context.Context, c store.Control, change func(*store.Control)) error {
	return run.edit(ctx, func(w *planner.Snapshot) {
		for i, present := range w.Controls {
			if present.ID == c.ID && present.Candidate != nil && present.Candidate.Digest == c.Candidate.Digest {
				change(&w.Controls[i])
			}
		}
	})
}

// loopTasks returns the tasks that both a server and an inline run perform.
func (run *orgRun) loopTasks() map[string]queue.Task {
	return map[string]queue.Task{
		work.TaskCheck:      run.thenStages(run.check),
		work.TaskRepo:       run.thenStages(run.refreshRepo),
		work.TaskTeams:      run.refreshTeams,
		work.TaskList:       run.thenStages(run.list),
		work.TaskImpactScan: run.impactScan,
		work.TaskRollout:    run.thenStages(run.rollout),
		work.TaskStages:     run.followStages,
		work.TaskSelection:  run.recordCoverage,
		work.TaskBatch:      run.thenStages(run.batch),
	}
}

func (run *orgRun) serverTasks() map[string]queue.Task {
	tasks := map[string]queue.Task{
		work.TaskInstallations: run.pollApp,
		work.TaskInstallation:  run.Installations.ReadInstallation,
		work.TaskCoverage:      run.Installations.UpdateCoverage,
		work.TaskPrune:         run.prune,
	}
	if run.id != store.App {
		tasks = run.loopTasks()
		tasks[work.TaskPoll], tasks[work.TaskSweep] = run.thenStages(run.poll), run.thenStages(run.sweep)
		tasks[work.TaskApproval], tasks[work.TaskExpiry] = run.takeApproval, run.expire
	}
	for _, extension := range run.Extensions {
		tasks[extension.Task] = func(ctx context.Context, item store.WorkItem) (queue.Next, error) {
			return extension.Run(ctx, run.env(), item)
		}
	}
	return tasks
}

// Tasks returns the sorted names of all the tasks that a server runs, for the App and in any org.
func (e *Engine) Tasks() []string {
	const anyOrg = store.App + 1
	tasks := (&orgRun{Engine: e, id: store.App}).serverTasks()
	maps.Copy(tasks, (&orgRun{Engine: e, id: anyOrg}).serverTasks())
	return slices.Sorted(maps.Keys(tasks))
}

func (run *orgRun) work(ctx context.Context, tasks map[string]queue.Task, wake <-chan struct{}) (time.Time, error) {
	for name, do := range tasks {
		tasks[name] = func(ctx context.Context, item store.WorkItem) (queue.Next, error) {
			run.awaitEdit()
			return do(github.WithWriteGuard(ctx, run.lock.Check), item)
		}
	}
	run.tasks = tasks
	log := run.Log.With().Str("org", run.Org().Login).Logger()
	worker := queue.Worker{Store: run.Store, Org: run.id, Tasks: tasks, Wake: wake, Log: log}
	return worker.Work(ctx)
}
