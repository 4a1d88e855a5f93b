// Package approval records which held changes people have been shown and which they have approved, so that `apply`
// releases only what someone has seen.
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
	// Releases are the candidates to accept, if the plan shows them. It is nil unless an admin approves for the whole org.
	Releases rollout.Versions `json:"rollouts,omitzero"`
}

// Note returns the note that keeps an approval until its work item runs. Released versions have stored the key
// "consent/", so it stays.
func Note(id string) store.Note[Approval] { return store.Note[Approval]("consent/" + id) }

// Enqueue stores an approval, and enqueues the work item that carries it out. It does not need the org's lock. The
// caller must have checked the person's authority.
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
