package classic

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// ruleset is an active ruleset for branches that applies to the repository.
type ruleset struct {
	ID          int64  `json:"id"`
	Name        string `json:"name"`
	Target      string `json:"target"`
	Enforcement string `json:"enforcement"`
	SourceType  string `json:"source_type"`
	Conditions  struct {
		Refs struct {
			Include []string `json:"include"`
			Exclude []string `json:"exclude"`
		} `json:"ref_name"`
	} `json:"conditions"`
	// Bypass is nil if GitHub hides it.
	Bypass []bypassActor `json:"bypass_actors"`
	Rules  []rulesetRule `json:"rules"`
}

// coverage is what protects a repository's branches besides its classic rules.
type coverage struct {
	rulesets []ruleset
	// defaultBranch is empty if GitHub does not name it.
	defaultBranch string
}

// verdict says how far rulesets do what one classic rule does.
type verdict struct {
	// lacks words each requirement that is not met, and by names the rulesets that meet the others.
	lacks, by []string
	// isHidden is set if all would be met by rulesets whose bypass actors GitHub hides, were those fit.
	isHidden bool
}

func (v verdict) isCovered() bool { return len(v.lacks) == 0 }

func (c coverage) judge(r rule) (v verdict) {
	hidden := 0
	for _, required := range r.requirements() {
		var fit, unknown []ruleset
		var reasons []string
		for _, candidate := range c.rulesets {
			i := slices.IndexFunc(candidate.Rules, func(has rulesetRule) bool {
				return has.Type == required.ruleType && required.isMetBy(has.Parameters)
			})
			if i < 0 || !c.touches(candidate, r.Pattern) {
				continue
			}
			switch {
			case candidate.Rules[i].Parameters.NotOnCreate:
				reasons = append(reasons, fmt.Sprintf("%q spares new branches", candidate.Name))
			case candidate.Bypass == nil:
				reasons = append(reasons, fmt.Sprintf("GitHub hides who may bypass %q", candidate.Name))
				unknown = append(unknown, candidate)
			case slices.ContainsFunc(candidate.Bypass, func(a bypassActor) bool { return !required.exempts(a) }):
				reasons = append(reasons, fmt.Sprintf("others may bypass %q", candidate.Name))
			default:
				fit = append(fit, candidate)
			}
		}
		if c.reach(fit, r.Pattern, maxExclusionDepth) {
			v.by = append(v.by, each(fit, func(rs ruleset) string { return fmt.Sprintf("%q", rs.Name) })...)
			continue
		}
		if c.reach(append(unknown, fit...), r.Pattern, maxExclusionDepth) {
			hidden++
		}
		if len(fit) > 0 {
			reasons = append(reasons, fmt.Sprintf("%q may not reach every matching branch", fit[0].Name))
		}
		if len(reasons) > 0 {
			required.what += " (" + strings.Join(reasons, "; ") + ")"
		}
		v.lacks = append(v.lacks, required.what)
	}
	v.by, v.isHidden = slices.Compact(slices.Sorted(slices.Values(v.by))), hidden > 0 && hidden == len(v.lacks)
	return v
}

// maxExclusionDepth is how many rulesets in a row may each make up for what the one before excludes. It bounds the search.
const maxExclusionDepth = 2

// reach reports whether every branch that a pattern can match is sure to be under one of the rulesets.
func (c coverage) reach(rulesets []ruleset, pattern string, depth int) bool {
	for _, candidate := range rulesets {
		includesAll := slices.ContainsFunc(candidate.Conditions.Refs.Include, func(ref string) bool {
			branches, isKnown := c.branchesOf(ref)
			return isKnown && includes(branches, pattern)
		})
		leavesGap := func(ref string) bool {
			branches, _ := c.branchesOf(ref)
			return mayOverlap(branches, pattern) && (depth == 0 || !c.reach(rulesets, branches, depth-1))
		}
		if includesAll && !slices.ContainsFunc(candidate.Conditions.Refs.Exclude, leavesGap) {
			return true
		}
	}
	return false
}

// touches reports whether a ruleset may apply to any branch that a pattern matches.
func (c coverage) touches(candidate ruleset, pattern string) bool {
	return slices.ContainsFunc(candidate.Conditions.Refs.Include, func(ref string) bool {
		branches, _ := c.branchesOf(ref)
		return mayOverlap(branches, pattern)
	})
}

// branchesOf turns one of a ruleset's patterns of refs into a pattern of branches. One that is not understood may mean any.
func (c coverage) branchesOf(ref string) (pattern string, isKnown bool) {
	switch ref {
	case "~ALL":
		return everyBranch, true
	case "~DEFAULT_BRANCH":
		return cmp.Or(c.defaultBranch, everyBranch), c.defaultBranch != ""
	}
	if pattern, isBranch := strings.CutPrefix(ref, "refs/heads/"); isBranch {
		return pattern, true
	}
	return everyBranch, false
}
