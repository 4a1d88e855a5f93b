package reconcile

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/plumbline-app/plumbline/internal/reconcile/approval"
	"github.com/plumbline-app/plumbline/internal/reconcile/locks"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/reconcile/stages"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

// takeApproval is the task that carries out a stored approval, and then deletes it.
func (run *orgRun) takeApproval(ctx context.Context, item store.WorkItem) (queue.Next, error) {
	approved, err := approval.Get(ctx, run.Store.Queries, run.id, item.Resource)
	if err == nil {
		err = run.load(ctx)
	}
	if err == nil && approved.By != "" {
		err = run.approve(ctx, approved)
	}
	if err != nil && !errors.Is(err, errLeft) {
		return queue.Next{}, err
	}
	return queue.Next{}, run.Store.Update(ctx, func(tx *store.Tx) error { return approval.Delete(ctx, tx, run.id, item.Resource) })
}

// Busy reports whether the org has work due that may end in a write. Sweeps and polls do not count.
func (run *orgRun) Busy(ctx context.Context) (bool, error) {
	tasks := run.loopTasks()
	delete(tasks, work.TaskSelection)
	due, err := run.Store.DueWork(ctx, run.id, append(slices.Collect(maps.Keys(tasks)), work.TaskApproval), 1)
	return len(due) > 0, err
}

// approve records a person's approval of exactly the changes in a plan, and enqueues the work that makes them.
func (run *orgRun) approve(ctx context.Context, approved approval.Approval) error {
	// The locks are held until the held versions are accepted. A pass that ran before then would not find the approved
	// changes, and would drop their approvals.
	defer run.locks.Lock(run.lockKeysFor(approved)...).Unlock()
	w := run.current.Load()
	changes := slices.DeleteFunc(slices.Clone(approved.Changes), func(change approval.Change) bool {
		_, known := w.Control(change.Control)
		return !known
	})
	for batch := range slices.Chunk(changes, 200) {
		err := run.editStates(ctx, func(tx *store.Tx) error { return approval.Put(ctx, tx, run.id, batch, approved.By) })
		if err != nil {
			return err
		}
	}
	isApproved, items := map[string]bool{}, map[store.WorkKey]store.WorkItem{}
	for _, change := range changes {
		c, _ := w.Control(change.Control)
		// Changes to the org itself get no work item here. One check of all its families makes them, in the right order.
		isApproved[c.ID] = true
		if change.Repo == 0 {
			continue
		}
		item := work.Check(run.id, change.Repo, run.kinds.Family(c.Kind), "")
		if approved.Releases != nil || len(changes) > work.MostUrgent {
			item = work.Rollout(run.id, run.kinds.Family(c.Kind))
		}
		items[item.WorkKey] = item
	}
	maps.Copy(isApproved, approved.Holds)
	return run.edit(ctx, func(w *planner.Snapshot) {
		for i, c := range w.Controls {
			if isApproved[c.ID] && c.Candidate != nil && c.Candidate.Digest == approved.Releases[c.ID] {
				stages.Admit(&w.Controls[i], run.kinds.Of(c.ID), approved.Revokes[c.ID])
			}
		}
	}, append(slices.Collect(maps.Values(items)), work.Check(run.id, 0, "", ""))...)
}

// lockKeysFor returns the lock keys of everything that an approval changes, so that unrelated work can go on meanwhile.
func (run *orgRun) lockKeysFor(approved approval.Approval) (keys []locks.Key) {
	for _, change := range approved.Changes {
		keys = append(keys, locks.Key{Repo: change.Repo, Family: run.kinds.Of(change.Control).Family})
	}
	for id := range approved.Releases {
		keys = append(keys, locks.Key{Family: run.kinds.Of(id).Family})
	}
	return keys
}
