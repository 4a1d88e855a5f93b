// Package drift keeps the history of one control in one place: since when it has differed from the policy, who caused
// that, and whether it keeps happening. It does no I/O.
package drift

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/store"
)

// Tracker is one control's state in one place while it is being reconciled. Its maps and slices are replaced, never edited.
type Tracker struct {
	store.State
	// Saved is the state as the store has it.
	Saved store.State
	// Upkeep is set if the changes that are due come from Plumbline's own inputs, and not from an edit on GitHub.
	Upkeep bool
}

// Track returns the tracker of a stored state.
func Track(state store.State) Tracker { return Tracker{State: state, Saved: state} }

// Trigger is what led to a comparison.
type Trigger struct {
	// Cause is the webhook, if there was one, and Resource is what that named.
	Cause    store.Cause
	Resource string
	// EditsRepo is set if the control is about the repository's own fields, which an event may name.
	EditsRepo bool
	// LastRead is a time after which a poll or a sweep has read the place.
	LastRead time.Time
}

// Observe records the result of a comparison. If that shows drift, it notes since when, and who is known to have caused
// it.
func (t *Tracker) Observe(result control.RawResult, trigger Trigger, now time.Time) {
	// If GitHub still shows what it showed when the place was compliant, only Plumbline's own inputs have changed.
	t.Upkeep = result.Observed != "" && result.Observed == t.InLineHash
	if !slices.ContainsFunc(result.Changes, func(c plan.Change) bool { return c.Hold == "" }) {
		t.InLineHash = result.Observed
	}
	if t.Unfixable != nil && t.Unfixable.Findings != findingsDigest(result) {
		// The findings have changed. Changes that the old ones blocked are first-time work, not tampering.
		t.Unfixable = nil
	}
	if t.Unfixable != nil && !slices.ContainsFunc(result.Changes, t.IsDrift) {
		t.end(now)
		return
	}
	hasDrifted := func(f plan.Finding) bool { return f.Status == plan.Drifted }
	if (len(result.Changes) == 0 || t.Upkeep) && !slices.ContainsFunc(result.Findings, hasDrifted) {
		return
	}
	if t.isCausedBy(trigger, result.Changes) {
		t.Cause = trigger.Cause
	}
	if t.Since.IsZero() && trigger.LastRead.After(t.InLineAt) {
		t.InLineAt = trigger.LastRead
	}
	t.Since = cmp.Or(t.Since, t.Cause.At, now)
}

// end forgets when and by whom the place was changed, now that it has been put back.
func (t *Tracker) end(now time.Time) {
	if !t.Since.IsZero() {
		t.InLineAt, t.Since, t.Cause = now, time.Time{}, store.Cause{}
	}
}

// isCausedBy reports whether an event is known to be behind the drift, and did not merely lead Plumbline to find it.
func (t *Tracker) isCausedBy(trigger Trigger, changes []plan.Change) bool {
	switch {
	case trigger.Cause.Event == "" || trigger.Cause.Late:
		return false
	case trigger.Resource != "":
		isNamed := func(c plan.Change) bool { return c.Resource == trigger.Resource }
		return t.Saved.Resource == trigger.Resource || slices.ContainsFunc(changes, isNamed)
	}
	isNewRepo := t.Repo != 0 && t.Saved.Version == ""
	return isNewRepo || trigger.EditsRepo && touches(changes, strings.Fields(trigger.Cause.Fields))
}

func touches(changes []plan.Change, fields []string) bool {
	return slices.ContainsFunc(changes, func(change plan.Change) bool {
		return slices.ContainsFunc(change.Diff, func(d plan.Difference) bool { return slices.Contains(fields, d.Path) })
	})
}

