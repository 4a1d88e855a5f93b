package ruleset

import (
	"context"
	"errors"
	"path"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/policy"
)

// The policy's patterns ignore letter case, and their wildcards match a leading dot. GitHub's may do neither. So a
// repository for which that matters is named exactly, beside the patterns.

const (
	exactNamesPart = "exact names"
	holdExactNames = "The ruleset's patterns match these repositories only by letter case or a leading dot, " +
		"which GitHub may not do. Naming them exactly may start or end the ruleset there."
	noteExactNames = "The ruleset's patterns match some repositories only by letter case or a leading dot, " +
		"which GitHub may not do. In `manual` or `enforce` mode, Plumbline adds their exact names once you `apply` that."
)

func matchesLoosely(pattern, name string) bool {
	return fnmatch(strings.ToLower(pattern), strings.ToLower(name))
}

// matchesStrictly follows Ruby's File.fnmatch, to which GitHub's documentation refers.
func matchesStrictly(pattern, name string) bool {
	skipsDot := strings.HasPrefix(name, ".") && !strings.HasPrefix(pattern, ".")
	return pattern == everything || !skipsDot && fnmatch(pattern, name)
}

func fnmatch(pattern, name string) bool {
	matched, _ := path.Match(strings.ReplaceAll(pattern, "[!", "[^"), name)
	return matched
}

func anyMatches(patterns []string, name string, matches func(pattern, name string) bool) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool { return pattern == everything || matches(pattern, name) })
}

// withNames returns p with those of the names added that GitHub might otherwise include or exclude against the policy.
func (p patterns) withNames(names []string) patterns {
	var added patterns
	for _, name := range names {
		switch {
		case !anyMatches(p.Include, name, matchesLoosely):
		case anyMatches(p.Exclude, name, matchesLoosely):
			if !anyMatches(p.Exclude, name, matchesStrictly) {
				added.Exclude = append(added.Exclude, name)
			}
		case !anyMatches(p.Include, name, matchesStrictly):
			added.Include = append(added.Include, name)
		}
	}
	sorted := func(list []string) []string { return slices.Compact(slices.Sorted(slices.Values(list))) }
	return patterns{joined(p.Include, sorted(added.Include)), joined(p.Exclude, sorted(added.Exclude))}
}

func (c coverage) withNames(names []string) coverage {
	return coverage{Names: &byName{patterns: c.Names.withNames(names), Protected: c.Names.Protected}}
}

// namesToMatch returns the names of the org's repositories, if the ruleset has patterns to hold them against.
// Where the repositories cannot be listed, the ruleset is still kept in line.
func namesToMatch(ctx context.Context, clients *control.Clients, spec policy.Ruleset) (names []string, unlisted bool, err error) {
	c, _ := conditionFor(spec)
	if c.Names == nil || slices.Contains(c.Names.Include, everything) && len(c.Names.Exclude) == 0 {
		return nil, false, nil
	}
	repos, err := clients.Repos(ctx)
	if _, lasting := errors.AsType[*control.Problem](err); lasting {
		return nil, true, nil
	}
	for _, repo := range repos {
		names = append(names, repo.Name)
	}
	return names, false, err
}

// withExactNames returns the condition to keep in force. For a ruleset that is being adopted, or that the first release
// wrote, it adds no name that could start or end the ruleset somewhere, and held is the condition that waits for `apply`.
func (p *planner) withExactNames(c coverage) (inForce coverage, held *coverage) {
	p.v.Memory.ExactNames = true
	if c.Names == nil {
		return c, nil
	}
	adopting := false
	// A name that the ruleset has stays for as long as it agrees with the patterns, so a gap in the list takes nothing away.
	if p.now != nil && p.now.coverage().Names != nil {
		had := p.now.coverage().Names
		c = c.withNames(slices.DeleteFunc(slices.Concat(had.Include, had.Exclude), func(entry string) bool {
			return strings.ContainsAny(entry, "*?") || specialToGitHub(entry)
		}))
		adopting = p.v.Resource != p.Resource
		if adopting {
			// Where the policy has other patterns, a repository that is sure to have the ruleset must not lose it meanwhile.
			c = c.withNames(slices.DeleteFunc(slices.Clone(p.allNames), func(name string) bool {
				return !anyMatches(had.Include, name, matchesStrictly) || anyMatches(had.Exclude, name, matchesLoosely) ||
					anyMatches(c.Names.Exclude, name, matchesLoosely)
			}))
		}
	}
	whole := c.withNames(p.allNames)
	inherited := p.Memory.Level == policy.LevelOrg && !p.Memory.ExactNames && (p.Resource != "" || p.Mode.Writes())
	if !inherited && !adopting || !p.unlisted && same(whole, c) {
		return whole, nil
	}
	p.v.Memory.ExactNames = false
	if adopting && !p.Mode.Writes() {
		// A policy that was just imported says the same as the ruleset, so this is no drift.
		if !same(whole, c) {
			p.report(plan.OK, noteExactNames)
		}
		return c, nil
	}
	return c, &whole
}
