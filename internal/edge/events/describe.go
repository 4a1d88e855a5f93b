package events

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// A summary quotes at most maxQuoted characters of one text, and names at most namesShown fields or findings.
const (
	maxQuoted  = 300
	namesShown = 3
)

// describe fills in the event's type and data. It sets a severity only where the control's may be too low.
func (e *Event) describe() {
	entry := e.Entry.Entry
	e.Data = Data{
		Action: string(entry.Type), Org: entry.Org, OrgID: orgOf(entry), Repo: entry.Repo, RepoID: entry.RepoID,
		Control: entry.Control, Revision: cmp.Or(entry.Revision, e.Origin.Revision), Message: entry.Message,
		Actor: entry.Cause.Actor, By: cmp.Or(entry.By, e.Origin.By),
		Findings: entry.Findings, Exception: entry.Exception, Bypass: entry.Bypass, Access: entry.Access,
		Selection: entry.Selection, Differs: entry.Differs,
	}
	switch entry.Type {
	case store.Outcome:
		e.describeWrite()
	case store.Attribution:
		e.describeAttribution()
	case store.StatusChanged, store.Found:
		e.describeStatus()
	case store.Excepted:
		e.describeException(*entry.Exception)
	case store.SelectionChanged:
		e.describeSelection()
	case store.RepoChanged:
		e.describeRepo(*entry.Repos)
	case store.InstallationChanged:
		e.describeInstallation()
	case store.PolicyInForce, store.PolicyRejected:
		e.describePolicy()
	case store.Held:
		e.say(policy.EventHold, "Held %s: %s", Code(entry.Control), Code(entry.Message))
		e.adviseRelease()
	case store.Accepted:
		e.say(policy.EventRollout, "Revision %d of the policy is accepted for %s", entry.Revision, e.place())
	case store.Adopted:
		e.say(policy.EventRollout, "Took over %s, which needed no change", e.place())
	case store.StageChanged:
		e.say(policy.EventRollout, "The rollout of revision %d has moved%s", entry.Revision, quoted(entry.Message))
		e.Data.Advice = "`plumbline rollout` shows what comes next."
		if entry.Halted {
			e.say(policy.EventRollout, "The rollout of revision %d has stopped%s", entry.Revision, quoted(entry.Message))
			e.Data.Action, e.Data.Severity = "halted", policy.SeverityHigh
			e.Data.Advice = "`plumbline rollout` shows why. `plumbline promote` goes on, and `plumbline rollback` takes it back."
		}
	case store.Released:
		e.say(policy.EventRollout, "No longer managing %s", e.place())
		if entry.Control == "" {
			e.Type, e.Data.Severity = policy.EventCoverage, policy.SeverityHigh
			e.Data.Advice = "If that is not meant, check that the policy's `orgs` has it, and that the App is installed there."
		}
	case store.Unwatched:
		e.say(policy.EventCoverage, "%s went unread from %s until now: %s", e.place(), prose.Time(entry.Since), Code(entry.Message))
		e.Data.Advice = "Check the org's audit log for what was changed meanwhile."
	case store.Confirmed:
		e.say(policy.EventPolicy, "%s confirmed the repository for %s", Code(entry.By), e.place())
	case store.AccessChanged:
		e.describeAccess(*entry.Access)
	case store.Bypassed:
		e.say(policy.EventBypass, "Bypassed %s on %s in %s, by %s",
			Code(cmp.Or(entry.Bypass.Rules.String(), "rulesets")), Code(entry.Bypass.Ref), Code(entry.Target()), who(entry.Cause))
		e.Data.Action, e.Data.Severity, e.Data.Advice = "bypassed", policy.SeverityHigh, "Review the push."
	case store.Alerted:
		e.say(policy.EventAlert, "Alert %s: %s in %s by %s",
			Code(entry.Message), Code(entry.Cause.Event), Code(entry.Target()), who(entry.Cause))
		e.Data.Action, e.Data.Advice = "matched", "Check that it was meant."
	default:
		// A newer replica has written it. Leaving it out would hide it for good from whoever follows this one.
		e.say(policy.EventUpkeep, "The journal has an entry of the type %s, which this version cannot describe", Code(e.Data.Action))
	}
}

func (e *Event) say(t policy.EventType, format string, args ...any) {
	e.Type, e.Data.Summary = t, fmt.Sprintf(format, args...)
}

// WithCause returns the event of a write as it would read had its cause been known then.
func (e Event) WithCause(cause store.Cause) Event {
	e.Origin.Cause = cause
	e.describeWrite()
	return e
}

