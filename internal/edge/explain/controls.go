package explain

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// Control is one control that covers the repository.
type Control struct {
	Control  string          `json:"control"`
	Status   plan.Status     `json:"status"`
	Mode     policy.Mode     `json:"mode"`
	Severity policy.Severity `json:"severity"`
	// Because says in a clause why the control selects the repository.
	Because string `json:"because"`
	Position
	// Why is the policy's reason for the control, and Ask says whom to ask about it.
	Why string `json:"why,omitempty"`
	Ask string `json:"ask"`
	// Notes say what was found here, and which waivers and pauses are open.
	Notes []string `json:"notes,omitempty"`
	// Exception is nil where none would do anything.
	Exception *Exception `json:"exception,omitempty"`
}

func (x *explaining) addControls(ctx context.Context) error {
	open, err := x.Store.CheckedExceptions(ctx, x.org.ID)
	if err != nil {
		return err
	}
	open = slices.DeleteFunc(open, func(e store.Exception) bool {
		return e.Repo != 0 && e.Repo != x.repo.ID || !e.Start.IsZero() && !e.InForce(time.Now())
	})
	var found findings
	if x.Policy != nil {
		found, err = x.compareNow(ctx, open)
	} else {
		found, err = x.readStored(ctx)
	}
	if err != nil {
		return err
	}
	x.controls = map[string]store.Control{}
	for _, c := range found.controls {
		x.controls[c.ID] = c
		coverage, covers := x.coverageBy(c, found.coverage)
		if !covers {
			continue
		}
		about := x.abouts.Of(c.ID)
		shown := Control{
			Control: c.ID, Status: statusOf(coverage, found.statuses[c.ID]), Mode: c.Latest().Mode, Severity: about.Severity,
			Because: coverage.Why, Position: positionOf(x.locate(declaredID(c), "")), Why: about.Why, Ask: x.askAbout(c),
		}
		shown.Notes = slices.Concat(x.notesOn(c), x.exceptionsTo(c, open))
		if coverage.State != store.Unsupported {
			shown.Exception = x.exceptionTo(c, "")
		}
		x.answer.Controls, x.answer.Status = append(x.answer.Controls, shown), x.answer.Status.Worst(shown.Status)
	}
	slices.SortStableFunc(x.answer.Controls, worstFirst)
	if x.org.Selected && !found.isRecorded {
		x.unknown("The App is installed on selected repositories only. If this is not one of them, Plumbline does not work on it")
	}
	// A repository that nothing covers is not in line with anything.
	x.answer.Status = cmp.Or(x.answer.Status, plan.Off)
	return nil
}

func (x *explaining) askAbout(c store.Control) string {
	if c.Latest().Delegated {
		return cmp.Or(x.abouts.Of(c.ID).Ask, whoCanChange(control.OfOrg))
	}
	return cmp.Or(x.abouts.Of(c.ID).Ask, x.admins)
}

// declaredID returns the id under which the policy states a control, and under which it is waived.
func declaredID(c store.Control) string { return cmp.Or(c.TrialOf, c.ID) }

func (x *explaining) state(id string, repo int64) (store.State, bool) {
	i := slices.IndexFunc(x.states, func(s store.State) bool { return s.Control == id && s.Repo == repo })
	if i < 0 {
		return store.State{}, false
	}
	return x.states[i], true
}

// coverageBy goes by the record. A control that the record leaves out still counts if it has found something here, as
// one does that looks at every repository, or whose held version would change this one.
func (x *explaining) coverageBy(c store.Control, recorded []store.Coverage) (coverage store.Coverage, covers bool) {
	if i := slices.IndexFunc(recorded, func(r store.Coverage) bool { return r.Control == c.ID }); i >= 0 {
		coverage = recorded[i]
	}
	if slices.Contains([]store.CoverageState{store.Covered, store.CoverageUnknown, store.Unsupported}, coverage.State) {
		return coverage, true
	}
	state, hasState := x.state(c.ID, x.repo.ID)
	switch found := state.Shown(); {
	case !hasState || c.Latest().Mode == policy.Off || x.repo.Archived:
		return coverage, false
	case x.Kinds.Kind(c.Kind).Selection(c.Latest().Spec) == nil:
		coverage.Why = "the control looks at every repository"
	case found.Status() == plan.OK:
		return coverage, false
	case c.Candidate != nil:
		coverage.Why = "a change to the policy that is not in force yet concerns it"
	default:
		// The record's reason against a repository can list others.
		coverage.Why = "the control does not cover it, but has found something here"
	}
	return coverage, true
}

