package ruleset

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/shape/rulespec"
	"github.com/plumbline-app/plumbline/policy"
)

const everything = "~ALL"

// coverage is the condition that gives an org's ruleset its repositories. At most one field is set.
type coverage struct {
	Names      *byName     `json:"repository_name,omitempty"`
	IDs        *byID       `json:"repository_id,omitempty"`
	Properties *byProperty `json:"repository_property,omitempty"`
}

type byName struct {
	patterns
	Protected bool `json:"protected,omitempty"`
}

type byID struct {
	List []int64 `json:"repository_ids"`
}

type byProperty struct {
	Include []property `json:"include"`
	Exclude []property `json:"exclude"`
}

type property struct {
	Name   string   `json:"name"`
	Values []string `json:"property_values"`
	Source string   `json:"source"`
}

// matchNothing is sent in place of an empty list of ids, which GitHub may refuse.
func matchNothing() coverage {
	name := []string{"no-repository"}
	return coverage{Names: &byName{patterns: patterns{Include: name, Exclude: name}}}
}

// coverageIn returns the repository condition among conditions, with GitHub's defaults.
func coverageIn(conditions object) coverage {
	c := convert[coverage](conditions)
	switch {
	case c.Names != nil && same(c, matchNothing()):
		return listing(nil)
	case c.Names != nil:
		c.Names.patterns = c.Names.complete()
	case c.IDs != nil:
		return listing(c.IDs.List)
	case c.Properties != nil:
		c.Properties = &byProperty{orEmpty(c.Properties.Include), orEmpty(c.Properties.Exclude)}
		for _, list := range [][]property{c.Properties.Include, c.Properties.Exclude} {
			for i := range list {
				list[i].Source = cmp.Or(list[i].Source, "custom")
			}
		}
	}
	return c
}

func (d document) coverage() coverage { return coverageIn(d.Conditions) }

// withCoverage returns d with another repository condition.
func (d document) withCoverage(c coverage) document {
	if c.IDs != nil && len(c.IDs.List) == 0 {
		c = matchNothing()
	}
	conditions := convert[object](c)
	for key, condition := range d.Conditions {
		if condition != nil && !slices.Contains(rulespec.RepositoryConditions(), key) {
			conditions[key] = condition
		}
	}
	d.Conditions = conditions
	return d
}

func listing(ids []int64) coverage {
	return coverage{IDs: &byID{orEmpty(slices.Compact(slices.Sorted(slices.Values(ids))))}}
}

// listable reports whether an org's ruleset may have a repository among its ids. Push rules never apply
// to a public one, and GitHub may refuse the whole ruleset for its sake.
func listable(spec policy.Ruleset, repo control.Repo) bool {
	return spec.Target != rulespec.Push || repo.Visibility != "public"
}

// conditionFor returns a ruleset's selection as a condition, if one means exactly the same.
func conditionFor(spec policy.Ruleset) (c coverage, exact bool) {
	if own := coverageIn(spec.Conditions); own != (coverage{}) {
		return own, true
	}
	s := spec.Repos
	if s.IsAll() {
		return coverage{Names: &byName{patterns: patterns{Include: []string{everything}}.complete()}}, true
	}
	everyName := s.Include == nil || slices.Contains(s.Include, "*")
	switch {
	case s.Visibility != nil || s.Topics != nil || s.Fork != nil || s.Teams != nil:
	case len(s.Properties) > 0 && everyName && len(s.Exclude) == 0:
		return coverage{Properties: &byProperty{propertiesOf(s.Properties), propertiesOf(s.ExcludeProperties)}}, true
	case len(s.Properties)+len(s.ExcludeProperties) > 0:
	case slices.ContainsFunc(slices.Concat(s.Include, s.Exclude), specialToGitHub):
	case everyName:
		return coverage{Names: &byName{patterns: patterns{[]string{everything}, s.Exclude}.complete()}}, true
	case len(s.Include) > 0:
		return coverage{Names: &byName{patterns: patterns{s.Include, s.Exclude}.complete()}}, true
	}
	return coverage{}, false
}

// specialToGitHub reports whether GitHub reads more into a pattern than the policy's globs do.
func specialToGitHub(pattern string) bool { return strings.ContainsAny(pattern, `[]{}\~`) }

func propertiesOf(values map[string][]string) []property {
	list := []property{}
	for _, name := range slices.Sorted(maps.Keys(values)) {
		list = append(list, property{name, orEmpty(values[name]), "custom"})
	}
	return list
}

// Picks reports whether the policy selects a repository, by `repos` or by GitHub's conditions.
func Picks(spec policy.Ruleset, repo control.Repo) (bool, error) {
	if own := coverageIn(spec.Conditions); own != (coverage{}) {
		return own.covers(repo)
	}
	return repo.In(spec.Repos)
}

// covers evaluates the condition as GitHub would. Listed ids must be sorted.
func (c coverage) covers(repo control.Repo) (bool, error) {
	switch {
	case c.Names != nil:
		return anyMatches(c.Names.Include, repo.Name, matchesLoosely) && !anyMatches(c.Names.Exclude, repo.Name, matchesLoosely), nil
	case c.IDs != nil:
		_, listed := slices.BinarySearch(c.IDs.List, repo.ID)
		return listed, nil
	case c.Properties != nil:
		for i, p := range slices.Concat(c.Properties.Include, c.Properties.Exclude) {
			if holds, err := p.holds(repo); err != nil || holds != (i < len(c.Properties.Include)) {
				return false, err
			}
		}
		return true, nil
	}
	return false, nil
}

// mayCover is covers, erring towards yes.
func (c coverage) mayCover(repo control.Repo) bool {
	covered, err := c.covers(repo)
	return covered || err != nil
}

func (p property) holds(repo control.Repo) (bool, error) {
	switch {
	case p.Source != "system":
		return repo.In(&policy.Selector{Properties: map[string][]string{p.Name: p.Values}})
	case p.Name == "visibility":
		return repo.In(&policy.Selector{Visibility: orEmpty(p.Values)})
	}
	return false, &control.Problem{Status: plan.Unsupported, Message: fmt.Sprintf(
		"Only GitHub can tell which repositories have the "+
			"system property %q, so the ruleset cannot be set or waived one repository at a time. Select with `repos` instead.", p.Name)}
}

// includes reports whether c is sure to cover every repository that other does.
func (c coverage) includes(other coverage) bool {
	switch {
	case c.Names != nil && slices.Contains(c.Names.Include, everything) && len(c.Names.Exclude) == 0:
		return true
	case c.Names != nil && other.Names != nil:
		return c.Names.includes(other.Names.patterns)
	case c.IDs != nil && other.IDs != nil:
		return subset(other.IDs.List, c.IDs.List)
	}
	return same(c, other)
}

// includes reports whether p is sure to match every name that other does.
func (p patterns) includes(other patterns) bool {
	return (slices.Contains(p.Include, everything) || subset(other.Include, p.Include)) && subset(p.Exclude, other.Exclude)
}

func subset[T comparable](part, whole []T) bool { return len(without(part, whole)) == 0 }

// without returns the entries of list that are not in unwanted.
func without[T comparable](list, unwanted []T) []T {
	drop := make(map[T]bool, len(unwanted))
	for _, entry := range unwanted {
		drop[entry] = true
	}
	return slices.DeleteFunc(orEmpty(list), func(entry T) bool { return drop[entry] })
}

// common returns the entries of list that are also in other.
func common[T comparable](list, other []T) []T { return without(list, without(list, other)) }

// joined returns list, and then the entries of other that it lacks.
func joined[T comparable](list, other []T) []T { return append(orEmpty(list), without(other, list)...) }
