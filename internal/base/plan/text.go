package plan

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/prose"
)

// namesShown is how many places are named before the rest are only counted.
const namesShown = 8

// TextOptions says how to show a plan in a terminal.
type TextOptions struct {
	Color escape.Color
	// All names every repository that shares a change or a finding, and says what a change to an org reaches.
	All bool
}

// Text shows the plan org by org, and ends with its summary.
func (p *Plan) Text(options TextOptions) string {
	return p.Details(options) + options.Color.Paint(escape.Bold, p.Summary()) + "\n"
}

// Details is [Plan.Text] without the summary. It is empty when there is nothing to show.
func (p *Plan) Details(options TextOptions) string {
	t := &text{TextOptions: options}
	shown := p.shown()
	orgs := shown.byOrg()
	for _, org := range slices.Sorted(maps.Keys(orgs)) {
		t.line(0, t.Color.Paint(escape.Bold, org))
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
	t.line(2, t.Color.Paint(signStyle(sign), fmt.Sprintf("%c %s", sign, c.Action)), t.Color.Paint(escape.Bold, c.title()),
		t.where(g.places), t.Color.Paint(escape.Dim, qualities))
	t.repositories(g.places)
	t.reach(g)
	if c.Hold != "" {
		t.line(6, t.Color.Paint(escape.Magenta, "Held: "+c.Hold))
	}
	for _, warning := range c.Warnings {
		t.line(6, t.Color.Paint(escape.Red, "Warning: "+warning))
	}
	for _, l := range c.lines() {
		indent := 6
		if l.nested {
			indent = 10
		}
		t.line(indent, t.Color.Paint(signStyle(l.sign), string(l.sign)), escape.Terminal(l.text))
	}
	t.line(0)
}

func (t *text) reach(g group[Change]) {
	if !t.All {
		return
	}
	if said := describeReach(g.inOrgs, math.MaxInt32, func(place Place) string { return place.Repo }); said != "" {
		t.line(6, t.Color.Paint(escape.Dim, said))
	}
}

// subjects leaves none out: each may lock a repository out of a cloud role.
func (t *text) subjects(subjects []SubjectChange) {
	if len(subjects) == 0 {
		return
	}
	t.line(2, t.Color.Paint(escape.Red, "! The OIDC subject changes in "+prose.Count(len(subjects), "repository")+"."),
		"Cloud roles must trust the new one first.")
	for _, s := range subjects {
		t.line(6, t.Color.Paint(escape.Bold, s.Repo))
		t.line(8, t.Color.Paint(escape.Red, "-"), escape.Terminal(s.Before))
		t.line(8, t.Color.Paint(escape.Green, "+"), escape.Terminal(s.After))
	}
	t.line(0)
}

func (t *text) finding(g group[Finding]) {
	f := g.item
	style := map[Status]escape.Style{Unknown: escape.Red, Held: escape.Magenta, Drifted: escape.Yellow}[f.Status]
	status := t.Color.Paint(cmp.Or(style, escape.Cyan), "• "+f.Status.label())
	t.line(2, status, t.Color.Paint(escape.Bold, f.Control), t.where(g.places))
	t.repositories(g.places)
	if f.Message != "" {
		t.line(6, escape.Terminal(f.Message))
	}
	if f.Link != "" {
		t.line(6, escape.Terminal(f.Link))
	}
	t.line(0)
}

func (t *text) where(places []Place) string {
	switch {
	case places[0].Repo == "":
		return ""
	case len(places) == 1:
		return "in " + escape.Terminal(places[0].Repo)
	}
	return "in " + prose.Count(len(places), "repository")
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
		t.line(6, t.Color.Paint(escape.Dim, prose.List(names, namesShown)))
		return
	}
	for row := range slices.Chunk(names, namesShown) {
		t.line(6, t.Color.Paint(escape.Dim, strings.Join(row, ", ")))
	}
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
