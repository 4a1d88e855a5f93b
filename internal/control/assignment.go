package control

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/policy"
)

// Assigner is a kind that can set what selectors read: a repository's topics and the values of its properties.
// It declares each control after those that set what it selects by.
type Assigner interface {
	// Assignment returns what a control sets, or nil if that is nothing. orgMemory matters only to its Apply.
	Assignment(spec, orgMemory json.RawMessage) *Assignment
	// After returns a repository as a change leaves it, and whether the change is to its topics or properties.
	After(repo Repo, change plan.Change) (_ Repo, assigns bool)
}

// Assignment is the topics and the properties that one control sets on the repositories that it selects.
type Assignment struct {
	Repos              *policy.Selector
	Topics, Properties []string
	// Apply returns a repository as it is once it is in line with the control.
	Apply func(Repo) Repo
}

// Decides reports whether a selector reads anything that the assignment sets.
func (a *Assignment) Decides(selector policy.Selector) bool {
	overlap := func(some, others []string) bool {
		return slices.ContainsFunc(some, func(name string) bool {
			return slices.ContainsFunc(others, func(other string) bool { return strings.EqualFold(name, other) })
		})
	}
	names := slices.AppendSeq(slices.Collect(maps.Keys(selector.Properties)), maps.Keys(selector.ExcludeProperties))
	return overlap(a.Topics, selector.Topics) || overlap(a.Properties, names)
}

// SelectsByValues reports whether a selector reads topics or properties.
func SelectsByValues(selector *policy.Selector) bool {
	return usesProperties(selector) || selector != nil && len(selector.Topics) > 0
}
