// Package approval records which held changes people have been shown and which they have approved, so that `apply`
// releases only what someone has seen.
package approval

import (
	"context"
	"errors"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/reconcile/rollout"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// Approval is a person's agreement to the changes in a plan.
type Approval struct {
	Changes []Change `json:"changes,omitempty"`
	// Holds has the ids of the controls that the plan shows as held, perhaps without a change.
	Holds map[string]bool `json:"holds,omitempty"`
	// Revokes has the ids of the controls that take access away by these changes.
	Revokes map[string]bool `json:"revokes,omitempty"`
	By      string          `json:"by"`
	// Releases are the candidates to accept, if the plan shows them. It is nil unless an admin approves for the whole org.
	Releases rollout.Versions `json:"rollouts,omitzero"`
}

// Change identifies an approved change.
type Change struct {
	Control string `json:"control"`
	Repo    int64  `json:"repo,omitempty"`
	Digest  string `json:"digest"`
}

// Of returns a person's approval of the changes in a plan that can be written. It releases no rollout.
func Of(shown plan.Stream, by string) (Approval, error) {
	approved := Approval{By: by, Holds: map[string]bool{}, Revokes: map[string]bool{}}
	err := shown(func(here plan.Plan) error {
		for _, c := range here.Changes {
			if !c.Interim && policy.Mode(c.Mode).Writes() {
				approved.Changes = append(approved.Changes, Change{c.Control, c.RepoID, c.Digest()})
				if slices.ContainsFunc(c.Access, func(a plan.Access) bool { return a.Risk == plan.Removes }) {
					approved.Revokes[c.Control] = true
				}
			}
		}
		for _, f := range here.Findings {
			if f.Status == plan.Held {
				approved.Holds[f.Control] = true
			}
		}
		return nil
	})
	return approved, err
}

// stored is an approval that waits for its work item. Earlier releases stored the whole plan in place of its digests.
type stored struct {
	Approval
	Plan plan.Plan `json:"plan,omitzero"`
}

// note keeps an approval until its work item runs. Released versions have stored the key "consent/", so it stays.
func note(id string) store.Note[stored] { return store.Note[stored]("consent/" + id) }

// Get returns an approval that [Enqueue] has stored, or one by nobody if there is none.
func Get(ctx context.Context, q store.Queries, org int64, id string) (Approval, error) {
	found, err := note(id).Get(ctx, q, org)
	if found.Plan.IsEmpty() || err != nil {
		return found.Approval, err
	}
	approved, err := Of(found.Plan.Stream(), found.By)
	approved.Releases = found.Releases
	return approved, err
}

// Delete removes an approval that has been carried out.
func Delete(ctx context.Context, tx *store.Tx, org int64, id string) error {
	return note(id).Delete(ctx, tx, org)
}

// Enqueue stores an approval, and enqueues the work item that carries it out. It does not need the org's lock. The
// caller must have checked the person's authority.
func Enqueue(ctx context.Context, tx *store.Tx, org int64, id string, approved Approval) error {
	item := work.NewItem(org, work.TaskApproval, store.Repair)
	item.Resource = id
	return errors.Join(note(id).Put(ctx, tx, org, stored{Approval: approved}), tx.Enqueue(ctx, item))
}

// Put stores that a person has approved some changes, and lets each be tried again at once.
func Put(ctx context.Context, tx *store.Tx, org int64, changes []Change, by string) error {
	for _, change := range changes {
		state, err := tx.State(ctx, org, change.Control, change.Repo)
		if err != nil {
			return err
		}
		if state.Approvals == nil {
			state.Approvals = map[string]string{}
		}
		state.Approvals[change.Digest] = by
		delete(state.Retries, change.Digest)
		if err := tx.PutState(ctx, org, state); err != nil {
			return err
		}
	}
	return nil
}
