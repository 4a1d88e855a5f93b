package reconcile

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/locks"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

// sendBatch makes the members' changes in one request, stores each outcome, and enqueues a check of each repository.
func (run *orgRun) sendBatch(ctx context.Context, family string, members []*batchMember, at batchCursor) (queue.Next, error) {
	var keys []locks.Key
	for _, m := range members {
		keys = append(keys, locks.Key{Repo: m.change.RepoID, Family: family})
	}
	defer run.locks.Lock(keys...).Unlock()
	members, err := run.stillAllowed(ctx, members)
	if err != nil || len(members) == 0 {
		return at.waitUntil(time.Now()), err
	}

	var subjects []control.RawInput
	for _, m := range members {
		m.evaluation.Input.Now = time.Now()
		subjects = append(subjects, m.evaluation.Input)
	}
	first := members[0]
	guarded := github.WithWriteGuard(ctx, func(ctx context.Context) error { return run.storeIntents(ctx, members) })
	outcomes, failure := first.evaluation.Kind.ApplyBatch(guarded, first.evaluation.Clients, subjects, first.change)

	refusal, _ := errors.AsType[*github.Error](failure)
	refusedWith := func(status int) bool { return control.IsLasting(failure) && refusal != nil && refusal.Status == status }
	// One repository can make GitHub refuse a whole batch, so the size is halved until that repository is refused alone.
	splits := refusedWith(http.StatusUnprocessableEntity) && len(members) > 1
	var checks []store.WorkItem
	again := time.Now()
	for i, m := range members {
		var outcome control.RawApplied
		if failure == nil {
			outcome = outcomes[i]
		}
		m.evaluation.OutdateBatch()
		m.finish(ctx, outcome, failure)
		switch {
		case failure == nil && m.intent.Reason == store.ForRepair:
			err = errors.Join(err, m.control.noteRepair(ctx, m.control.Cause.Actor))
		case github.IsTransient(failure):
			m.failed(m.change)
		case control.IsLasting(failure) && !splits:
			retry := m.refused(m.change, failure).AgainAt
			if refusedWith(http.StatusConflict) {
				// GitHub is busy with something else, and would refuse the next batch too.
				again = retry
			}
		}
		err = errors.Join(err, m.control.save(ctx))
		checks = append(checks, work.Routine(work.Check(run.id, m.change.RepoID, family, "")))
	}

	if splits {
		at.Size = len(members) / 2
	} else if failure == nil {
		at.Size = min(2*at.Size, first.evaluation.Kind.BatchLimit(first.change))
	}
	next, ps := at.waitUntil(again), &pass{PlaceState: first.control.pass.PlaceState, run: run}
	ps.handle(ctx, failure)
	next.Then = checks
	return next, errors.Join(err, ps.err)
}

// finish journals how the request ended for one member. A change that was made uses up its approval.
func (m *batchMember) finish(ctx context.Context, outcome control.RawApplied, failure error) {
	if m.intent.Seq != 0 {
		m.journal(ctx, m.intent, outcome, failure)
		// The wait for a batch is not journaled as drift, so nothing else would say how an unanswered one has ended.
		m.control.Writing = failure != nil && !isRefusal(failure)
	}
	if failure == nil {
		r := m.control
		r.Resource, r.Memory, r.Approvals = outcome.Resource, outcome.Memory, maps.Clone(r.Approvals)
		delete(r.Approvals, m.change.Digest())
	}
}

// stillAllowed drops the members whose change a later pass no longer found or allowed, and reloads the others' states.
func (run *orgRun) stillAllowed(ctx context.Context, members []*batchMember) (allowed []*batchMember, err error) {
	for _, m := range members {
		state, err := run.Store.State(ctx, run.id, m.change.Control, m.change.RepoID)
		if err != nil {
			return nil, err
		}
		if wasAllowed(state, m.change) {
			m.control.State, m.control.Saved = state, state
			allowed = append(allowed, m)
		}
	}
	return allowed, nil
}

// storeIntents journals every member's intent just before the request. If [notOvertaken] fails for one, it journals none.
func (run *orgRun) storeIntents(ctx context.Context, members []*batchMember) error {
	if members[0].intent.Seq != 0 {
		return nil // the request is being repeated
	}
	seqs := make([]int64, len(members))
	err := run.Store.Update(ctx, func(tx *store.Tx) (err error) {
		for i, m := range members {
			if err := notOvertaken(ctx, tx, m.evaluation, m.intent.Reason); err != nil {
				return err
			}
			writing := m.control.Saved
			writing.Writing = true
			if err := tx.PutState(ctx, run.id, writing); err != nil {
				return err
			}
			if seqs[i], err = tx.Append(ctx, run.id, m.intent); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	for i, m := range members {
		m.intent.Seq, m.intent.OrgID, m.intent.At = seqs[i], run.id, time.Now().UTC()
	}
	return nil
}
