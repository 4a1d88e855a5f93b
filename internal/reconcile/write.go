package reconcile

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/gate"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/store"
)

// writer makes the changes that the gate allows, and journals them.
type writer struct {
	control    *controlPass
	evaluation *planner.Evaluation
	// approver is who approved the change that was made last.
	approver string
	// found holds the changes that were due before the first write.
	found []plan.Change
	// parts are the parts of the control that have been written to.
	parts []string
	// repaired is the cause of the drift, if a write was a repair.
	repaired *store.Cause
}

// followsApproval reports whether a change is a follow-up: it became due only because an approved change was made.
// The same approval covers it, unless it deletes something.
func (w *writer) followsApproval(change plan.Change) bool {
	return w.approver != "" && change.Action != plan.Delete && !w.wasFound(change)
}

func (w *writer) wasFound(change plan.Change) bool {
	digest := change.Digest()
	return slices.ContainsFunc(w.found, func(due plan.Change) bool { return due.Part == change.Part && due.Digest() == digest })
}

// postpones leaves a change for the next pass if this one has used up its time, and reports whether it did. Follow-up
// changes and parts already written to are never postponed, because the next pass would know neither that the approval
// covers them nor that an earlier write had no effect.
func (w *writer) postpones(ctx context.Context, change plan.Change) bool {
	ps := w.control.pass
	isTime := ps.held.ShouldYield(*w.startOf(change), queue.InOvertime(ctx))
	if !isTime || change.Lifts || slices.Contains(w.parts, change.Part) || !w.wasFound(change) {
		return false
	}
	w.control.postponed = true
	ps.add(followUp{yielded: true, againAt: time.Now()})
	return true
}

// startOf returns when the pass began to make changes of this sort: repairs, or all others. They are timed separately,
// or a bot that undoes a repair before each pass would keep the place's other changes from ever being made.
func (w *writer) startOf(change plan.Change) *time.Time {
	if w.control.IsDrift(change) {
		return &w.control.pass.repairingSince
	}
	return &w.control.pass.writingSince
}

// withUrgency gives a repair's requests priority even if a poll or a rollout found the drift, because the urgent work
// item for the drift's event waits for this pass.
func withUrgency(ctx context.Context, reason store.Reason) context.Context {
	if reason == store.ForRepair {
		return github.WithPriority(ctx, github.Urgent)
	}
	return ctx
}

type roundResult struct {
	decisions []gate.Decision
	written   []plan.Change
	// live is the result of comparing the state after the last write, if GitHub's response included that state.
	live *control.RawResult
	// err is a failure that may be temporary. Nothing more is written after it.
	err error
}

func (w *writer) round(ctx context.Context, g gate.Gate, result control.RawResult, mayWrite bool) (done roundResult) {
	r := w.control
	for _, change := range result.Changes {
		decided := g.Decide(change)
		if decided.Allowed && mayWrite && done.err == nil && !w.leavesToBatch(ctx, change) && !w.postpones(ctx, change) {
			intent, began := w.intent(ctx, change), time.Now()
			live, err := w.write(withUrgency(ctx, intent.Reason), change, intent)
			if err == nil || control.IsLasting(err) {
				since := w.startOf(change)
				*since = cmp.Or(*since, began)
			}
			switch {
			case err == nil:
				done.written, done.live = append(done.written, change), live
				w.parts = append(w.parts, change.Part)
				if intent.Reason == store.ForRepair {
					w.repaired = new(r.Cause)
				}
			case control.IsLasting(err):
				r.pass.handle(ctx, err)
				decided = w.refused(change, err)
			default:
				done.err = err
				if github.IsTransient(err) {
					w.failed(change)
				}
			}
		}
		done.decisions = append(done.decisions, decided)
	}
	// A repair counts once, when it is over, however many rounds and passes it took.
	if w.repaired != nil && len(done.written) == 0 && !r.postponed {
		r.pass.handle(ctx, r.noteRepair(ctx, w.repaired.Actor))
	}
	return done
}

