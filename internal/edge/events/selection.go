package events

import (
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

func (e *Event) describeSelection() {
	var change store.SelectionChange
	if e.Entry.Selection != nil {
		change = *e.Entry.Selection
	}
	repos, control := Code(e.Entry.Target()), Code(e.Entry.Control)
	if len(change.Repos) > 0 {
		repos = prose.Count(len(change.Repos), "repository") + " of " + repos + someOf(change)
	}
	switch {
	case change.Origin == store.FromStart:
		e.say(policy.EventSelection, "The record of %s begins with %s as %s", control, repos, change.State)
		e.Data.Action = Recorded
	case change.State == store.Covered:
		e.say(policy.EventSelection, "%s entered %s", repos, control)
		e.Data.Action = "entered"
	case change.State == store.CoverageUnknown:
		e.say(policy.EventSelection, "It is not known whether %s covers %s", control, repos)
		e.Data.Action = "unknown"
	case change.Was == store.Covered:
		e.say(policy.EventSelection, "%s left %s", repos, control)
		e.Data.Action, e.Data.Advice = "left", "If that was not meant, put it back."
		if change.State == store.Unsupported {
			e.Data.Advice = "GitHub does not offer the control there. Upgrade the org's plan, or accept the gap in the policy."
		}
		if e.Entry.Repo != "" && change.State != store.Absent {
			e.Data.Advice += " `plumbline explain " + e.Entry.Target() + "` shows what still applies."
		}
	default:
		e.say(policy.EventSelection, "%s does not cover %s", control, repos)
		e.Data.Action = "uncovered"
	}
	e.addActor()
	e.Data.Summary += quoted(e.Entry.Message)
}

// someOf names the first of several repositories, in brackets.
func someOf(change store.SelectionChange) string {
	var names []string
	for _, name := range change.Names[:min(len(change.Names), namesShown)] {
		names = append(names, Code(name))
	}
	switch {
	case len(names) == 0:
		return ""
	case len(names) < len(change.Repos):
		names = append(names, "…")
	}
	return " (" + strings.Join(names, ", ") + ")"
}

func (e *Event) describeRepo(change store.RepoChange) {
	e.Data.Action, e.Data.Severity = string(change.Action), policy.SeverityLow
	what := "has changed"
	switch change.Action {
	case store.RepoListed:
		what, e.Data.Action = "has "+prose.Count(len(change.Listed), "more repository")+" on record", Recorded
	case store.RepoArrived:
		what = "is new in the org"
	case store.RepoRenamed:
		what = "has a new name"
	case store.RepoPublicized:
		what, e.Data.Severity = "was made public", policy.SeverityCritical
		e.Data.Advice = "If that was not meant, make it private again, and rotate any secret in it."
	case store.RepoDeparted:
		what, e.Data.Severity = "was deleted or transferred", policy.SeverityMedium
		e.Data.Advice = "If that was not meant, the org's audit log says where it went."
	case store.RepoHidden:
		what, e.Data.Severity = "was hidden from the App", policy.SeverityHigh
		e.Data.Advice = "It is not checked until an owner adds it to the App's installation again."
	}
	e.say(policy.EventSelection, "%s %s", Code(e.Entry.Target()), what)
	e.addActor()
	if change.Action != store.RepoPublicized { // whose message says the same again
		e.Data.Summary += quoted(e.Entry.Message)
	}
}

// addActor adds to the summary who made the change, if that is known.
func (e *Event) addActor() {
	if e.Entry.Cause.Actor != "" {
		e.Data.Summary += ", by " + who(e.Entry.Cause)
	}
}
