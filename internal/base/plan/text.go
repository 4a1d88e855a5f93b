package plan

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/policy"
)

const (
	// namesShown is how many places are named before the rest are only counted.
	namesShown = 8
	// warningsShown is how many of one change's warnings are shown, and subjectsShown how many examples of one pattern.
	warningsShown = 10
	subjectsShown = 12
)

// TextOptions says how to show a plan in a terminal.
type TextOptions struct {
	Color escape.Color
	// All leaves nothing out, names every repository that shares an item, and says what a change to an org reaches.
	All bool
	// AnyLength shows every distinct change and finding whole. Unlike All, it still names only the first few places.
	AnyLength bool
	// Describe, if set, words what sets some repositories of one org apart, such as "all but tier=sandbox". It may return "".
	Describe func([]Place) string
}

// Text is [Folded.Text].
func (p *Plan) Text(options TextOptions) string { return p.Fold().Text(options) }

// Text shows a table of the orgs if there are several, then the details, and ends with the summary.
func (f *Folded) Text(options TextOptions) string {
	t := text{options}
	table := t.orgTable(f)
	return joinLines(table) + t.details(f, mostLines-len(table)) + t.Color.Paint(escape.Bold, f.Summary()) + "\n"
}

// Details is [Folded.Text] without the table and the summary. It is empty when there is nothing to show.
func (p *Plan) Details(options TextOptions) string { return text{options}.details(p.Fold(), mostLines) }

type text struct{ TextOptions }

// details shows what several orgs share, and each org's own. The worst comes first, among those parts and within each.
func (t text) details(f *Folded, room int) string {
	var blocks []*block
	for _, g := range f.changes.list {
		blocks = append(blocks, t.change(g))
	}
	blocks = append(blocks, t.people(&f.roles)...)
	for _, g := range f.subjects.list {
		blocks = append(blocks, t.subjects(g))
	}
	if changes := len(f.changes.list); changes > 0 {
		// People and subjects sum up the changes, so they follow the last of those.
		for _, b := range blocks[changes:] {
			b.severity = blocks[changes-1].severity
		}
	}
	for _, g := range f.shownFindings() {
		blocks = append(blocks, t.finding(g))
	}
	worst := map[string]policy.Severity{}
	for _, b := range blocks {
		worst[b.org] = worst[b.org].Worst(b.severity)
	}
	slices.SortStableFunc(blocks, func(a, b *block) int {
		return cmp.Or(worst[b.org].Compare(worst[a.org]), cmp.Compare(a.org, b.org), b.severity.Compare(a.severity))
	})
	bodyLines, hidden := math.MaxInt32, tally{}
	if !t.All && !t.AnyLength {
		blocks, bodyLines, hidden = fitBlocks(blocks, room)
	}
	var lines []string
	for i, b := range blocks {
		if i == 0 || b.org != blocks[i-1].org {
			lines = append(lines, t.Color.Paint(escape.Bold, cmp.Or(b.org, "In several organizations")))
		}
		lines = append(append(lines, b.lines(bodyLines)...), "")
	}
	if hidden != (tally{}) {
		lines = append(lines, t.Color.Paint(escape.Yellow, "Not shown: "+hidden.String()+"."),
			"`--all` shows everything; `--org`, `--repo` and `--control` narrow the plan.", "")
	}
	return joinLines(lines)
}

func joinLines(lines []string) string {
	if len(lines) == 0 {
		return ""
	}
	return strings.Join(lines, "\n") + "\n"
}

func indented(indent int, parts ...string) string {
	return strings.Repeat(" ", indent) + strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), " ")
}

// newBlock starts a block with a title, the places that have it, and perhaps a remark.
func (t text) newBlock(orgs [][]Place, title, remark string) *block {
	where, lines := t.where(orgs)
	b := &block{head: append([]string{indented(2, title, where, remark)}, lines...), step: 1}
	if len(orgs) == 1 {
		b.org = orgs[0][0].Org
	}
	return b
}

// rate gives a block its severity, and ends its title with that.
func (t text) rate(b *block, severity policy.Severity) {
	style := escape.Dim
	if severity == policy.SeverityCritical {
		style = escape.Red
	}
	if b.severity = severity; severity != "" {
		b.head[0] += t.Color.Paint(style, severityNote(severity))
	}
}

func (t text) change(g *group[Change]) *block {
	c, count := g.item, len(g.places)
	sign := map[Action]byte{Create: '+', Update: '~', Delete: '-'}[c.Action]
	var qualities string
	if all := c.qualities(); all != nil {
		qualities = "[" + strings.Join(all, ", ") + "]"
	}
	action := t.Color.Paint(signStyle(sign), fmt.Sprintf("%c %s", sign, c.Action))
	b := t.newBlock(g.byOrg(), action+" "+t.Color.Paint(escape.Bold, c.title()), t.Color.Paint(escape.Dim, qualities))
	t.rate(b, c.Severity)
	b.counts, b.topic = tallyOf(c, count), string(c.Action)+" "+c.Control
	if t.All {
		b.head = append(b.head, t.reach(g)...)
	}
	if c.Hold != "" {
		b.head = append(b.head, indented(6, t.Color.Paint(escape.Magenta, "Held: "+c.Hold)))
	}
	for i, warning := range c.Warnings {
		if i == warningsShown && !t.All && !t.AnyLength {
			more := "… and " + prose.Count(len(c.Warnings)-i, "more warning") + "; `--all` shows them"
			b.head = append(b.head, indented(6, t.Color.Paint(escape.Red, more)))
			break
		}
		b.head = append(b.head, indented(6, t.Color.Paint(escape.Red, "Warning: "+warning)))
	}
	for _, l := range c.lines() {
		indent := 6
		if l.nested {
			indent = 10
		}
		b.body = append(b.body, indented(indent, t.Color.Paint(signStyle(l.sign), string(l.sign)), escape.Terminal(l.text)))
	}
	b.length, b.noun = len(b.body), "more line"
	return b
}