func (w *writer) intent(ctx context.Context, change plan.Change) store.Entry {
	intent := w.control.Intent(change, cmp.Or(w.control.Approvals[change.Digest()], w.approver))
	followsPolicy := intent.Reason == store.ForRollout || intent.Reason == store.ForApply
	// A rollback stays in force until the next edit. Putting drift right in that time is no part of it.
	if followsPolicy && (change.Undoes != 0 || !w.control.IsDrift(change) && w.evaluation.TakesBack(ctx)) {
		intent.Reason = store.ForRollback
	}
	return intent
}

// write makes one change. Its intent is durable before the first request that could change anything.
func (w *writer) write(ctx context.Context, change plan.Change, intent store.Entry) (*control.RawResult, error) {
	r, ev := w.control, w.evaluation
	intent.Type, intent.Place, intent.Change, intent.Revision = store.Intent, change.Place, &change, ev.Version.Revision
	intent.Undoes = cmp.Or(intent.Undoes, change.Undoes)
	earlier := r.Unconfirmed
	if change.Action == plan.Create && ev.Kind.Describe().Deletes {
		r.Unconfirmed = &store.UnconfirmedCreate{Body: change.After}
	}
	guarded := github.WithWriteGuard(ctx, func(ctx context.Context) error {
		if intent.Seq != 0 {
			return nil
		}
		if r.Unconfirmed != earlier {
			r.Unconfirmed.At = time.Now().UTC()
		}
		var seq int64
		r.Writing = true
		err := r.checkpoint(ctx, func(tx *store.Tx) (err error) {
			err = notOvertaken(ctx, tx, ev, intent.Reason)
			if err == nil {
				seq, err = tx.Append(ctx, ev.Org.ID, intent)
			}
			return err
		})
		if err == nil {
			intent.Seq, intent.OrgID, intent.At = seq, ev.Org.ID, time.Now().UTC()
		}
		return err
	})
	outcome, err := ev.Kind.Apply(guarded, ev.Clients, ev.Input, change)
	ev.OutdateBatch()
	r.Writing = false
	if intent.Seq != 0 {
		w.journal(ctx, intent, outcome, err)
	}
	if intent.Seq == 0 || isRefusal(err) {
		r.Unconfirmed = earlier
	}
	if err != nil {
		return nil, err
	}
	r.Unconfirmed, ev.Input.Unconfirmed = nil, nil
	r.Resource, r.Memory, ev.Input.Resource, ev.Input.Memory = outcome.Resource, outcome.Memory, outcome.Resource, outcome.Memory
	w.approver, r.Approvals, r.wrote = intent.By, maps.Clone(r.Approvals), true
	delete(r.Approvals, change.Digest())
	if ev.Repo != nil && ev.Kind.Describe().EditsRepo {
		r.pass.refresh = r.pass.refresh || r.pass.dependsOnFields(ev.Control, change)
		// The rest of this pass must not use the repository's fields from before the write.
		repo := *ev.Repo
		repo.Fields = nil
		ev.SetRepo(&repo)
		r.pass.handle(ctx, r.pass.rereadIfAssigned(ctx, ev, change))
	}
	r.pass.handle(ctx, r.pass.followGrant(ctx, change))
	r.pass.handle(ctx, r.pass.followDeparture(ctx, change))
	if outcome.Relist {
		r.pass.handle(ctx, r.pass.run.listAgain(ctx))
	}
	if change.Undoes != 0 {
		r.Restored = append(slices.Clone(r.Restored), change.Undoes)
		ev.Restored = r.Restored
		if r.pass.awaitsRestoring {
			r.pass.add(followUp{againAt: time.Now()})
		}
	}
	if ev.Control.TakenBack != nil {
		// GitHub's answer says nothing of what is left to restore.
		return nil, nil
	}
	return outcome.Live, nil
}

