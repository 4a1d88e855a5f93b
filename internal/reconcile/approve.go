package reconcile

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// Consent is a person's agreement to the changes in a plan.
type Consent struct {
	Plan plan.Plan `json:"plan"`
	By   string    `json:"by"`
	// Releases are accepted, if the plan shows them. It is nil unless an admin agrees for the whole org.
	Releases Rollouts `json:"rollouts,omitzero"`
}

func consentNote(id string) store.Note[Consent] { return store.Note[Consent]("consent/" + id) }

// QueueConsent has a consent carried out, in any org and without its lock. The caller has established the
// person's authority.
func QueueConsent(ctx context.Context, tx *store.Tx, org int64, id string, consent Consent) error {
	item := mark(org, taskConsent, store.Repair)
	item.Resource = id
	return errors.Join(consentNote(id).Put(ctx, tx, org, consent), tx.Enqueue(ctx, item))
}

func (v *Visit) takeConsent(ctx context.Context, item store.WorkItem) (queue.Next, error) {
	note := consentNote(item.Resource)
	consent, err := note.Get(ctx, v.Store.Queries, v.id)
	if err == nil {
		err = v.load(ctx)
	}
	if err == nil && consent.By != "" {
		err = v.approve(ctx, consent)
	}
	if err != nil && !errors.Is(err, errLeft) {
		return queue.Next{}, err
	}
	return queue.Next{}, v.Store.Update(ctx, func(tx *store.Tx) error { return note.Delete(ctx, tx, v.id) })
}

// Busy reports whether the loop has work due in the org that may end in a write, sweeps and polls apart.
func (v *Visit) Busy(ctx context.Context) (bool, error) {
	due, err := v.Store.DueWork(ctx, v.id, append(slices.Collect(maps.Keys(v.loopTasks())), taskConsent), 1)
	return len(due) > 0, err
}

// approve records a person's consent to exactly the changes in a plan, and queues them.
func (v *Visit) approve(ctx context.Context, consent Consent) error {
	shown, by := consent.Plan, consent.By
	// A look between the approvals and the release would drop them, as they are for changes that it does not find.
	defer v.turns.take(v.turnsFor(consent)...).release()
	w := v.view.Load()
	changes := slices.DeleteFunc(slices.Clone(shown.Changes), func(change plan.Change) bool {
		_, known := w.control(change.Control)
		return !known || change.Interim || !policy.Mode(change.Mode).Writes()
	})
	for batch := range slices.Chunk(changes, 200) {
		if err := v.Store.Update(ctx, func(tx *store.Tx) error { return v.putApprovals(ctx, tx, batch, by) }); err != nil {
			return err
		}
	}
	approved, items := map[string]bool{}, map[store.WorkKey]store.WorkItem{}
	for _, change := range changes {
		c, _ := w.control(change.Control)
		// The org's own changes are left to the one look at all of its families, which keeps their order.
		approved[c.ID] = true
		if change.RepoID == 0 {
			continue
		}
		item := Check(v.id, change.RepoID, v.Family(c.Kind), "")
		if consent.Releases != nil || len(changes) > mostUrgent {
			item = Rollout(v.id, v.Family(c.Kind))
		}
		items[item.WorkKey] = item
	}
	for _, finding := range shown.Findings {
		approved[finding.Control] = approved[finding.Control] || finding.Status == plan.Held
	}
	return v.edit(ctx, func(w *view) {
		for i, c := range w.controls {
			if approved[c.ID] && c.Candidate != nil && c.Candidate.Digest == consent.Releases[c.ID] {
				accept(&w.controls[i])
			}
		}
	}, append(slices.Collect(maps.Values(items)), Check(v.id, 0, "", ""))...)
}

// turnsFor returns the turns of all that a consent changes. Work on anything else goes on beside it.
func (v *Visit) turnsFor(consent Consent) (keys []turn) {
	for _, change := range consent.Plan.Changes {
		if policy.Mode(change.Mode).Writes() {
			keys = append(keys, turn{change.RepoID, v.Family(v.kindOf(change.Control))})
		}
	}
	for id := range consent.Releases {
		keys = append(keys, turn{family: v.Family(v.kindOf(id))})
	}
	return keys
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
		delete(state.Retries, change.Digest())
		if err := tx.PutState(ctx, v.id, state); err != nil {
			return err
		}
	}
	return nil
}
