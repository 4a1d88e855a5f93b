package reconcile

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/store"
)

// sendBatch makes the members' changes in one request, stores each one's outcome, and has each looked at again.
func (v *Visit) sendBatch(ctx context.Context, family string, members []*batchMember, at batchCursor) (queue.Next, error) {
	var turns []turn
	for _, m := range members {
		turns = append(turns, turn{m.change.RepoID, family})
	}
	defer v.turns.take(turns...).release()
	members, err := v.stillAllowed(ctx, members)
	if err != nil || len(members) == 0 {
		return at.waitUntil(time.Now()), err
	}

	var subjects []control.RawInput
	for _, m := range members {
		m.inquiry.subject.Now = time.Now()
		subjects = append(subjects, m.inquiry.subject)
	}
	first := members[0]
	guarded := github.WithWriteGuard(ctx, func(ctx context.Context) error { return v.storeIntents(ctx, members) })
	outcomes, failure := first.inquiry.kind.ApplyBatch(guarded, first.inquiry.site, subjects, first.change)

	refusal, _ := errors.AsType[*github.Error](failure)
	refusedWith := func(status int) bool { return isLasting(failure) && refusal != nil && refusal.Status == status }
	// One repository may spoil a batch, so smaller ones follow until it is refused alone.
	splits := refusedWith(http.StatusUnprocessableEntity) && len(members) > 1
	var checks []store.WorkItem
	again := time.Now()
	for i, m := range members {
		var outcome control.RawApplied
		if failure == nil {
			outcome = outcomes[i]
		}
		m.finish(ctx, outcome, failure)
		switch {
		case failure == nil && m.intent.Reason == store.ForRepair:
			err = errors.Join(err, m.record.noteRepair(ctx, m.record.Cause.Actor))
		case github.IsTransient(failure):
			m.failed(m.change)
		case isLasting(failure) && !splits:
			retry := m.refused(m.change, failure).again
			if refusedWith(http.StatusConflict) {
				// GitHub is at work on something else, and would refuse the next batch too.
				again = retry
			}
		}
		err = errors.Join(err, m.record.save(ctx))
		checks = append(checks, routine(Check(v.id, m.change.RepoID, family, "")))
	}

	if splits {
		at.Size = len(members) / 2
	} else if failure == nil {
		at.Size = min(2*at.Size, first.inquiry.kind.BatchLimit(first.change))
	}
	next, l := at.waitUntil(again), &look{scene: first.record.look.scene, visit: v}
	l.fail(ctx, failure)
	next.Then = checks
	return next, errors.Join(err, l.err)
}

// finish journals how the request ended for one member. A change that was made uses up its approval.
func (m *batchMember) finish(ctx context.Context, outcome control.RawApplied, failure error) {
	if m.intent.Seq != 0 {
		m.journal(ctx, m.intent, outcome, failure)
	}
	if failure == nil {
		r := m.record
		r.Resource, r.Memory, r.Approvals = outcome.Resource, outcome.Memory, maps.Clone(r.Approvals)
		delete(r.Approvals, m.change.Digest())
	}
}

// stillAllowed drops the members for which another look has since found otherwise, and updates the others' states.
func (v *Visit) stillAllowed(ctx context.Context, members []*batchMember) (allowed []*batchMember, err error) {
	for _, m := range members {
		state, err := v.Store.State(ctx, v.id, m.change.Control, m.change.RepoID)
		if err != nil {
			return nil, err
		}
		if wasAllowed(state, m.change) {
			m.record.State, m.record.saved = state, state
			allowed = append(allowed, m)
		}
	}
	return allowed, nil
}

// storeIntents journals every member's intent just before the request, or none if one of them has been overtaken.
func (v *Visit) storeIntents(ctx context.Context, members []*batchMember) error {
	if members[0].intent.Seq != 0 {
		return nil // the request is being repeated
	}
	seqs := make([]int64, len(members))
	err := v.Store.Update(ctx, func(tx *store.Tx) (err error) {
		for i, m := range members {
			if err := m.inquiry.notOvertaken(ctx, tx, m.intent.Reason); err != nil {
				return err
			}
			if seqs[i], err = tx.Append(ctx, v.id, m.intent); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	for i, m := range members {
		m.intent.Seq, m.intent.OrgID, m.intent.At = seqs[i], v.id, time.Now().UTC()
	}
	return nil
}
