package safesettings

import (
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/policy"
)

// In safe-settings, a glob that starts with * or ? fits no hidden name: one that starts with a dot, such as .github. In a
// policy it does. This package's selectors have safe-settings' meaning until inPolicyTerms translates them.

// hidden is the glob for all such names.
const hidden = ".*"

func isHidden(glob string) bool { return strings.HasPrefix(glob, ".") }

func startsWild(glob string) bool { return strings.IndexAny(glob, "*?") == 0 }

// hiddenPart returns globs for the hidden names that a glob fits in a policy.
func hiddenPart(glob string) []string {
	switch {
	case isHidden(glob):
		return []string{glob}
	case !startsWild(glob):
		return nil
	case glob[0] == '?':
		return []string{"." + glob[1:]}
	}
	return append([]string{"." + glob}, hiddenPart(glob[1:])...)
}

// widens reports whether a policy would take one of a list's globs to fit hidden names that the list does not.
func widens(glob string, lists ...[]string) bool {
	return slices.ContainsFunc(hiddenPart(glob), func(part string) bool { return !anyCovers(slices.Concat(lists...), part) })
}

// inPolicyTerms gives the variants selectors that pick the same repositories in a policy. Some take two.
func (c *converter) inPolicyTerms(variants []variant) (translated []variant) {
	for _, v := range variants {
		for _, repos := range c.translate(v.repos) {
			repos.Include, repos.Exclude = withoutCovered(repos.Include), withoutCovered(repos.Exclude)
			translated = append(translated, variant{v.Control, repos, v.owner})
		}
	}
	return translated
}

func (c *converter) translate(s policy.Selector) []policy.Selector {
	if s.Include == nil && slices.Contains(s.Exclude, "*") {
		s.Include = []string{hidden}
	}
	s = simplified(s)
	hiddenOnes, others := s, s
	hiddenOnes.Include = slices.DeleteFunc(slices.Clone(s.Include), func(glob string) bool { return !isHidden(glob) })
	others.Include = slices.DeleteFunc(slices.Clone(s.Include), isHidden)

	gains := slices.ContainsFunc(s.Include, func(glob string) bool { return widens(glob, s.Include, s.Exclude) })
	loses := false
	for _, glob := range s.Exclude {
		switch {
		case !widens(glob, s.Exclude):
		case s.Include == nil:
			// To be exact, each such control would need a twin for repositories that hardly any organization has.
			c.Note(importer.Check, importer.Source{Subject: "repositories that fit " + glob},
				"where the policy excludes these, it also excludes those whose name starts with a dot, "+
					"and safe-settings does not; if you have one, give it entries of its own")
		case len(overlapping(hiddenPart(glob), s.Include)) > 0:
			loses = true
		}
	}
	if !gains && !loses {
		return slices.DeleteFunc([]policy.Selector{s}, isEmpty)
	}
	others = simplified(others)
	if slices.ContainsFunc(others.Include, startsWild) {
		others.Exclude = append(others.Exclude, hidden)
	}
	return slices.DeleteFunc([]policy.Selector{others, simplified(hiddenOnes)}, isEmpty)
}

// withoutCovered drops the hidden globs that, in a policy, a wildcard of the same list fits already.
func withoutCovered(globs []string) []string {
	var covered []string
	for _, glob := range globs {
		if startsWild(glob) {
			covered = append(covered, hiddenPart(glob)...)
		}
	}
	return slices.DeleteFunc(slices.Clone(globs), func(glob string) bool { return anyCovers(covered, glob) })
}
