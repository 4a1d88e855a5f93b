package reconcile

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/drift"
	"github.com/plumbline-app/plumbline/internal/reconcile/notices"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/rollout"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

// controlPass is one control's state while a pass works on it. Its maps and slices are replaced, never edited.
type controlPass struct {
	pass   *pass
	stored store.Control
	drift.Tracker
	// entries go into the journal with the next save.
	entries []store.Entry
	writes  []store.Write
	// wrote is set once this pass has changed something on GitHub.
	wrote bool
	// postponed is set if the pass has left changes for later: for a batch, or to make way for other work.
	postponed bool
	// awaitsValues is set in the org while topics or properties by which the control selects are being set.
	awaitsValues bool
	// awaitsRestoring names the control whose deletions a rollback must undo before it takes anything away from this one.
	awaitsRestoring string
}

// isInRollout is false in a repository that the App could not see when the accepted version's impact was measured.
// It is false too where a version that is being rolled back has not arrived yet.
func (r *controlPass) isInRollout() bool {
	c := r.stored
	if c.Candidate != nil && c.TakenBack != nil && c.TakenBack.Covers(c.Accepted.Revision) &&
		(r.Version != c.Accepted.Digest || !r.WasOK) {
		return false
	}
	return r.pass.Repo == nil || r.pass.Org.Selected || !r.stored.Accepted.Partial || r.Version != ""
}

// save stores the state and its journal entries, if there is anything new.
func (r *controlPass) save(ctx context.Context) error {
	ps, left := r.pass, r.Plan
	r.noteUnreadGrants()
	if r.stored.Accepted == nil && r.Candidate != nil && rollout.IsUnreadable(r.Candidate) && r.Candidate.Plan.Status() != plan.OK {
		// A control's first version cannot come into force while the org is unreadable, and the journal should say so.
		left = r.Candidate.Plan
	}
	if entry, isNews := r.Conclude(left, r.postponed, ps.run.Now().UTC()); isNews {
		entry.Place, entry.Revision = ps.Place(r.Control, ps.Repo), r.stored.Latest().Revision
		r.entries = append(r.entries, entry)
	}
	if len(r.entries) == 0 && (isBlank(r.State) && isBlank(r.Saved) || bytes.Equal(control.JSON(r.State), control.JSON(r.Saved))) {
		return nil
	}
	if len(r.entries) == 0 && r.hasOnlyRenewedTrust() {
		// No report shows that time, so none is asked for.
		return ps.run.Store.Update(ctx, func(tx *store.Tx) error { return tx.PutState(ctx, ps.Org.ID, r.State) })
	}
	concernsRepos := ps.Repo == nil && (r.Version != r.Saved.Version || !bytes.Equal(r.Memory, r.Saved.Memory) ||
		r.Settled && !r.Saved.Settled || r.PerRepo != r.Saved.PerRepo || r.Candidate == nil && r.Saved.Candidate != nil)
	return r.commit(ctx, r.State, func(tx *store.Tx) error {
		if !concernsRepos || r.stored.Accepted == nil {
			return nil
		}
		inRepos, err := tx.InRepos(ctx, ps.Org.ID, r.Control)
		awaited := slices.ContainsFunc(ps.Controls, func(old store.Control) bool { return rollout.Succeeds(r.stored, old) })
		if !inRepos && !r.PerRepo && !awaited || err != nil {
			return err
		}
		// The rollout is enqueued in this transaction so that a crash cannot lose it. The end of the pass makes it due at once.
		ps.needsRollout = true
		item := work.Rollout(ps.Org.ID, ps.target.family)
		item.NotBefore = time.Now().Add(10 * time.Second)
		return tx.Enqueue(ctx, item)
	})
}

func (r *controlPass) hasOnlyRenewedTrust() bool {
	renewed := r.Saved
	renewed.TrustedSince = r.TrustedSince
	return !r.TrustedSince.Equal(r.Saved.TrustedSince) && bytes.Equal(control.JSON(r.State), control.JSON(renewed))
}

