package reconcile

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/reconcile/approval"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/reconcile/rollout"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

func (run *orgRun) takeApproval(ctx context.Context, item store.WorkItem) (queue.Next, error) {
	note := approval.Note(item.Resource)
	approved, err := note.Get(ctx, run.Store.Queries, run.id)
	if err == nil {
		err = run.load(ctx)
	}
	if err == nil && approved.By != "" {
		err = run.approve(ctx, approved)
	}
	if err != nil && !errors.Is(err, errLeft) {
		return queue.Next{}, err
	}
	return queue.Next{}, run.Store.Update(ctx, func(tx *store.Tx) error { return note.Delete(ctx, tx, run.id) })
}

// Busy reports whether the loop has work due in the org that may end in a write, sweeps and polls apart.
func (e *Engine) Busy(ctx context.Context, org int64) (bool, error) {
	tasks := slices.Collect(maps.Keys(new(orgRun).loopTasks()))
	due, err := e.Store.DueWork(ctx, org, append(tasks, work.TaskApproval), 1)
	return len(due) > 0, err
}

// approve records a person's consent to exactly the changes in a plan, and queues them.
func (run *orgRun) approve(ctx context.Context, approved approval.Approval) error {
	shown, by := approved.Plan, approved.By
	// A look between the approvals and the release would drop them, as they are for changes that it does not find.
	defer run.locks.lock(run.lockKeysFor(approved)...).unlock()
	w := run.current.Load()
	changes := slices.DeleteFunc(slices.Clone(shown.Changes), func(change plan.Change) bool {
		_, known := w.Control(change.Control)
		return !known || change.Interim || !policy.Mode(change.Mode).Writes()
	})
	for batch := range slices.Chunk(changes, 200) {
		if err := run.editStates(ctx, func(tx *store.Tx) error { return approval.Put(ctx, tx, run.id, batch, by) }); err != nil {
			return err
		}
	}
	isApproved, items := map[string]bool{}, map[store.WorkKey]store.WorkItem{}
	for _, change := range changes {
		c, _ := w.Control(change.Control)
		// The org's own changes are left to the one look at all of its families, which keeps their order.
		isApproved[c.ID] = true
		if change.RepoID == 0 {
			continue
		}
		item := work.Check(run.id, change.RepoID, run.kinds.Family(c.Kind), "")
		if approved.Releases != nil || len(changes) > work.MostUrgent {
			item = work.Rollout(run.id, run.kinds.Family(c.Kind))
		}
		items[item.WorkKey] = item
	}
	for _, finding := range shown.Findings {
		isApproved[finding.Control] = isApproved[finding.Control] || finding.Status == plan.Held
	}
	return run.edit(ctx, func(w *planner.Snapshot) {
		for i, c := range w.Controls {
			if isApproved[c.ID] && c.Candidate != nil && c.Candidate.Digest == approved.Releases[c.ID] {
				rollout.Accept(&w.Controls[i])
			}
		}
	}, append(slices.Collect(maps.Values(items)), work.Check(run.id, 0, "", ""))...)
}

// lockKeysFor returns the turns of all that a consent changes. Work on anything else goes on beside it.
func (run *orgRun) lockKeysFor(approved approval.Approval) (keys []lockKey) {
	for _, change := range approved.Plan.Changes {
		if policy.Mode(change.Mode).Writes() {
			keys = append(keys, lockKey{change.RepoID, run.kinds.Of(change.Control).Family})
		}
	}
	for id := range approved.Releases {
		keys = append(keys, lockKey{family: run.kinds.Of(id).Family})
	}
	return keys
}