func statusOf(coverage store.Coverage, found plan.Status) plan.Status {
	switch coverage.State {
	case store.CoverageUnknown:
		return plan.Unknown
	case store.Unsupported:
		return found.Worst(plan.Unsupported)
	}
	return cmp.Or(found, plan.Checking)
}

func worstFirst(a, b Control) int {
	order := plan.Statuses()
	return cmp.Or(cmp.Compare(slices.Index(order, b.Status), slices.Index(order, a.Status)), b.Severity.Compare(a.Severity))
}

// notesOn words what a control has found in the repository. What it found in the org, or holds there, can name other
// repositories, and is only mentioned.
func (x *explaining) notesOn(c store.Control) (notes []string) {
	state, _ := x.state(c.ID, x.repo.ID)
	found := state.Shown()
	for _, change := range found.Changes {
		notes = append(notes, describeChange(change))
	}
	for _, finding := range found.Findings {
		if finding.Message != "" && (!finding.Restates || len(found.Changes) == 0) {
			notes = append(notes, finding.Message)
		}
	}
	if c.Hold != "" {
		notes = append(notes, "Its newest version waits for `apply` from "+x.admins+".")
	}
	inOrg, _ := x.state(c.ID, 0)
	if ofOrg := statusIn(c, inOrg); len(notes) == 0 && (ofOrg.NeedsAttention() || ofOrg == plan.Unsupported) {
		notes = append(notes, "The cause is at the org's level. Its owners can see it with `plumbline plan`, or on the dashboard.")
	}
	if level, _ := x.Kinds.Kind(c.Kind).Enforcement(c.Latest().Spec); level != "" && level != "active" {
		notes = append(notes, "The policy sets its enforcement to `"+level+"`, in which it blocks nothing.")
	}
	switch {
	case c.Latest().Delegated:
		notes = append(notes, "The org has added this control, so the central policy has no line for it.")
	case c.Latest().Removed:
		notes = append(notes, "This control has left the policy, and is being removed.")
	case c.Candidate != nil:
		notes = append(notes, "Its newest version is not in force everywhere yet. The lines given are that version's.")
	}
	return notes
}

const fieldsNamed = 8

func describeChange(change plan.Change) string {
	if change.Action != plan.Update || len(change.Diff) == 0 {
		return fmt.Sprintf("The policy would %s %s here.", change.Action, cmp.Or(change.Part, "this"))
	}
	var fields []string
	for _, d := range change.Diff {
		field := "`" + d.Path + "`"
		if isShort(d.Before) && isShort(d.After) {
			field += fmt.Sprintf(" (%s on GitHub, %s in the policy)", display(d.Before), display(d.After))
		}
		fields = append(fields, field)
	}
	return "GitHub differs from the policy in " + prose.List(fields, fieldsNamed) + "."
}

func isShort(value any) bool {
	switch value := value.(type) {
	case bool, float64:
		return true
	case string:
		return value != "" && len(value) <= 40
	}
	return false
}

func concerns(e store.Exception, c store.Control) bool {
	return e.Control == "" || c.Answers(e.Control)
}

// exceptionsTo words the open waivers and pauses of a control here. The reason for one of the whole org is not given.
func (x *explaining) exceptionsTo(c store.Control, open []store.Exception) (notes []string) {
	for _, e := range open {
		if !concerns(e, c) {
			continue
		}
		words := []string{fmt.Sprintf("Waiver W%d", e.ID)}
		if e.Pause {
			words[0] = "A pause"
		}
		if e.Rule != "" {
			words = append(words, "of `"+e.Rule+"`")
		}
		if e.Repo == 0 {
			words = append(words, "for the whole org")
		}
		switch {
		case e.Start.IsZero():
			words = append(words, "waits for approval.")
		case e.Unlifted != "":
			words = append(words, "has started, but has not taken effect.")
		default:
			words = append(words, "lasts "+prose.Until(e.End)+".")
		}
		if e.Repo != 0 && e.Reason != "" {
			words = append(words, fmt.Sprintf("The reason given is %q.", prose.Cut(e.Reason, 200)))
		}
		notes = append(notes, strings.Join(words, " "))
	}
	return notes
}
