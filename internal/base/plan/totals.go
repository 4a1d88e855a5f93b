package plan

import (
	"fmt"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/prose"
)

// Totals counts what a plan holds.
type Totals struct {
	Create int `json:"create"`
	Update int `json:"update"`
	Delete int `json:"delete"`
	// Orgs counts the organizations that have a change.
	Orgs int `json:"orgs"`
	// Held and Reported count the changes that wait for an admin, and those that report mode never makes.
	Held     int `json:"held"`
	Reported int `json:"reported"`
	Subjects int `json:"subjects"`
	// Findings leaves out notes, and findings that only restate a change.
	Findings map[Status]int `json:"findings"`
	// Severities counts the changes, and those of Findings that need attention.
	Severities Severities `json:"severities,omitempty"`
}

// Changes counts the changes of every kind.
func (t Totals) Changes() int { return t.Create + t.Update + t.Delete }

func (t *Totals) addChanges(c Change, count int) {
	switch c.Action {
	case Create:
		t.Create += count
	case Update:
		t.Update += count
	case Delete:
		t.Delete += count
	}
	if c.Mode == "report" {
		t.Reported += count
	} else if c.Hold != "" {
		t.Held += count
	}
}

// Totals counts the plan's changes and findings.
func (p *Plan) Totals() Totals { return p.Fold().Totals() }

// Totals counts the plan's changes and findings.
func (f *Folded) Totals() Totals {
	totals := Totals{Findings: map[Status]int{}}
	orgs := map[string]bool{}
	for _, g := range f.changes.list {
		totals.addChanges(g.item, len(g.places))
		totals.Severities.Add(g.item.Severity, len(g.places))
		for _, places := range g.byOrg() {
			orgs[places[0].Org] = true
		}
	}
	totals.Orgs = len(orgs)
	for _, g := range f.subjects.list {
		totals.Subjects += len(g.places)
	}
	for _, g := range f.shownFindings() {
		if g.item.Status != OK {
			totals.Findings[g.item.Status] += len(g.places)
		}
		totals.Severities.Add(g.item.Urgency(), len(g.places))
	}
	return totals
}

// Summary says in one line what the plan holds.
func (p *Plan) Summary() string { return p.Fold().Summary() }

// Summary says in one line what the plan holds.
func (f *Folded) Summary() string {
	t := f.Totals()
	if len(f.changes.list) == 0 {
		if t.Subjects+len(t.Findings) == 0 {
			return "No changes. Everything is in line with the policy."
		}
		return "No changes." + t.extraCounts()
	}
	return fmt.Sprintf("Plan: %s to create, %s to update, %s to delete, in %s.%s",
		prose.Number(t.Create), prose.Number(t.Update), prose.Number(t.Delete), prose.Count(t.Orgs, "organization"), t.extraCounts())
}

func (t Totals) extraCounts() string {
	var out strings.Builder
	if t.Held > 0 {
		fmt.Fprintf(&out, " %s held.", prose.Count(t.Held, "change"))
	}
	if t.Reported > 0 {
		fmt.Fprintf(&out, " %s only reported.", prose.Count(t.Reported, "change"))
	}
	if t.Subjects > 0 {
		fmt.Fprintf(&out, " %s affected.", prose.Count(t.Subjects, "OIDC subject"))
	}
	var findings []string
	for _, status := range slices.Backward(Statuses()) {
		if n := t.Findings[status]; n > 0 {
			findings = append(findings, prose.Number(n)+" "+string(status))
		}
	}
	if findings != nil {
		fmt.Fprintf(&out, " Findings: %s.", strings.Join(findings, ", "))
	}
	if sentence := t.Severities.Sentence(); sentence != "" {
		out.WriteString(" " + sentence)
	}
	return out.String()
}
