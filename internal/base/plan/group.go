package plan

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
)

// group is one change or finding, and all the places that have it.
type group[T any] struct {
	item   T
	places []Place
	// inOrgs has each org's own copy of an item that concerns the org itself.
	inOrgs []T
}

// groupBy keeps the order in which the groups first appear.
func groupBy[T any](items []T, identify func(T) (Place, string)) []group[T] {
	var groups []group[T]
	index := map[string]int{}
	for _, item := range items {
		place, key := identify(item)
		key = fmt.Sprintf("%q %t %s", place.Control, place.Repo == "", key)
		i, seen := index[key]
		if !seen {
			i, index[key] = len(groups), len(groups)
			groups = append(groups, group[T]{item: item})
		}
		groups[i].places = append(groups[i].places, place)
		if place.Repo == "" {
			groups[i].inOrgs = append(groups[i].inOrgs, item)
		}
	}
	return groups
}

func groupChanges(changes []Change) []group[Change] {
	return groupBy(changes, func(c Change) (Place, string) {
		diff, _ := json.Marshal(c.Diff)
		return c.Place, fmt.Sprintf("%q %q %q %q %q %s", c.Action, c.Part, c.Hold, c.qualities(), c.Warnings, diff)
	})
}

// groupFindings puts those that need the most attention first.
func groupFindings(findings []Finding) []group[Finding] {
	groups := groupBy(findings, func(f Finding) (Place, string) {
		return f.Place, string(f.Status) + " " + f.Link + " " + f.Message
	})
	order := Statuses()
	slices.SortStableFunc(groups, func(a, b group[Finding]) int {
		return cmp.Compare(slices.Index(order, b.item.Status), slices.Index(order, a.item.Status))
	})
	return groups
}

// FindingGroup is one finding, and all the places that have it.
type FindingGroup struct {
	Finding
	Places []Place
}

// GroupFindings gathers the findings that differ only in their place. It leaves out those that say nothing.
func GroupFindings(findings []Finding) []FindingGroup {
	var groups []FindingGroup
	for _, g := range groupFindings((&Plan{Findings: findings}).shown().Findings) {
		groups = append(groups, FindingGroup{g.item, g.places})
	}
	return groups
}

// shown returns the plan in order, without the findings that tell a reader nothing. It is only for reading.
func (p *Plan) shown() Plan {
	changed := map[Place]bool{}
	if len(p.Findings) > 0 {
		for _, change := range p.Changes {
			changed[change.Place] = true
		}
	}
	silent := func(f Finding) bool { return f.Status == OK && f.Message == "" || f.Restates && changed[f.Place] }
	return Plan{inOrder(p.Changes), inOrder(slices.DeleteFunc(slices.Clone(p.Findings), silent)), inOrder(p.Subjects)}
}

// inOrder copies a list only if it has to be sorted.
func inOrder[T placed](list []T) []T {
	if slices.IsSortedFunc(list, byPlace) {
		return list
	}
	return slices.SortedStableFunc(slices.Values(list), byPlace)
}

// Where returns the part of a plan that is in the places to keep.
func (p *Plan) Where(keep func(Place) bool) Plan {
	return Plan{
		Changes:  slices.DeleteFunc(slices.Clone(p.Changes), func(c Change) bool { return !keep(c.Place) }),
		Findings: slices.DeleteFunc(slices.Clone(p.Findings), func(f Finding) bool { return !keep(f.Place) }),
		Subjects: slices.DeleteFunc(slices.Clone(p.Subjects), func(s SubjectChange) bool { return !keep(s.Place) }),
	}
}

// byOrg splits a plan.
func (p *Plan) byOrg() map[string]*Plan {
	orgs := map[string]*Plan{}
	of := func(org string) *Plan {
		if orgs[org] == nil {
			orgs[org] = &Plan{}
		}
		return orgs[org]
	}
	for _, c := range p.Changes {
		of(c.Org).Changes = append(of(c.Org).Changes, c)
	}
	for _, f := range p.Findings {
		of(f.Org).Findings = append(of(f.Org).Findings, f)
	}
	for _, s := range p.Subjects {
		of(s.Org).Subjects = append(of(s.Org).Subjects, s)
	}
	return orgs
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
