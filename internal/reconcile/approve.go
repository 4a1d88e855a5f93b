package reconcile

import (
	"context"
	"maps"
	"slices"

	"github.com/plumbline-app/plumbline/internal/plan"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// Approve records a person's consent to exactly the changes in a plan, and queues them.
// With release, which is for admins and whole orgs, it also accepts the rollouts that the plan shows.
// The caller has established the person's authority.
func (v *Visit) Approve(ctx context.Context, shown plan.Plan, by string, release bool) error {
	v.looking.Lock()
	defer v.looking.Unlock()
	w := v.view.Load()
	changes := slices.DeleteFunc(slices.Clone(shown.Changes), func(change plan.Change) bool {
		_, known := w.control(change.Control)
		return !known || !policy.Mode(change.Mode).Writes()
	})
	for batch := range slices.Chunk(changes, 200) {
		if err := v.Store.Update(ctx, func(tx *store.Tx) error { return v.putApprovals(ctx, tx, batch, by) }); err != nil {
			return err
		}
	}
	approved, scopes := map[string]bool{}, map[store.Key]store.Scope{}
	for _, change := range changes {
		c, _ := w.control(change.Control)
		// The org's own changes are left to the one look at all of its families, which keeps their order.
		if approved[c.ID] = true; change.RepoID == 0 {
			continue
		}
		scope := Check(v.id, change.RepoID, v.Family(c.Kind), "")
		if release {
			scope = Rollout(v.id, v.Family(c.Kind))
		}
		scopes[scope.Key] = scope
	}
	for _, finding := range shown.Findings {
		approved[finding.Control] = approved[finding.Control] || finding.Status == plan.Held
	}
	return v.edit(ctx, func(w *view) {
		for i, c := range w.controls {
			if release && approved[c.ID] && c.Candidate != nil {
				accept(&w.controls[i])
			}
		}
	}, append(slices.Collect(maps.Values(scopes)), Check(v.id, 0, "", ""))...)
}

func (v *Visit) putApprovals(ctx context.Context, tx *store.Tx, changes []plan.Change, by string) error {
	for _, change := range changes {
		state, err := tx.State(ctx, v.id, change.Control, change.RepoID)
		if err != nil {
			return err
		}
		if state.Approvals == nil {
			state.Approvals = map[string]string{}
		}
		state.Approvals[change.Digest()] = by
		delete(state.Setbacks, change.Digest())
		if err := tx.PutState(ctx, v.id, state); err != nil {
			return err
		}
	}
	return nil
}