// Intent returns the journal entry for a change, with why it is made. approver is empty unless someone approved it.
func (t *Tracker) Intent(change plan.Change, approver string) store.Entry {
	intent := store.Entry{Reason: store.ForRollout, Cause: t.Cause, Since: t.Since, By: approver}
	switch {
	case change.Lifts:
		intent.Reason = store.ForWaiver
	case approver != "":
		intent.Reason, intent.Repairs = store.ForApply, t.IsDrift(change)
	case t.Upkeep:
		intent.Reason, intent.Cause, intent.Since = store.ForUpkeep, store.Cause{}, time.Time{}
		intent.Adds = change.Adds
	case t.IsDrift(change):
		// An event that names the fields that it changed does not explain a change to any other.
		named := strings.Fields(t.Cause.Fields)
		isOther := func(d plan.Difference) bool { return !slices.Contains(named, d.Path) }
		if len(named) > 0 && slices.ContainsFunc(change.Diff, isOther) {
			intent.Cause = store.Cause{}
		}
		intent.Reason, intent.Hint = store.ForRepair, t.attributionHint(intent.Cause, change)
	}
	return intent
}

// attributionHint returns what is needed to search for the cause of drift, if the place was compliant before and no
// event named an actor.
func (t *Tracker) attributionHint(cause store.Cause, changes ...plan.Change) *store.AttributionHint {
	if cause.Actor != "" || !slices.ContainsFunc(changes, t.IsDrift) {
		return nil
	}
	hint := &store.AttributionHint{InLineAt: t.InLineAt, Resource: cmp.Or(changes[0].Resource, t.Saved.Resource)}
	for _, change := range changes {
		if change.Lifts || change.Resource != changes[0].Resource {
			return nil
		}
		for _, difference := range change.Diff {
			if t.Unfixable == nil || !slices.Contains(t.Unfixable.Fields, difference.Path) {
				hint.Fields = append(hint.Fields, difference.Path)
			}
		}
	}
	return hint
}

// Conclude records the plan that is left when a pass is over. If the status has changed, isNews is set, and entry is
// the journal entry for that, without its place. postponed means that the changes were only left for the next pass, so
// they are not journaled as drift.
func (t *Tracker) Conclude(left plan.Plan, postponed bool, now time.Time) (entry store.Entry, isNews bool) {
	status := left.Status()
	// A change that only waits for its turn is pending too, but the place has yet to be put in line.
	if status.IsSettled() && len(t.Retries) == 0 {
		if t.Version != "" && (!t.WasOK || !t.Since.IsZero()) {
			t.InLineAt = now
		}
		t.WasOK, t.Since, t.Cause = t.Version != "", time.Time{}, store.Cause{}
	}
	entry = store.Entry{Type: store.StatusChanged, Status: status, Cause: t.Cause, Message: messageOf(left, status)}
	if status == plan.Drifted {
		entry.Since, entry.Hint = t.Since, t.attributionHint(t.Cause, left.Changes...)
	}
	if status != plan.OK {
		entry.InLineAt = now
		if !t.Since.IsZero() {
			entry.InLineAt = t.InLineAt
		}
	}
	// A second hold in one place is journaled, although the status stays the same.
	isNewHold := status == plan.Held && entry.Message != messageOf(t.Saved.Plan, status)
	isNews = !postponed && (status != cmp.Or(t.Journaled, plan.OK) || isNewHold || t.Writing)
	t.Writing = t.Writing && !isNews
	if isNews && status == plan.OK {
		t.Journaled = ""
	} else if isNews {
		t.Journaled = status
	}
	if isNews && status == plan.Drifted {
		entry.Findings, entry.Differs = newFindings(plan.Plan{}, left), newDifferences(plan.Plan{}, left)
	} else if further, found := t.furtherDrift(left); found && !isNews && !postponed {
		entry, isNews = further, true
	}
	if t.Unfixable != nil && t.Saved.Unfixable == nil {
		// The place is now as close to the policy as writes can bring it.
		t.end(now)
		t.InLineAt = now
	}
	return entry, isNews
}

// messageOf returns the message of a plan's first finding with a status.
func messageOf(p plan.Plan, status plan.Status) string {
	if i := slices.IndexFunc(p.Findings, func(f plan.Finding) bool { return f.Status == status }); i >= 0 {
		return p.Findings[i].Message
	}
	return ""
}
