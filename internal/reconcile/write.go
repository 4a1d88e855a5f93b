package reconcile

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/store"
)

// writer makes the changes that the gate allows, and journals them.
type writer struct {
	record  *record
	inquiry *inquiry
	// consent names who approved the change that was made last, and found has those that were due before any was made.
	consent string
	found   []plan.Change
	// parts are those that have been written to, and repaired is the cause of the drift if a write was a repair.
	parts    []string
	repaired *store.Cause
}

// isSequel reports a change that only an approved one has brought about. That consent covers it, unless it deletes.
func (w *writer) isSequel(change plan.Change) bool {
	return w.consent != "" && change.Action != plan.Delete && !w.wasFound(change)
}

func (w *writer) wasFound(change plan.Change) bool {
	digest := change.Digest()
	return slices.ContainsFunc(w.found, func(due plan.Change) bool { return due.Part == change.Part && due.Digest() == digest })
}

// postpones leaves a change for the next look if this one has had its time. What has been begun is finished
// first, since the next look would know neither the consent to a sequel nor that a part has been written to in vain.
func (w *writer) postpones(ctx context.Context, change plan.Change) bool {
	l := w.record.look
	isTime := l.ticket.shouldYield(*w.clock(change), queue.InOvertime(ctx))
	if !isTime || change.Lifts || slices.Contains(w.parts, change.Part) || !w.wasFound(change) {
		return false
	}
	w.record.postponed = true
	l.add(sequel{yielded: true, again: time.Now()})
	return true
}

// clock returns when the look began with changes of this one's sort. Repairs are timed apart, or a bot that undoes
// one before each look would keep the place's other changes from ever being made.
func (w *writer) clock(change plan.Change) *time.Time {
	if w.record.isDrift(change) {
		return &w.record.look.repairingSince
	}
	return &w.record.look.writingSince
}

// withUrgency sends a repair first, even if a poll or a rollout found the drift: the work of its event waits for it.
func withUrgency(ctx context.Context, reason store.Reason) context.Context {
	if reason == store.ForRepair {
		return github.WithPriority(ctx, github.Urgent)
	}
	return ctx
}

type roundResult struct {
	rulings []ruling
	written []plan.Change
	// live is the verdict on the state after the last write, if GitHub's answer gave that.
	live *control.RawResult
	// err is a failure that may pass. Nothing more is written after it.
	err error
}

func (w *writer) round(ctx context.Context, gate gate, verdict control.RawResult, mayWrite bool) (result roundResult) {
	r := w.record
	for _, change := range verdict.Changes {
		ruling := gate.rule(change)
		if ruling.allowed && mayWrite && result.err == nil && !w.leavesToBatch(change) && !w.postpones(ctx, change) {
			intent, began := w.intent(change), time.Now()
			live, err := w.write(withUrgency(ctx, intent.Reason), change, intent)
			if err == nil || isLasting(err) {
				since := w.clock(change)
				*since = cmp.Or(*since, began)
			}
			switch {
			case err == nil:
				result.written, result.live = append(result.written, change), live
				w.parts = append(w.parts, change.Part)
				if intent.Reason == store.ForRepair {
					w.repaired = new(r.Cause)
				}
			case isLasting(err):
				r.look.fail(ctx, err)
				ruling = w.refused(change, err)
			default:
				result.err = err
				if github.IsTransient(err) {
					w.failed(change)
				}
			}
		}
		result.rulings = append(result.rulings, ruling)
	}
	// A repair counts once, when it is over, however many rounds and looks it took.
	if w.repaired != nil && len(result.written) == 0 && !r.postponed {
		r.look.fail(ctx, r.noteRepair(ctx, w.repaired.Actor))
	}
	return result
}