// isRefusal reports a failure after which a write is known not to have happened.
func isRefusal(err error) bool {
	_, limited := errors.AsType[*github.RateLimitError](err)
	return !github.IsTransient(err) && (limited || control.IsLasting(err))
}

// journal logs a write's outcome, and adds it to the entries that the control's next commit stores.
func (w *writer) journal(ctx context.Context, intent store.Entry, made control.RawApplied, err error) {
	r := w.control
	outcome := store.Entry{
		Type: store.Outcome, Place: intent.Place, Ref: intent.Seq, Result: store.Applied, Resource: made.Resource, Message: made.Note,
	}
	event := r.pass.log(ctx, r.stored).Info()
	if err != nil {
		outcome.Result, outcome.Message = store.Unconfirmed, err.Error()
		if isRefusal(err) {
			outcome.Result = store.Refused
		}
		event = r.pass.log(ctx, r.stored).Warn().Err(err)
	}
	write := store.Write{ID: fmt.Sprintf("C%d", intent.Seq), Entry: intent, DoneAt: time.Now().UTC()}
	write.Result, write.Resource, write.Message = outcome.Result, outcome.Resource, outcome.Message
	r.entries, r.writes = append(r.entries, outcome), append(r.writes, write)
	if intent.Cause.Actor != "" {
		event = event.Str("caused_by", intent.Cause.Actor)
	}
	event.Str("change", write.ID).
		Str("action", string(intent.Change.Action)).
		Str("reason", string(intent.Reason)).
		Msg("write " + string(outcome.Result))
}

// closeCutOffWrites journals the writes that a killed process had begun as unconfirmed. Without an outcome they would make
// no event. The caller has just taken the org's lock, so none of them is still under way.
func (e *Engine) closeCutOffWrites(ctx context.Context, org int64) error {
	known, _ := e.closedThrough.Load(org)
	after, _ := known.(int64)
	intents, last, err := e.Store.OpenIntents(ctx, org, after)
	if len(intents) > 0 && err == nil {
		var outcomes []store.Entry
		for _, intent := range intents {
			outcomes = append(outcomes, store.Entry{
				Type: store.Outcome, Place: intent.Place, Ref: intent.Seq, Result: store.Unconfirmed,
				Message: "Plumbline stopped before it had noted GitHub's answer",
			})
		}
		err = e.Store.Update(ctx, func(tx *store.Tx) error { return e.Record(ctx, tx, org, outcomes...) })
	}
	if err == nil {
		e.closedThrough.Store(org, last)
	}
	return err
}

// errOvertaken stops a write if the facts that allowed it changed while it was waiting to be sent.
var errOvertaken = errors.New("a pause, a waiver, a new policy or a change to the installation came before the change was sent")

// notOvertaken returns errOvertaken if the policy or the installation has changed since the gate decided, or if a
// waiver or pause now covers the place. It runs in the transaction that stores the write's intent.
func notOvertaken(ctx context.Context, tx *store.Tx, ev *planner.Evaluation, reason store.Reason) error {
	if reason == store.ForUndo {
		return nil
	}
	head, headErr := tx.Head(ctx)
	org, err := tx.Org(ctx, ev.Org.ID)
	err = errors.Join(headErr, err)
	switch {
	case err != nil:
		return err
	case head.Number != ev.Revision.Number || !reflect.DeepEqual(org.Account, ev.Org.Account):
		return errOvertaken
	case reason == store.ForWaiver:
		return nil
	}
	open, err := tx.OpenExceptions(ctx, ev.Org.ID)
	forbids := func(x store.Exception) bool {
		return x.InForce(ev.Planner.Now()) && (ev.IsCoveredBy(x) || ev.ReliesOnWaived(x))
	}
	if slices.ContainsFunc(open, forbids) {
		return errOvertaken
	}
	return err
}
