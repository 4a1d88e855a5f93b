package reconcile

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/store"
)

// record is one control's state while a look works on it. Its maps and slices are replaced, never edited.
type record struct {
	look    *look
	control store.Control
	store.State
	saved store.State
	// entries go into the journal with the next save.
	entries []store.Entry
	writes  []store.Write
	// wrote is set once this look has changed something.
	wrote bool
	// postponed is set if it has left changes for the next look, to make way for other work.
	postponed bool
	// upkeep is set if the changes that are due come from nobody's edit on GitHub.
	upkeep bool
}

// propose plans the candidate. In the org it also decides on it.
func (r *record) propose(ctx context.Context) error {
	if planned, err := r.foresee(ctx); !planned || r.look.repo != nil {
		return err
	}
	if r.look.isTakenOver(r.control) {
		// What was held has nothing left to delete.
		r.control.Peak = store.Impact{}
	}
	return r.look.decide(ctx, r.control, r.Candidate)
}

// foresee plans the candidate, unless that has to wait.
func (r *record) foresee(ctx context.Context) (planned bool, err error) {
	q, err := r.look.inquire(ctx, r.control, r.control.Candidate)
	if q == nil {
		return false, err
	}
	var before store.Assessment
	if r.Candidate != nil {
		before = *r.Candidate
	}
	proposal, err := q.foresee(ctx, before)
	r.look.fail(ctx, err)
	if proposal != nil {
		r.Candidate = proposal
		r.look.foundAhead = r.look.foundAhead || r.control.Hold != "" && proposal.Ahead && !before.Ahead
	}
	return proposal != nil, nil
}

// isReached is false in a repository that the App could not see when the accepted version was sized.
func (r *record) isReached() bool {
	return r.look.repo == nil || r.look.org.Selected || !r.control.Accepted.Partial || r.Version != ""
}

// save stores the state and its journal entries, if there is anything new.
func (r *record) save(ctx context.Context) error {
	r.noteStatus()
	if r.Unfixable != nil && r.saved.Unfixable == nil {
		r.endDrift()
		r.InLineAt = time.Now().UTC()
	}
	l := r.look
	if len(r.entries) == 0 && (isBlank(r.State) && isBlank(r.saved) || bytes.Equal(control.JSON(r.State), control.JSON(r.saved))) {
		return nil
	}
	concernsRepos := l.repo == nil && (r.Version != r.saved.Version || !bytes.Equal(r.Memory, r.saved.Memory) ||
		r.Settled && !r.saved.Settled || r.PerRepo != r.saved.PerRepo || r.Candidate == nil && r.saved.Candidate != nil)
	return r.commit(ctx, r.State, func(tx *store.Tx) error {
		if !concernsRepos || r.control.Accepted == nil {
			return nil
		}
		inRepos, err := tx.InRepos(ctx, l.org.ID, r.Control)
		awaited := slices.ContainsFunc(l.controls, func(old store.Control) bool { return succeeds(r.control, old) })
		if !inRepos && !r.PerRepo && !awaited || err != nil {
			return err
		}
		// Marked here so that a crash cannot lose it. The end of the look brings it forward.
		l.needsRollout = true
		rollout := Rollout(l.org.ID, l.focus.family)
		rollout.NotBefore = time.Now().Add(10 * time.Second)
		return tx.Enqueue(ctx, rollout)
	})
}

// checkpoint stores the outcome of the writes so far, before the look sends another request.
func (r *record) checkpoint(ctx context.Context, also func(*store.Tx) error) error {
	state := r.saved
	state.Unconfirmed = r.Unconfirmed
	if len(r.writes) > 0 {
		if r.look.repo == nil && !bytes.Equal(state.Memory, r.Memory) {
			// Repositories wait until the org's look is over.
			state.Version = ""
		}
		state.Resource, state.Memory, state.Approvals = r.Resource, r.Memory, r.Approvals
	}
	return r.commit(ctx, state, also)
}