// checkpoint stores the outcome of the writes so far, before the pass sends another request.
func (r *controlPass) checkpoint(ctx context.Context, also func(*store.Tx) error) error {
	state := r.Saved
	state.Unconfirmed, state.Recorded, state.Writing = r.Unconfirmed, r.Recorded, r.Writing
	if len(r.writes) > 0 {
		if r.pass.Repo == nil && !bytes.Equal(state.Memory, r.Memory) {
			// Clearing the version makes the repositories wait until the pass over the org has finished.
			state.Version = ""
		}
		state.Resource, state.Memory, state.Approvals, state.Restored = r.Resource, r.Memory, r.Approvals, r.Restored
	}
	return r.commit(ctx, state, also)
}

func (r *controlPass) commit(ctx context.Context, state store.State, also func(*store.Tx) error) error {
	run := r.pass.run
	// What has happened on GitHub is recorded even while the server stops.
	ctx = context.WithoutCancel(ctx)
	update := run.Store.Update
	if state.Repo == 0 {
		update = run.editStates
	}
	err := update(ctx, func(tx *store.Tx) (err error) {
		if isBlank(state) {
			err = tx.DeleteState(ctx, run.id, state.Control, state.Repo)
		} else {
			err = tx.PutState(ctx, run.id, state)
		}
		err = errors.Join(err, r.noteSupport(ctx, tx, state), run.Record(ctx, tx, run.id, r.entries...))
		if err != nil || also == nil {
			return err
		}
		return also(tx)
	})
	if err != nil {
		return err
	}
	for _, write := range r.writes {
		if run.OnWrite != nil {
			run.OnWrite(write)
		}
	}
	r.Saved, r.entries, r.writes = state, nil, nil
	r.pass.States[state.Control] = state
	return nil
}

// isBlank reports whether a state belongs to a repository and holds nothing worth storing.
func isBlank(state store.State) bool {
	owns := state.Resource != "" || state.Unconfirmed != nil || state.Writing
	return state.Repo != 0 && !owns && state.Recorded == "" && len(state.Approvals)+len(state.Restored) == 0 &&
		isEmpty(&state.Assessment) && isEmpty(state.Candidate)
}

func isEmpty(a *store.Assessment) bool {
	return a == nil || !a.Ahead && a.Memory == nil && len(a.Plan.Changes)+len(a.Plan.Findings)+len(a.Plan.Subjects) == 0
}

// releaseIfGone forgets a control that has left the policy, once all that it owned is deleted.
func (r *controlPass) releaseIfGone(ctx context.Context) error {
	run, c := r.pass.run, r.stored
	if r.pass.Repo != nil || c.Candidate != nil || !c.Accepted.Removed ||
		r.Version != c.Accepted.Digest || !r.Plan.Status().IsSettled() {
		return nil
	}
	owns, err := run.Store.OwnsAnything(ctx, run.id, c.ID)
	if owns || err != nil {
		return err
	}
	if awaits, err := r.pass.AwaitsRestoring(ctx, c); awaits || err != nil {
		return err
	}
	return run.edit(ctx, func(w *planner.Snapshot) {
		w.Controls = slices.DeleteFunc(w.Controls, func(present store.Control) bool {
			return present.ID == c.ID && present.Latest().Removed
		})
	})
}

// noteRepair counts a finished repair. If the control is flapping, it delays the next repair in this place.
func (r *controlPass) noteRepair(ctx context.Context, actor string) error {
	ps, now := r.pass, r.pass.run.Now().UTC()
	var count drift.RepairCount
	err := ps.run.Store.Update(ctx, func(tx *store.Tx) error {
		counts, err := notices.RepairCounts.Get(ctx, tx.Queries, ps.Org.ID)
		if err != nil {
			return err
		}
		counts, count = drift.CountRepair(counts, ps.Place(r.Control, ps.Repo), actor, now)
		return notices.RepairCounts.Put(ctx, tx, ps.Org.ID, counts)
	})
	if err != nil || !count.IsFlapping() {
		return err
	}
	r.SlowDown = store.SlowDown{Actor: actor, From: now, Until: now.Add(count.Wait())}
	if count.Repairs%drift.FlapRepairs == 0 {
		ps.log(ctx, r.stored).Warn().Str("caused_by", actor).Int("repairs", count.Repairs).Msg(count.Notice())
	}
	return nil
}
