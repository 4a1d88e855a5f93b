package reconcile

import (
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
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// Visit is one worker's stay in one org, whose lock it holds. Its tasks run concurrently.
type Visit struct {
	*Engine
	id   int64
	lock store.Lock
	view atomic.Pointer[view]
	// editing is held while the view is replaced.
	editing sync.Mutex
	// staleBefore, under editing, is when a write last outdated the repositories that had been listed.
	staleBefore time.Time
	// turns are taken by looks, and by whatever else changes a place's states.
	turns turns

	// repos caches the stored repositories. It is filled under listing, which all who change them share.
	repos   atomic.Pointer[[]control.Repo]
	listing sync.RWMutex
	// applying is set in `plumbline apply`.
	applying bool
}

// Org returns the org. In a visit to the App as a whole it is blank.
func (v *Visit) Org() store.Org { return v.view.Load().org }

// GitHub returns the org's client.
func (v *Visit) GitHub() *github.Client { return v.view.Load().client }

// OrgPolicy returns the org's newest policy.
func (v *Visit) OrgPolicy() *policy.Org { return v.view.Load().policy }

// Controls returns the org's controls.
func (v *Visit) Controls() []store.Control { return v.view.Load().controls }

// errLeft stops the tasks of an org that has ceased to be managed in the middle of a visit.
var errLeft = errors.New("the org is no longer managed")

// enter begins a visit. It returns nil if the org is not to be touched.
func (e *Engine) enter(ctx context.Context, org int64, lock store.Lock) (*Visit, error) {
	v := &Visit{Engine: e, id: org, lock: lock}
	v.view.Store(&view{})
	if err := v.load(ctx); err != nil {
		if errors.Is(err, errLeft) {
			return nil, nil
		}
		return nil, err
	}
	return v, nil
}

// load brings the visit, and the org's stored controls, up to the newest account and revision.
func (v *Visit) load(ctx context.Context) error {
	v.editing.Lock()
	defer v.editing.Unlock()
	org, err := v.Store.Org(ctx, v.id)
	if err != nil {
		return err
	}
	if v.id == store.App {
		v.view.Store(&view{org: org})
		return nil
	}
	revision, p, err := v.Policy(ctx)
	known := org
	org.Name = ""
	if err == nil {
		org.Name, err = NameIn(ctx, v.Store.Queries, p, org)
	}
	if err != nil && !errors.Is(err, ErrNoPolicy) {
		return err
	}
	if org.Name == "" || v.App != nil && (org.Suspended || org.Installation == 0) {
		return v.leave(ctx, known, revision, org.Name != "")
	}
	if known.Name == "" {
		org.Watch = v.watchFrom(time.Now().UTC())
	}
	stored, err := v.Store.Controls(ctx, v.id)
	if err != nil {
		return err
	}
	if !org.Selected && slices.ContainsFunc(stored, func(c store.Control) bool { return c.Latest().Partial }) {
		// The App has been given all repositories. Rollouts must not be sized by the few that are stored.
		org.Listed, v.staleBefore = false, time.Now()
	}
	w, released, err := v.newView(ctx, org, revision, p, nil)
	if err != nil {
		return err
	}
	if org.Name != known.Name || len(released) > 0 || len(changedControls(stored, w.controls)) > 0 {
		err = v.Store.Update(ctx, func(tx *store.Tx) error {
			if owner, err := tx.Pin(ctx, orgPin+org.Name, org.ID); err != nil || owner != org.ID {
				return errors.Join(errors.New("the org's name could not be pinned"), err)
			}
			if known.Name == "" {
				if err := journalReturn(ctx, tx, w, stored); err != nil {
					return err
				}
			}
			return errors.Join(tx.PutProgress(ctx, v.id, org.Progress), v.putControls(ctx, tx, w, stored, released), tx.Enqueue(ctx, Poll(v.id)))
		})
	}
	if err == nil {
		v.view.Store(w)
	}
	return err
}

func changedControls(before, after []store.Control) []store.Control {
	return slices.DeleteFunc(slices.Clone(after), func(c store.Control) bool {
		return slices.ContainsFunc(before, func(b store.Control) bool { return b.ID == c.ID && reflect.DeepEqual(b, c) })
	})
}

// putControls stores and journals how a view's controls differ from those before.
func (v *Visit) putControls(ctx context.Context, tx *store.Tx, w *view, before, released []store.Control) error {
	var entries []store.Entry
	for _, c := range changedControls(before, w.controls) {
		old, _ := (&view{controls: before}).control(c.ID)
		entry := store.Entry{Place: w.place(c.ID, nil), Revision: c.Latest().Revision, Version: c.Latest(), Message: c.Hold}
		withdrawn := old.Hold != "" && c.Candidate == nil
		if c.Accepted != nil && (old.Accepted == nil || old.Accepted.Digest != c.Accepted.Digest || withdrawn) {
			entry.Type = store.Accepted
			entries = append(entries, entry)
		} else if c.Hold != "" && old.Hold == "" {
			entry.Type = store.Held
			entries = append(entries, entry)
		}
		if err := tx.PutControl(ctx, v.id, c); err != nil {
			return err
		}
	}
	for _, c := range released {
		entries = append(entries, store.Entry{Type: store.Released, Place: w.place(c.ID, nil), Revision: w.revision.Number})
		if err := tx.ForgetControl(ctx, v.id, c.ID); err != nil {
			return err
		}
	}
	return v.Record(ctx, tx, v.id, entries...)
}

// edit changes a copy of the view, stores the difference with the given marks, and then uses the copy.
func (v *Visit) edit(ctx context.Context, change func(*view), marks ...store.WorkItem) error {
	v.editing.Lock()
	defer v.editing.Unlock()
	before := v.view.Load()
	w := *before
	w.controls = slices.Clone(w.controls)
	change(&w)
	released := slices.DeleteFunc(slices.Clone(before.controls), func(c store.Control) bool {
		_, kept := w.control(c.ID)
		return kept
	})
	controlsChanged := len(released)+len(changedControls(before.controls, w.controls)) > 0
	if !controlsChanged && w.org.Progress == before.org.Progress && len(marks) == 0 {
		return nil
	}
	err := v.Store.Update(ctx, func(tx *store.Tx) (err error) {
		if controlsChanged {
			err = v.putControls(ctx, tx, &w, before.controls, released)
		}
		return errors.Join(err, tx.PutProgress(ctx, v.id, w.org.Progress), tx.Enqueue(ctx, marks...))
	})
	if err == nil {
		v.view.Store(&w)
	}
	return err
}

// awaitEdit waits for an edit under way. Its marks can start a task before its view is in use.
func (v *Visit) awaitEdit() {
	v.editing.Lock()
	defer v.editing.Unlock()
}

// editCandidate changes a control, unless a newer policy has replaced its candidate meanwhile.
func (v *Visit) editCandidate(ctx context.Context, c store.Control, change func(*store.Control)) error {
	return v.edit(ctx, func(w *view) {
		for i, present := range w.controls {
			if present.ID == c.ID && present.Candidate != nil && present.Candidate.Digest == c.Candidate.Digest {
				change(&w.controls[i])
			}
		}
	})
}

// loopTasks are the tasks that `apply` runs too.
func (v *Visit) loopTasks() map[string]queue.Task {
	return map[string]queue.Task{
		taskCheck: v.check, taskRepo: v.refreshRepo, taskList: v.list, taskSurvey: v.survey, taskRollout: v.rollout,
		taskBatch: v.batch,
	}
}

func (v *Visit) serverTasks() map[string]queue.Task {
	tasks := map[string]queue.Task{
		taskInstallations: v.findInstallations, taskInstallation: v.readInstallation, taskCoverage: v.updateCoverage, taskPrune: v.prune,
	}
	if v.id != store.App {
		tasks = v.loopTasks()
		tasks[taskPoll], tasks[taskSweep] = v.poll, v.sweep
		tasks[taskConsent], tasks[taskExpiry] = v.takeConsent, v.expire
	}
	for _, extension := range v.Extensions {
		tasks[extension.Task] = func(ctx context.Context, item store.WorkItem) (queue.Next, error) { return extension.Run(ctx, v, item) }
	}
	return tasks
}

// Tasks names all that a server does, for the App and in any org.
func (e *Engine) Tasks() []string {
	const anyOrg = store.App + 1
	tasks := (&Visit{Engine: e, id: store.App}).serverTasks()
	maps.Copy(tasks, (&Visit{Engine: e, id: anyOrg}).serverTasks())
	return slices.Sorted(maps.Keys(tasks))
}

func (v *Visit) work(ctx context.Context, tasks map[string]queue.Task, wake <-chan struct{}) (time.Time, error) {
	for name, task := range tasks {
		tasks[name] = func(ctx context.Context, item store.WorkItem) (queue.Next, error) {
			v.awaitEdit()
			return task(github.WithWriteGuard(ctx, v.lock.Check), item)
		}
	}
	worker := queue.Worker{Store: v.Store, Org: v.id, Tasks: tasks, Wake: wake, Log: v.Log.With().Str("org", v.Org().Login).Logger()}
	return worker.Work(ctx)
}
