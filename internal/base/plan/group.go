package plan

import (
	"fmt"
	"slices"
	"strings"
)

// group is one change, finding or pattern of subjects, and all the places that have it.
type group[T any] struct {
	item   T
	places []Place
	// inOrgs has each org's own copy of an item that concerns the org itself.
	inOrgs []T

	// restatement is the finding that says how a change stands.
	restatement Finding
	// changes are those that a finding is about. redundant is set if it says no more than they do.
	changes   []*group[Change]
	linked    map[*group[Change]]bool
	redundant bool
}

func (g *group[T]) link(changes []*group[Change]) {
	for _, change := range changes {
		if g.linked == nil {
			g.linked = map[*group[Change]]bool{}
		}
		if !g.linked[change] {
			g.linked[change], g.changes = true, append(g.changes, change)
		}
	}
}

// byOrg splits the group's places, which must be in order.
func (g *group[T]) byOrg() (orgs [][]Place) {
	start := 0
	for i, place := range g.places {
		if i+1 == len(g.places) || g.places[i+1].Org != place.Org {
			orgs, start = append(orgs, g.places[start:i+1]), i+1
		}
	}
	return orgs
}

// groups gathers the items that differ only in their place.
type groups[T any] struct {
	list  []*group[T]
	byKey map[string]*group[T]
}

// add notes an item in some places of one control. Items with the same key are alike.
func (all *groups[T]) add(item T, key string, places []Place) *group[T] {
	isOrg := places[0].Repo == ""
	key = fmt.Sprintf("%q %t %s", places[0].Control, isOrg, key)
	g := all.byKey[key]
	if g == nil {
		if all.byKey == nil {
			all.byKey = map[string]*group[T]{}
		}
		// The places are shared until more are added.
		g = &group[T]{item: item, places: slices.Clip(places)}
		all.byKey[key], all.list = g, append(all.list, g)
	} else {
		g.places = append(g.places, places...)
	}
	if isOrg {
		g.inOrgs = append(g.inOrgs, item)
	}
	return g
}

// sort orders the places of each group, and the groups by their first place.
func (all *groups[T]) sort() {
	for _, g := range all.list {
		slices.SortFunc(g.places, byPlace)
	}
	slices.SortStableFunc(all.list, func(a, b *group[T]) int { return byPlace(a.places[0], b.places[0]) })
}

// Target returns "org" or "org/repo".
func (p Place) Target() string { return strings.TrimSuffix(p.Org+"/"+p.Repo, "/") }

// qualities lists what sets a change apart from an ordinary one in enforce mode.
func (c Change) qualities() []string {
	var qualities []string
	if c.Adopts {
		qualities = append(qualities, "adopts what is there")
	}
	if c.Lifts {
		qualities = append(qualities, "for a waiver")
	}
	if c.Interim {
		qualities = append(qualities, "a repair, while the new version waits")
	}
	switch c.Mode {
	case "report":
		qualities = append(qualities, "report only")
	case "manual":
		qualities = append(qualities, "manual")
	}
	return qualities
}

func (c Change) title() string {
	if c.Part == "" {
		return c.Control
	}
	return c.Control + " (" + c.Part + ")"
}

func (s Status) label() string {
	if s == OK {
		return "note"
	}
	return string(s)
}
