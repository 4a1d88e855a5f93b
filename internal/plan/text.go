package plan

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/plain"
)

// namesShown is how many places are named before the rest are only counted.
const namesShown = 8

// TextOptions says how to show a plan in a terminal.
type TextOptions struct {
	Color plain.Color
	// All names every repository that shares a change or a finding, and says what a change to an org reaches.
	All bool
}

// Text shows the plan org by org, and ends with its summary.
func (p *Plan) Text(options TextOptions) string {
	return p.Details(options) + options.Color.Paint(plain.Bold, p.Summary()) + "\n"
}

// Details is [Plan.Text] without the summary. It is empty when there is nothing to show.
func (p *Plan) Details(options TextOptions) string {
	t := &text{TextOptions: options}
	shown := p.shown()
	orgs := shown.byOrg()
	for _, org := range slices.Sorted(maps.Keys(orgs)) {
		t.line(0, t.Color.Paint(plain.Bold, org))
		for _, g := range groupChanges(orgs[org].Changes) {
			t.change(g)
		}
		t.subjects(orgs[org].Subjects)
		for _, g := range groupFindings(orgs[org].Findings) {
			t.finding(g)
		}
	}
	return t.out.String()
}

type text struct {
	TextOptions
	out strings.Builder
}

func (t *text) line(indent int, parts ...string) {
	parts = slices.DeleteFunc(parts, func(part string) bool { return part == "" })
	t.out.WriteString(strings.Repeat(" ", indent) + strings.Join(parts, " ") + "\n")
}

func (t *text) change(g group[Change]) {
	c := g.item
	sign := map[Action]byte{Create: '+', Update: '~', Delete: '-'}[c.Action]
	var qualities string
	if all := c.qualities(); all != nil {
		qualities = "[" + strings.Join(all, ", ") + "]"
	}
	t.line(2, t.Color.Paint(signStyle(sign), fmt.Sprintf("%c %s", sign, c.Action)), t.Color.Paint(plain.Bold, c.title()),
		t.where(g.places), t.Color.Paint(plain.Dim, qualities))
	t.repositories(g.places)
	t.reach(g)
	if c.Hold != "" {
		t.line(6, t.Color.Paint(plain.Magenta, "Held: "+c.Hold))
	}
	for _, warning := range c.Warnings {
		t.line(6, t.Color.Paint(plain.Red, "Warning: "+warning))
	}
	for _, l := range c.lines() {
		indent := 6
		if l.nested {
			indent = 10
		}
		t.line(indent, t.Color.Paint(signStyle(l.sign), string(l.sign)), plain.Terminal(l.text))
	}
	t.line(0)
}

func (t *text) reach(g group[Change]) {
	if !t.All {
		return
	}
	if said := describeReach(g.inOrgs, math.MaxInt32, func(place Place) string { return place.Repo }); said != "" {
		t.line(6, t.Color.Paint(plain.Dim, said))
	}
}

// subjects leaves none out: each may lock a repository out of a cloud role.
func (t *text) subjects(subjects []SubjectChange) {
	if len(subjects) == 0 {
		return
	}
	t.line(2, t.Color.Paint(plain.Red, "! The OIDC subject changes in "+plain.Count(len(subjects), "repository")+"."),
		"Cloud roles must trust the new one first.")
	for _, s := range subjects {
		t.line(6, t.Color.Paint(plain.Bold, s.Repo))
		t.line(8, t.Color.Paint(plain.Red, "-"), plain.Terminal(s.Before))
		t.line(8, t.Color.Paint(plain.Green, "+"), plain.Terminal(s.After))
	}
	t.line(0)
}

func (t *text) finding(g group[Finding]) {
	f := g.item
	style := map[Status]plain.Style{Unknown: plain.Red, Held: plain.Magenta, Drifted: plain.Yellow}[f.Status]
	t.line(2, t.Color.Paint(cmp.Or(style, plain.Cyan), "• "+f.Status.label()), t.Color.Paint(plain.Bold, f.Control), t.where(g.places))
	t.repositories(g.places)
	if f.Message != "" {
		t.line(6, plain.Terminal(f.Message))
	}
	if f.Link != "" {
		t.line(6, plain.Terminal(f.Link))
	}
	t.line(0)
}

func (t *text) where(places []Place) string {
	switch {
	case places[0].Repo == "":
		return ""
	case len(places) == 1:
		return "in " + plain.Terminal(places[0].Repo)
	}
	return "in " + plain.Count(len(places), "repository")
}

func (t *text) repositories(places []Place) {
	if len(places) == 1 || places[0].Repo == "" {
		return
	}
	var names []string
	for _, place := range places {
		names = append(names, place.Repo)
	}
	if !t.All {
		t.line(6, t.Color.Paint(plain.Dim, plain.List(names, namesShown)))
		return
	}
	for row := range slices.Chunk(names, namesShown) {
		t.line(6, t.Color.Paint(plain.Dim, strings.Join(row, ", ")))
	}
}

func signStyle(sign byte) plain.Style {
	switch sign {
	case '+':
		return plain.Green
	case '-':
		return plain.Red
	}
	return plain.Yellow
}