func (r *record) commit(ctx context.Context, state store.State, also func(*store.Tx) error) error {
	v := r.look.visit
	// What has happened on GitHub is recorded even while the server stops.
	ctx = context.WithoutCancel(ctx)
	err := v.Store.Update(ctx, func(tx *store.Tx) (err error) {
		if isBlank(state) {
			err = tx.DeleteState(ctx, v.id, state.Control, state.Repo)
		} else {
			err = tx.PutState(ctx, v.id, state)
		}
		err = errors.Join(err, v.Record(ctx, tx, v.id, r.entries...))
		if err != nil || also == nil {
			return err
		}
		return also(tx)
	})
	if err != nil {
		return err
	}
	for _, write := range r.writes {
		if v.OnWrite != nil {
			v.OnWrite(write)
		}
	}
	r.saved, r.entries, r.writes = state, nil, nil
	r.look.states[state.Control] = state
	return nil
}

// isBlank reports a repository's state that holds nothing worth keeping.
func isBlank(state store.State) bool {
	owns := state.Resource != "" || state.Unconfirmed != nil
	return state.Repo != 0 && !owns && len(state.Approvals) == 0 && isEmpty(&state.Assessment) && isEmpty(state.Candidate)
}

func isEmpty(a *store.Assessment) bool {
	return a == nil || !a.Ahead && a.Memory == nil && len(a.Plan.Changes)+len(a.Plan.Findings)+len(a.Plan.Subjects) == 0
}

// noteStatus journals a change of status, and keeps track of since when the place has been out of line.
func (r *record) noteStatus() {
	current := r.Plan
	if r.control.Accepted == nil && r.Candidate != nil && isBlind(r.Candidate) && r.Candidate.Plan.Status() != plan.OK {
		current = r.Candidate.Plan
	}
	status := current.Status()
	if status == plan.OK {
		if r.Version != "" && (!r.WasOK || !r.Since.IsZero()) {
			r.InLineAt = time.Now().UTC()
		}
		r.WasOK, r.Since, r.Cause = r.Version != "", time.Time{}, store.Cause{}
	}
	message := messageOf(current, status)
	// A second hold in one place is news, although the status stays the same.
	isNews := status != r.Journaled || status == plan.Held && message != messageOf(r.saved.Plan, status)
	// Changes that were only left for the next look are not drift that stands.
	if r.postponed || !isNews || status == plan.OK && r.Journaled == "" {
		return
	}
	entry := store.Entry{Type: store.StatusChanged, Place: r.look.place(r.Control, r.look.repo), Revision: r.control.Latest().Revision, Status: status, Cause: r.Cause}
	if status == plan.Drifted {
		entry.Since, entry.Hint = r.Since, r.lead(r.Cause, current.Changes...)
	}
	entry.Message = message
	r.entries, r.Journaled = append(r.entries, entry), status
	if status == plan.OK {
		r.Journaled = ""
	}
}

// messageOf returns the message of a plan's first finding with a status.
func messageOf(p plan.Plan, status plan.Status) string {
	if i := slices.IndexFunc(p.Findings, func(f plan.Finding) bool { return f.Status == status }); i >= 0 {
		return p.Findings[i].Message
	}
	return ""
}

// releaseIfGone forgets a control that has left the policy, once all that it owned is deleted.
func (r *record) releaseIfGone(ctx context.Context) error {
	v, c := r.look.visit, r.control
	if r.look.repo != nil || c.Candidate != nil || !c.Accepted.Removed || r.Version != c.Accepted.Digest || r.Plan.Status() != plan.OK {
		return nil
	}
	if owns, err := v.Store.OwnsAnything(ctx, v.id, c.ID); owns || err != nil {
		return err
	}
	return v.edit(ctx, func(w *view) {
		w.controls = slices.DeleteFunc(w.controls, func(present store.Control) bool { return present.ID == c.ID && present.Latest().Removed })
	})
}
