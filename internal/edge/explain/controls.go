package explain

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/edge/standing"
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
	reader := standing.Reader{Store: x.Store, Kinds: x.Kinds}
	org, err := reader.Org(ctx, x.org)
	if err != nil {
		return err
	}
	statuses, statusErr := reader.InRepo(ctx, org, x.repo.ID)
	controls, controlsErr := x.Store.Controls(ctx, x.org.ID)
	recorded, coverageErr := x.Store.CoverageOf(ctx, x.org.ID, x.repo.ID)
	inOrg, orgErr := x.Store.StatesAt(ctx, x.org.ID, 0)
	inRepo, repoErr := x.Store.StatesAt(ctx, x.org.ID, x.repo.ID)
	open, openErr := x.Store.CheckedExceptions(ctx, x.org.ID)
	if err := errors.Join(statusErr, controlsErr, coverageErr, orgErr, repoErr, openErr); err != nil {
		return err
	}
	x.states, x.controls = append(inOrg, inRepo...), map[string]store.Control{}
	for _, c := range controls {
		x.controls[c.ID] = c
	}
	isRecorded := len(recorded) > 0
	if !isRecorded {
		recorded = x.workOutCoverage(controls)
	}
	x.abouts = store.AboutsOf(x.Kinds, controls)
	for _, c := range controls {
		coverage, covers := x.coverageBy(c, recorded)
		if !covers {
			continue
		}
		about := x.abouts.Of(c.ID)
		shown := Control{
			Control: c.ID, Status: statusOf(coverage, statuses[c.ID]), Mode: c.Latest().Mode, Severity: about.Severity,
			Because: coverage.Why, Position: positionOf(x.locate(declaredID(c), "")), Why: about.Why, Ask: x.askAbout(c),
		}
		if !isRecorded && x.awaitsFirstRead(c) {
			shown.Status = shown.Status.Worst(plan.Checking)
		}
		shown.Notes = slices.Concat(x.notesOn(c, shown.Status), x.exceptionsTo(c, open))
		if coverage.State != store.Unsupported {
			shown.Exception = x.exceptionTo(c, "")
		}
		x.answer.Controls, x.answer.Status = append(x.answer.Controls, shown), x.answer.Status.Worst(shown.Status)
	}
	slices.SortStableFunc(x.answer.Controls, worstFirst)
	if x.org.PolledAt.IsZero() && len(controls) == 0 {
		x.answer.Status = x.answer.Status.Worst(plan.Checking)
		x.unknown("Plumbline has not read this org yet, so its controls are not known")
	}
	if x.org.Selected && !isRecorded {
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

// selects reports whether a control is in force, and chooses among the repositories.
func (x *explaining) selects(c store.Control) bool {
	kind := x.Kinds.Kind(c.Kind)
	return kind != nil && c.Accepted != nil && c.Latest().Mode != policy.Off && kind.Selection(c.Accepted.Spec) != nil
}

// workOutCoverage stands in for the record while that lacks the repository, as it does one that has just been made.
func (x *explaining) workOutCoverage(controls []store.Control) (all []store.Coverage) {
	for _, c := range controls {
		if !x.selects(c) || c.Accepted.Removed || c.TrialOf != "" || x.repo.Archived {
			continue
		}
		inOrg, _ := x.state(c.ID, 0)
		covered, why, err := x.Kinds.Kind(c.Kind).Explain(c.Accepted.Spec, inOrg.Memory)(x.repo)
		coverage := store.Coverage{Control: c.ID, State: store.Unselected, Why: why}
		if err != nil {
			coverage.State, coverage.Why = store.CoverageUnknown, "Plumbline cannot tell yet whether the control selects it"
		} else if covered {
			coverage.State = store.Covered
		}
		all = append(all, coverage)
	}
	return all
}

// awaitsFirstRead reports whether a control works on each repository, and has not come to this one.
func (x *explaining) awaitsFirstRead(c store.Control) bool {
	inOrg, _ := x.state(c.ID, 0)
	_, hasState := x.state(c.ID, x.repo.ID)
	return inOrg.AsksForRepos() && !hasState
}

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
	case coverage.State == "" && !x.selects(c):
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
func (x *explaining) notesOn(c store.Control, status plan.Status) (notes []string) {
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
	if len(notes) == 0 && slices.Contains([]plan.Status{plan.Drifted, plan.Held, plan.Unknown, plan.Unsupported}, status) {
		notes = append(notes, "The cause is at the org's level. Its owners can see it on the org's page of the dashboard.")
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

// exceptionsTo words the open waivers and pauses of a control here. The reason for one of the whole org is not given.
func (x *explaining) exceptionsTo(c store.Control, open []store.Exception) (notes []string) {
	for _, e := range open {
		hasRunOut := !e.Start.IsZero() && !e.InForce(time.Now())
		if e.Repo != 0 && e.Repo != x.repo.ID || e.Control != "" && !c.Answers(e.Control) || hasRunOut {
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