func (e *Event) describeWrite() {
	intent, result := e.Origin, e.Entry.Result
	id := e.setChange()
	e.Data.Action, e.Data.Actor, e.Data.Advice = string(result), intent.Cause.Actor, ""
	did, do := "Changed", "change"
	if intent.Reason == store.ForRepair {
		did, do = "Repaired", "repair"
	}
	details := fmt.Sprintf("`plumbline history --org %s %s`", e.Data.Org, id)
	switch result {
	case store.Refused:
		did, e.Data.Advice = "Could not "+do, details+" says why GitHub refused."
	case store.Unconfirmed:
		did, e.Data.Advice = "Tried to "+do, "It may or may not have happened. Plumbline will check again."
	case store.Applied:
		if intent.Reason == store.ForRepair {
			e.Data.Advice = "If the change was meant, edit the policy or ask for a waiver. " + details + " has the details."
		}
	}
	why := "changed by " + who(intent.Cause)
	if intent.Reason != store.ForRepair {
		why = "for " + string(intent.Reason)
	}
	if intent.By != "" {
		why += ", asked by " + Code(intent.By)
	}
	e.say(typeOfWrite(intent.Reason), "%s %s (%s), %s%s", did, e.place(), id, why, e.fields())
}

func typeOfWrite(reason store.Reason) policy.EventType {
	switch reason {
	case store.ForRepair:
		return policy.EventRepair
	case store.ForUpkeep:
		return policy.EventUpkeep
	case store.ForWaiver:
		return policy.EventWaiver
	case store.ForUndo:
		return policy.EventPause
	}
	return policy.EventRollout
}

// setChange fills in the write that the entry refers to, and returns its id.
func (e *Event) setChange() string {
	id := fmt.Sprintf("C%d", e.Entry.Ref)
	if c := e.Origin.Change; c != nil {
		e.Data.Change = &Change{ID: id, Action: c.Action, Reason: e.Origin.Reason, Diff: append([]plan.Difference{}, c.Diff...)}
	}
	return id
}

// fields words what a write changed, after a colon.
func (e *Event) fields() string {
	c := e.Data.Change
	switch {
	case c == nil:
		return ""
	case c.Action != plan.Update || len(c.Diff) == 0:
		return ": " + string(c.Action)
	}
	var fields []string
	for _, d := range c.Diff {
		fields = append(fields, Code(prose.Cut(d.String(), maxQuoted/namesShown)))
	}
	return ": " + prose.List(fields, namesShown)
}

func (e *Event) describeAttribution() {
	e.Data.Action = "attributed"
	switch e.Origin.Type {
	case store.Intent:
		e.say(typeOfWrite(e.Origin.Reason), "Update: %s (%s) was changed by %s", e.place(), e.setChange(), who(e.Entry.Cause))
	case store.SelectionChanged, store.RepoChanged:
		e.say(policy.EventSelection, "Update: %s was changed by %s%s",
			Code(e.Entry.Target()), who(e.Entry.Cause), quoted(e.Origin.Message))
	default:
		e.say(policy.EventDrift, "Update: %s was changed by %s", e.place(), who(e.Entry.Cause))
	}
}

func (e *Event) describeStatus() {
	entry := e.Entry
	e.Data.Action = string(entry.Status)
	var found []string
	for _, f := range entry.Findings {
		found = append(found, Code(f.Message))
	}
	for _, path := range entry.Differs {
		found = append(found, Code(path))
	}
	if len(found) == 0 && entry.Message != "" {
		found = []string{Code(entry.Message)}
	}
	details := ""
	if len(found) > 0 {
		details = ": " + prose.List(found, namesShown)
	}
	preview := fmt.Sprintf("`plumbline plan --org %s`", entry.Org)
	switch entry.Status {
	case plan.Held:
		e.say(policy.EventHold, "Held %s%s", e.place(), details)
		e.adviseRelease()
	case plan.Drifted:
		if entry.Cause.Actor != "" {
			details = ", changed by " + who(entry.Cause) + details
		}
		e.say(policy.EventDrift, "Drift from %s%s", e.place(), details)
		e.Data.Advice = "Put it right on GitHub, or change the policy. " + preview + " shows what differs."
	case plan.OK:
		e.say(policy.EventDrift, "Nothing more to report of %s", e.place())
	case plan.Waived:
		e.say(policy.EventWaiver, "Not enforcing %s%s", e.place(), details)
	case plan.Pending:
		e.say(policy.EventRollout, "Waiting for %s%s", e.place(), details)
	default:
		e.say(policy.EventDrift, "The status of %s is %s%s", e.place(), entry.Status, details)
		e.Data.Advice = preview + " says what is in the way."
	}
}

func (e *Event) adviseRelease() {
	e.Data.Advice = fmt.Sprintf("If it is meant, an admin releases it with `plumbline apply --org %s`.", e.Data.Org)
}

