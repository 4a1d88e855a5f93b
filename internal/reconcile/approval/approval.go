package approval

import (
	"context"
	"errors"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/reconcile/rollout"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

// Approval is a person's agreement to the changes in a plan.
type Approval struct {
	Plan plan.Plan `json:"plan"`
	By   string    `json:"by"`
	// Releases are accepted, if the plan shows them. It is nil unless an admin agrees for the whole org.
	Releases rollout.Versions `json:"rollouts,omitzero"`
}

func Note(id string) store.Note[Approval] { return store.Note[Approval]("consent/" + id) }

// Enqueue has a consent carried out, in any org and without its lock. The caller has established the
// person's authority.
func Enqueue(ctx context.Context, tx *store.Tx, org int64, id string, approved Approval) error {
	item := work.NewItem(org, work.TaskApproval, store.Repair)
	item.Resource = id
	return errors.Join(Note(id).Put(ctx, tx, org, approved), tx.Enqueue(ctx, item))
}

// Put stores that a person has approved some changes, and lets each be tried again at once.
func Put(ctx context.Context, tx *store.Tx, org int64, changes []plan.Change, by string) error {
	for _, change := range changes {
		state, err := tx.State(ctx, org, change.Control, change.RepoID)
		if err != nil {
			return err
		}
		if state.Approvals == nil {
			state.Approvals = map[string]string{}
		}
		state.Approvals[change.Digest()] = by
		delete(state.Retries, change.Digest())
		if err := tx.PutState(ctx, org, state); err != nil {
			return err
		}
	}
	return nil
}
