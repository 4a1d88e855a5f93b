package importer

import (
	"regexp"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/policy"
)

// pattern is how many repositories it takes before what they have in common counts as more than chance.
const pattern = 3

// Selecting adds to a control the shortest selector that picks exactly these of the repositories that are not archived.
func (o *Org) Selecting(keys Object, picked []*Repo) Object {
	if selector := selectorOf(picked, o.Repos); selector != nil {
		keys["repos"] = selector
	}
	return keys
}

// selectorOf returns nil for all.
func selectorOf(picked, all []*Repo) *policy.Selector {
	isPicked := map[*Repo]bool{}
	var visibilities []string
	for _, r := range picked {
		isPicked[r] = true
		if !slices.Contains(visibilities, r.Visibility) {
			visibilities = append(visibilities, r.Visibility)
		}
	}
	others := slices.DeleteFunc(slices.Clone(all), func(r *Repo) bool { return isPicked[r] })
	if len(picked) > 0 && len(others) == 0 {
		return nil
	}
	include, exclude := globs(picked, others), globs(others, picked)
	alike := func(r *Repo) bool { return slices.Contains(visibilities, r.Visibility) }
	switch {
	case len(picked) >= pattern && !slices.Contains(visibilities, "") && !slices.ContainsFunc(others, alike):
		slices.Sort(visibilities)
		return &policy.Selector{Visibility: visibilities}
	// An exclusion also reaches the repositories of the future, which only a majority speaks for.
	case len(picked) >= pattern && len(picked) > len(others) && len(exclude) < len(include):
		return &policy.Selector{Exclude: exclude}
	}
	return &policy.Selector{Include: include}
}

// globs returns names, and globs such as svc-*, that fit all of repos and none of others.
func globs(repos, others []*Repo) []string {
	shared, barred := map[string]int{}, map[string]bool{}
	for _, r := range repos {
		for _, prefix := range prefixes(r.Name) {
			shared[prefix]++
		}
	}
	for _, r := range others {
		for _, prefix := range prefixes(r.Name) {
			barred[prefix] = true
		}
	}
	list := []string{}
	for _, r := range repos {
		entry, candidates := r.Name, prefixes(r.Name)
		if i := slices.IndexFunc(candidates, func(p string) bool { return shared[p] >= pattern && !barred[p] }); i >= 0 {
			entry = candidates[i] + "*"
		}
		list = append(list, entry)
	}
	slices.SortFunc(list, CompareNames)
	return slices.Compact(list)
}

// prefixes returns the starts of a name that end in a separator, in lower case and the shortest first.
func prefixes(name string) []string {
	var found []string
	for i, r := range name {
		if i > 0 && strings.ContainsRune("-_.", r) {
			found = append(found, strings.ToLower(name[:i+1]))
		}
	}
	return found
}

var plainGlob = regexp.MustCompile(`^[\w.*?-]{1,200}$`)

// IsGlob reports whether a selector takes the text as a name or a glob.
func IsGlob(text string) bool { return plainGlob.MatchString(text) }
