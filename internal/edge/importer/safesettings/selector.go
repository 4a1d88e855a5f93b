package safesettings

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/policy"
)

// within narrows a selector to the repositories of a claim.
func (c *converter) within(s policy.Selector, to claim) policy.Selector {
	switch {
	case to.teams != nil:
		s.Teams = to.teams
	case to.globs == nil:
		s.Properties = with(s.Properties, to)
	case s.Include == nil:
		s.Include = to.globs
	default:
		both := []string{}
		for _, a := range s.Include {
			for _, b := range to.globs {
				switch {
				case covers(a, b):
					both = append(both, b)
				case covers(b, a):
					both = append(both, a)
				case mayOverlap(a, b):
					c.omit(to.at, "repositories that fit both "+a+" and "+b, "one selector cannot ask for two globs: list them by name")
				}
			}
		}
		s.Include = both
	}
	return simplified(s)
}

// except takes the repositories of a claim out of a selector. A claim by teams takes none, since no selector can say that.
func except(s policy.Selector, claimed claim) policy.Selector {
	if claimed.property != "" {
		s.ExcludeProperties = with(s.ExcludeProperties, claimed)
	}
	s.Exclude = slices.Concat(s.Exclude, claimed.globs)
	return simplified(s)
}

func with(properties map[string][]string, claimed claim) map[string][]string {
	all := map[string][]string{}
	maps.Copy(all, properties)
	all[claimed.property] = slices.Concat(all[claimed.property], claimed.values)
	return all
}

// simplified drops the globs that make no difference.
func simplified(s policy.Selector) policy.Selector {
	if s.Include != nil {
		s.Include = slices.DeleteFunc(append([]string{}, s.Include...), func(glob string) bool { return anyCovers(s.Exclude, glob) })
		s.Exclude = overlapping(s.Exclude, s.Include)
	}
	return s
}

func isEmpty(s policy.Selector) bool { return s.Include != nil && len(s.Include) == 0 }

func isWild(glob string) bool { return strings.ContainsAny(glob, "*?") }

// covers reports whether a is sure to fit every name that b does.
func covers(a, b string) bool {
	if isHidden(a) != isHidden(b) {
		return false
	}
	return strings.EqualFold(a, b) || policy.MatchGlob(a, b) && !(strings.Contains(a, "?") && strings.Contains(b, "*"))
}

func anyCovers(globs []string, glob string) bool {
	return slices.ContainsFunc(globs, func(other string) bool { return covers(other, glob) })
}

// mayOverlap is false only if no name fits both globs.
func mayOverlap(a, b string) bool {
	if isHidden(a) != isHidden(b) {
		return false
	}
	if !isWild(a) || !isWild(b) {
		return policy.MatchGlob(a, b) || policy.MatchGlob(b, a)
	}
	ends := func(glob string) (start, end string) {
		glob = strings.ToLower(glob)
		return glob[:strings.IndexAny(glob, "*?")], glob[strings.LastIndexAny(glob, "*?")+1:]
	}
	aStart, aEnd := ends(a)
	bStart, bEnd := ends(b)
	return (strings.HasPrefix(aStart, bStart) || strings.HasPrefix(bStart, aStart)) &&
		(strings.HasSuffix(aEnd, bEnd) || strings.HasSuffix(bEnd, aEnd))
}

func overlapping(globs, others []string) []string {
	return slices.DeleteFunc(slices.Clone(globs), func(glob string) bool {
		return !slices.ContainsFunc(others, func(other string) bool { return mayOverlap(glob, other) })
	})
}

// union joins two selectors that share no repository, if the second goes only by names and one selector can say both.
func union(a, b policy.Selector) (policy.Selector, bool) {
	byName := func(s policy.Selector) bool { return len(s.Properties)+len(s.ExcludeProperties)+len(s.Teams) == 0 }
	if b.Include == nil || !byName(a) || !byName(b) {
		return a, false
	}
	a.Exclude = slices.DeleteFunc(slices.Clone(a.Exclude), func(glob string) bool {
		return anyCovers(b.Include, glob) && !slices.Contains(b.Exclude, glob)
	})
	for _, glob := range b.Include {
		if a.Include != nil && !anyCovers(a.Include, glob) {
			a.Include = append(slices.Clip(a.Include), glob)
		}
	}
	set := func(globs []string) []string { return slices.Compact(slices.Sorted(slices.Values(globs))) }
	return a, slices.Equal(set(overlapping(a.Exclude, b.Include)), set(b.Exclude))
}

// variant is a control as some repositories have it.
type variant struct {
	importer.Control
	repos policy.Selector
	owner *layer
}

// joined makes one variant of those that are alike, as far as a selector can.
func joined(variants []variant) []variant {
	var all []variant
	alike := map[string][]int{}
next:
	for _, v := range variants {
		identity := importer.Identity(v.Keys)
		for _, i := range alike[identity] {
			if both, ok := union(all[i].repos, v.repos); ok {
				all[i].repos = both
				continue next
			}
		}
		alike[identity], all = append(alike[identity], len(all)), append(all, v)
	}
	return all
}

// add puts a variant in the policy, under a name that is free.
func (c *converter) add(v variant) (name string) {
	name = c.FreeName(v.Section, v.Name(), v.owner.name)
	keys := maps.Clone(v.Keys)
	keys["name"] = name
	// GitHub knows these by their names, which must stay.
	if name != v.Name() && (v.Section == "environments" || v.Section == "variables") {
		keys["as"] = v.Name()
	}
	if !v.repos.IsAll() {
		keys["repos"] = v.repos
	}
	if control, ok := c.Conform(v.Section, v.From, keys); ok {
		control.Comment = v.Comment
		c.Add(control)
	} else {
		c.Note(importer.Omitted, v.From, "the whole entry %q of %s is left out, for the faults listed with it", name, v.Section)
	}
	return name
}

// addEach puts each variant in the policy as an entry of its own.
func (c *converter) addEach(variants []variant) {
	for _, v := range variants {
		c.add(v)
	}
}

// addTogether makes one entry of the variants that have the same selection, named after the file that states the
// first. The entries come in the order of those files.
func (c *converter) addTogether(variants []variant, subject string, join func([]variant) object) {
	entries := importer.Group(variants, func(v variant) string { return importer.Identity(v.repos) })
	order := c.layers()
	slices.SortStableFunc(entries, func(a, b []variant) int {
		return slices.Index(order, a[0].owner) - slices.Index(order, b[0].owner)
	})
	for _, entry := range entries {
		v := entry[0]
		v.Keys, v.From.Subject = join(entry), subject
		v.Keys["name"] = c.FreeName(v.Section, cmp.Or(v.owner.name, "defaults"), "")
		c.add(v)
	}
}

// joinKeys returns the keys of all the variants. Maps under the same key are joined.
func joinKeys(variants []variant) object {
	keys := object{}
	for _, v := range variants {
		for key, stated := range v.Keys {
			if fields, isMap := stated.(object); isMap {
				maps.Copy(importer.Ensure(keys, key, object{}), fields)
			} else {
				keys[key] = stated
			}
		}
	}
	return keys
}