func (e *Event) describeException(x store.Exception) {
	what := e.place()
	if x.Rule != "" {
		what = "the rule " + Code(x.Rule) + " of " + what
	}
	because := quoted(x.Reason)
	end := fmt.Sprintf("`plumbline unwaive W%d --org %s` ends it.", x.ID, e.Data.Org)
	e.Data.Action = "started"
	switch {
	case x.Pause && !x.ClosedAt.IsZero():
		e.say(policy.EventPause, "The pause of %s has ended", what)
		e.Data.Action, e.Data.Severity = "ended", policy.SeverityHigh
	case x.Pause:
		e.say(policy.EventPause, "%s paused %s %s%s", Code(x.Asker), what, prose.Until(x.End), because)
		e.Data.Severity = policy.SeverityHigh
		e.Data.Advice = fmt.Sprintf("Drift there is not repaired meanwhile. `plumbline resume --org %s` ends the pause.", e.Data.Org)
	case !x.ClosedAt.IsZero():
		e.say(policy.EventWaiver, "Waiver W%d of %s has ended", x.ID, what)
		e.Data.Action = "ended"
	case x.Emergency:
		e.say(policy.EventWaiver, "Emergency waiver W%d of %s for %s, started by %s without approval%s",
			x.ID, what, x.Lasts, Code(x.Asker), because)
		e.Data.Severity, e.Data.Advice = policy.SeverityHigh, "Check that it was needed. "+end
	case x.Start.IsZero() && len(x.Approvers) == 0:
		e.say(policy.EventWaiver, "Waiver W%d of %s for %s, asked by %s, waits for `/plumbline approve W%[1]d`%[5]s",
			x.ID, what, x.Lasts, Code(x.Asker), because)
		e.Data.Action = "requested"
	case x.Start.IsZero():
		e.say(policy.EventWaiver, "Waiver W%d of %s is approved by %s, and waits for another `/plumbline approve W%[1]d`",
			x.ID, what, Code(strings.Join(x.Approvers, ", ")))
		e.Data.Action = "approved"
	case x.EndsSoon:
		e.say(policy.EventWaiver, "The policy's exception W%d to %s ends within a week, at %s%s",
			x.ID, what, prose.Time(x.End), because)
		e.Data.Action, e.Data.Advice = "ending", "If it is still needed, move its `until` in the policy."
	default:
		e.say(policy.EventWaiver, "Waiver W%d of %s is in force %s, asked by %s%s",
			x.ID, what, prose.Until(x.End), Code(x.Asker), because)
		if x.Declared == "" {
			e.Data.Advice = end
		}
	}
}

func (e *Event) describeAccess(c store.AccessChange) {
	target := Code(e.Entry.Target())
	switch {
	case c.Unread:
		e.say(policy.EventAccess, "Access to %s can no longer be read", target)
		e.Data.Action = "unknown"
	case c.First:
		e.say(policy.EventAccess, "Access to %s is now on record, with %s", target, prose.Count(len(c.Added), "grant"))
		e.Data.Action = Recorded
	default:
		e.say(policy.EventAccess, "Access to %s has changed: %s added, %d removed",
			target, prose.Count(len(c.Added), "grant"), len(c.Removed))
		e.Data.Action = "changed"
	}
	e.Data.Advice = fmt.Sprintf("`plumbline access --org %s` lists who can do what.", e.Data.Org)
}

func (e *Event) describeInstallation() {
	action := e.Entry.Installation.Action
	e.Data.Action, e.Data.Severity = string(action), policy.SeverityCritical
	const unprotected = "Nothing there is checked or repaired until an owner "
	var what string
	switch action {
	case store.Removed:
		what, e.Data.Advice = "removed from", unprotected+"installs it again."
	case store.Suspended:
		what, e.Data.Advice = "suspended in", unprotected+"unsuspends it."
	case store.Limited:
		what, e.Data.Advice = "limited to some repositories of", "The others are not checked until an owner gives it all of them."
		e.Data.Severity = policy.SeverityHigh
	case store.Widened:
		what, e.Data.Severity = "given all repositories of", policy.SeverityHigh
	default:
		what, e.Data.Severity = string(action)+" in", policy.SeverityHigh
	}
	e.say(policy.EventCoverage, "The App was %s %s", what, e.place())
	if e.Data.Actor != "" {
		e.Data.Summary += " by " + who(e.Entry.Cause)
	}
}

func (e *Event) describePolicy() {
	entry := e.Entry
	e.say(policy.EventPolicy, "Revision %d of the policy is in force", entry.Revision)
	e.Data.Action, e.Data.Severity = "in_force", policy.SeverityHigh
	if entry.Type == store.PolicyRejected {
		e.say(policy.EventPolicy, "The newest policy was rejected")
		e.Data.Action = "rejected"
		e.Data.Advice = "The last good one stays in force. `plumbline validate` lists what to correct."
	}
	if entry.Resource != "" {
		e.Data.Summary += ", from " + Code(entry.Resource)
	}
	e.Data.Summary += quoted(strings.Join(strings.Fields(entry.Message), " "))
}

// place names the entry's control and where that is, or without a control only the latter.
func (e *Event) place() string {
	if e.Entry.Control == "" {
		return Code(e.Entry.Target())
	}
	return Code(e.Entry.Control) + " in " + Code(e.Entry.Target())
}

func who(cause store.Cause) string {
	if cause.Actor == "" {
		return "someone not known"
	}
	return Code(cause.Actor) + " at " + cause.At.UTC().Format(time.DateTime) + " UTC"
}

// quoted returns a text after a colon, or nothing if it is empty.
func quoted(text string) string {
	if text == "" {
		return ""
	}
	return ": " + Code(text)
}

// Code quotes a text on one line, so that it is not taken for markup. Slack has no escape for a backtick.
func Code(text string) string {
	return "`" + strings.ReplaceAll(cmp.Or(prose.Cut(escape.Terminal(text), maxQuoted), "?"), "`", "'") + "`"
}