func (w *writer) intent(change plan.Change) store.Entry {
	r := w.record
	intent := store.Entry{Reason: store.ForRollout, Cause: r.Cause, Since: r.Since, By: cmp.Or(r.Approvals[change.Digest()], w.consent)}
	switch {
	case change.Lifts:
		intent.Reason = store.ForWaiver
	case intent.By != "":
		intent.Reason = store.ForApply
	case r.upkeep:
		intent.Reason, intent.Cause, intent.Since = store.ForUpkeep, store.Cause{}, time.Time{}
	case r.isDrift(change):
		// An event that names its fields explains no others.
		told := strings.Fields(r.Cause.Fields)
		if len(told) > 0 && slices.ContainsFunc(change.Diff, func(d plan.Difference) bool { return !slices.Contains(told, d.Path) }) {
			intent.Cause = store.Cause{}
		}
		intent.Reason, intent.Hint = store.ForRepair, r.lead(intent.Cause, change)
	}
	return intent
}

// write makes one change. Its intent is durable before the first request that could change anything.
func (w *writer) write(ctx context.Context, change plan.Change, intent store.Entry) (*control.RawResult, error) {
	r, q := w.record, w.inquiry
	intent.Type, intent.Place, intent.Change, intent.Revision = store.Intent, change.Place, &change, q.version.Revision
	earlier := r.Unconfirmed
	if change.Action == plan.Create && q.kind.Describe().Deletes {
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
		err := r.checkpoint(ctx, func(tx *store.Tx) (err error) {
			err = q.notOvertaken(ctx, tx, intent.Reason)
			if err == nil {
				seq, err = tx.Append(ctx, q.org.ID, intent)
			}
			return err
		})
		if err == nil {
			intent.Seq, intent.OrgID, intent.At = seq, q.org.ID, time.Now().UTC()
		}
		return err
	})
	outcome, err := q.kind.Apply(guarded, q.site, q.subject, change)
	if intent.Seq != 0 {
		w.journal(ctx, intent, outcome, err)
	}
	if intent.Seq == 0 || isRefusal(err) {
		r.Unconfirmed = earlier
	}
	if err != nil {
		return nil, err
	}
	r.Unconfirmed, q.subject.Unconfirmed = nil, nil
	r.Resource, r.Memory, q.subject.Resource, q.subject.Memory = outcome.Resource, outcome.Memory, outcome.Resource, outcome.Memory
	w.consent, r.Approvals, r.wrote = intent.By, maps.Clone(r.Approvals), true
	delete(r.Approvals, change.Digest())
	if q.repo != nil && q.kind.Describe().EditsRepo {
		// The rest of this look must not go by the fields from before the write.
		repo := *q.repo
		repo.Fields = nil
		q.repo, q.subject.Repo, r.look.refresh = &repo, &repo, true
	}
	if outcome.Relist {
		r.look.fail(ctx, r.look.visit.listAgain(ctx))
	}
	return outcome.Live, nil
}

// isRefusal reports a failure after which a write is known not to have happened.
func isRefusal(err error) bool {
	_, limited := errors.AsType[*github.RateLimitError](err)
	return !github.IsTransient(err) && (limited || isLasting(err))
}

// journal queues a write's outcome for the record's next commit.
func (w *writer) journal(ctx context.Context, intent store.Entry, made control.RawApplied, err error) {
	r := w.record
	outcome := store.Entry{Type: store.Outcome, Place: intent.Place, Ref: intent.Seq, Result: store.Applied, Resource: made.Resource, Message: made.Note}
	event := r.look.log(ctx, r.control).Info()
	if err != nil {
		outcome.Result, outcome.Message = store.Unconfirmed, err.Error()
		if isRefusal(err) {
			outcome.Result = store.Refused
		}
		event = r.look.log(ctx, r.control).Warn().Err(err)
	}
	write := store.Write{ID: fmt.Sprintf("C%d", intent.Seq), Entry: intent, DoneAt: time.Now().UTC()}
	write.Result, write.Resource, write.Message = outcome.Result, outcome.Resource, outcome.Message
	r.entries, r.writes = append(r.entries, outcome), append(r.writes, write)
	if intent.Cause.Actor != "" {
		event = event.Str("caused_by", intent.Cause.Actor)
	}
	event.Str("change", write.ID).Str("action", string(intent.Change.Action)).Str("reason", string(intent.Reason)).Msg("write " + string(outcome.Result))
}
