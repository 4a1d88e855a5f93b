package policy

import (
	"maps"
	"slices"
)

// Variants returns each form that the policy can take in some organization, without a Name.
func (p *Policy) Variants() []*Org {
	// Loading has refused a policy whose patterns are too many for this.
	sets, _ := p.index.globOverrideSets(p.globs)
	for _, name := range slices.Concat(p.NamedOrgs(), slices.Sorted(maps.Keys(p.index.byName))) {
		if p.Manages(name) {
			sets = append(sets, p.index.overrideSetOf(name))
		}
	}
	var variants []*Org
	seen := map[string]bool{}
	for _, a := range sets {
		if !seen[a.key()] {
			seen[a.key()] = true
			variants = append(variants, p.decode(a))
		}
	}
	return variants
}