func (t text) reach(g *group[Change]) []string {
	name := func(place Place) string { return place.Repo }
	if len(g.inOrgs) > 1 {
		name = Place.Target
	}
	if said := describeReach(g.inOrgs, math.MaxInt32, name); said != "" {
		return []string{indented(6, t.Color.Paint(escape.Dim, said))}
	}
	return nil
}

// subjects shows a pattern of subjects in each repository, or in one if there are many.
func (t text) subjects(g *group[subjectPattern]) *block {
	orgs, examples := g.byOrg(), g.places
	title := t.Color.Paint(escape.Red, "! The OIDC subject changes")
	b := t.newBlock(orgs, title, "")
	const advice = "Cloud roles must trust the new one first."
	if t.All || len(examples) <= subjectsShown {
		b.head = []string{indented(2, title, "in "+prose.Count(len(examples), "repository")+".", advice)}
	} else {
		b.head, examples = append(b.head, indented(6, advice)), examples[:1]
	}
	for _, place := range examples {
		s, name := g.item.in(place), place.Repo
		if len(orgs) > 1 {
			name = place.Target()
		}
		b.body = append(b.body, indented(6, t.Color.Paint(escape.Bold, name)),
			indented(8, t.Color.Paint(escape.Red, "-"), escape.Terminal(s.Before)),
			indented(8, t.Color.Paint(escape.Green, "+"), escape.Terminal(s.After)))
	}
	b.counts.subjects, b.length, b.step, b.noun = len(g.places), len(g.places), 3, "similar subject"
	return b
}

func (t text) finding(g *group[Finding]) *block {
	f := g.item
	style := map[Status]escape.Style{Unknown: escape.Red, Held: escape.Magenta, Drifted: escape.Yellow}[f.Status]
	status := t.Color.Paint(cmp.Or(style, escape.Cyan), "• "+f.Status.label())
	b := t.newBlock(g.byOrg(), status+" "+t.Color.Paint(escape.Bold, f.Control), "")
	t.rate(b, f.Urgency())
	for _, said := range []string{f.Message, f.Link} {
		if said != "" {
			b.head = append(b.head, indented(6, escape.Terminal(said)))
		}
	}
	b.counts.findings, b.topic = len(g.places), string(f.Status)+" "+f.Control
	if f.Status == Unknown {
		b.counts.unknown = len(g.places)
	}
	return b
}

// where words an item's places, given by org: briefly for its title, and in more detail for the lines below that.
func (t text) where(orgs [][]Place) (brief string, lines []string) {
	first, inOrgs := orgs[0], prose.Count(len(orgs), "organization")
	switch {
	case first[0].Repo == "" && len(orgs) == 1:
		return "", nil
	case first[0].Repo == "":
		var names []string
		for _, places := range orgs {
			names = append(names, places[0].Org)
		}
		return "in " + inOrgs, t.names(6, names)
	case len(orgs) == 1 && len(first) == 1:
		return "in " + escape.Terminal(first[0].Repo), nil
	case len(orgs) == 1:
		brief = "in " + prose.Count(len(first), "repository")
		if description := t.describe(first); description != "" {
			return brief + ": " + escape.Terminal(description), nil
		}
		return brief, t.names(6, reposOf(first))
	}
	var targets []string
	repos := 0
	for _, places := range orgs {
		repos, targets = repos+len(places), append(targets, places[0].Target())
	}
	brief = "in " + prose.Count(repos, "repository") + " of " + inOrgs
	if repos == len(orgs) {
		// With one repository in each org, their full names say it all.
		return brief, t.names(6, targets)
	}
	for i, places := range orgs {
		label := places[0].Org + ", " + prose.Count(len(places), "repository") + ":"
		switch {
		case t.All:
			lines = append(append(lines, indented(6, t.Color.Paint(escape.Dim, label))), t.names(8, reposOf(places))...)
		case i < namesShown:
			which := cmp.Or(t.describe(places), prose.List(reposOf(places), namesShown))
			lines = append(lines, indented(6, t.Color.Paint(escape.Dim, label+" "+which)))
		case i == namesShown:
			lines = append(lines, indented(6, t.Color.Paint(escape.Dim, "… and "+prose.Count(len(orgs)-i, "more organization"))))
		}
	}
	return brief, lines
}

// describe returns "" if the repositories are to be named.
func (t text) describe(places []Place) string {
	if t.All || t.Describe == nil || len(places) <= namesShown+1 {
		return ""
	}
	return t.Describe(places)
}

func (t text) names(indent int, names []string) (lines []string) {
	if !t.All {
		return []string{indented(indent, t.Color.Paint(escape.Dim, prose.List(names, namesShown)))}
	}
	for row := range slices.Chunk(names, namesShown) {
		lines = append(lines, indented(indent, t.Color.Paint(escape.Dim, strings.Join(row, ", "))))
	}
	return lines
}

func signStyle(sign byte) escape.Style {
	switch sign {
	case '+':
		return escape.Green
	case '-':
		return escape.Red
	}
	return escape.Yellow
}
