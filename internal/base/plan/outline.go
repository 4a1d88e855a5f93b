package plan

import (
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/policy"
)

// Item is one change or finding of an org, with all the repositories that share it. No text in it is escaped.
type Item struct {
	Control string
	// Part and Action are a change's. A finding has neither.
	Part   string
	Action Action
	Status Status
	// Severity is empty unless the item needs attention.
	Severity policy.Severity
	// Repos is empty when the item concerns the org itself.
	Repos []string
	// Message is a finding's, or says why a change waits.
	Message   string
	Link      string
	Qualities []string
	Warnings  []string
	Lines     []Line
}

// Line is one line of a change's differences. Its Sign is "+", "-" or "~".
type Line struct {
	Sign   string
	Nested bool
	Text   string
}

// Outline returns the changes and findings of one org's plan, the worst first, for a rendering of the caller's own.
func (f *Folded) Outline() []Item {
	var items []Item
	for _, g := range f.changes.list {
		c := g.item
		item := Item{
			Control: c.Control, Part: c.Part, Action: c.Action, Status: Drifted,
			Repos: reposOf(g.places), Qualities: c.qualities(), Warnings: c.Warnings,
		}
		if r := g.restatement; r.Restates {
			item.Status, item.Message = r.Status, r.Message
		}
		if c.Hold != "" && c.Mode != "report" && item.Status != Held {
			item.Status, item.Message = Held, strings.TrimSuffix(c.Hold, ".")+"."
		}
		item.Lines, item.Severity = c.Lines(), Finding{Status: item.Status, Severity: c.Severity}.Urgency()
		items = append(items, item)
	}
	for _, g := range f.shownFindings() {
		items = append(items, Item{
			Control: g.item.Control, Status: g.item.Status, Repos: reposOf(g.places), Message: g.item.Message, Link: g.item.Link,
			Severity: g.item.Urgency(),
		})
	}
	slices.SortStableFunc(items, func(a, b Item) int { return b.Severity.Compare(a.Severity) })
	return items
}

// Lines shows the change's differences, and of a long list only the entries that come and go.
func (c Change) Lines() []Line {
	var lines []Line
	for _, l := range c.lines() {
		lines = append(lines, Line{Sign: string(l.sign), Nested: l.nested, Text: l.text})
	}
	return lines
}

func reposOf(places []Place) (repos []string) {
	for _, place := range places {
		if place.Repo != "" {
			repos = append(repos, place.Repo)
		}
	}
	return repos
}
