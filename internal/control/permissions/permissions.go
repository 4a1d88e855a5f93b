// Package permissions works out the least that the App must be allowed for a policy, and the events that go with it.
package permissions

import (
	"cmp"
	"maps"
	"slices"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/policy"
)

// Set maps permissions, as a manifest names them, to "read", "write" or "admin".
type Set map[string]string

// Base is what the App needs under any policy: to list repositories, to tell owners and admins from others,
// to keep the report issue, and to answer commands.
func Base() Set {
	return Set{"metadata": "read", "members": "read", "issues": "write", "pull_requests": "write"}
}

// PolicyRepository is what it takes to read a policy from a repository, and to preview its pull requests.
func PolicyRepository() Set { return Set{"contents": "read", "checks": "write"} }

// Bypasses is what it takes to list the pushes that went past a ruleset. No policy needs it: the evidence says when they
// are not known.
func Bypasses() Set { return Set{"organization_administration": "write"} }

// RecentChecks is what it takes to tell whether a newly required check has ever run. No policy needs it: a preview says
// when it cannot tell.
func RecentChecks() Set { return Set{"checks": "read", "statuses": "read"} }

// OfControls returns what an org's controls need. Those that are off need nothing.
func OfControls(kinds []control.Driver, org *policy.Org) Set {
	needs := Set{}
	for _, kind := range kinds {
		for _, declared := range kind.Declared(org) {
			if declared.Mode != policy.Off {
				needs.Add(declared.Needs)
			}
		}
	}
	return needs
}

// OfOrg returns all that the App needs in one org.
func OfOrg(kinds []control.Driver, org *policy.Org) Set {
	needs := Base()
	needs.Add(OfControls(kinds, org))
	if org.Audit != nil {
		needs.Add(Set{"organization_administration": "read"})
	}
	if org.Delegate {
		needs.Add(PolicyRepository())
	}
	return needs
}

// OfPolicy returns all that the App needs in any org that a policy can manage. inRepository says that the policy
// is kept on GitHub.
func OfPolicy(kinds []control.Driver, p *policy.Policy, inRepository bool) Set {
	needs := Set{}
	for _, org := range p.Variants() {
		needs.Add(OfOrg(kinds, org))
	}
	if inRepository {
		needs.Add(PolicyRepository())
	}
	return needs
}

// Add raises each permission to the level that other has, if that is higher.
func (s Set) Add(other Set) { maps.Copy(s, other.Beyond(s)) }

// Beyond returns the permissions that are higher here than in other.
func (s Set) Beyond(other Set) Set {
	rank := func(level string) int { return slices.Index([]string{"read", "write", "admin"}, level) }
	beyond := Set{}
	for name, level := range s {
		if rank(level) > rank(other[name]) {
			beyond[name] = level
		}
	}
	return beyond
}

// List returns the permissions in order, each as "`name: level`".
func (s Set) List() []string {
	var list []string
	for _, name := range slices.Sorted(maps.Keys(s)) {
		list = append(list, "`"+name+": "+s[name]+"`")
	}
	return list
}

// Events returns the events that an App with these permissions should subscribe to under a policy, in order of name.
// GitHub refuses an event without its permission, and sends those about installations unasked.
func (s Set) Events(kinds []control.Driver, p *policy.Policy) []control.Event {
	events := []control.Event{
		{Name: "repository", With: []string{"metadata"}},
		{Name: "organization", With: []string{"members"}},
		{Name: "issues", With: []string{"issues"}},
		{Name: "issue_comment", With: []string{"issues"}},
		{Name: "custom_property_values", With: []string{"organization_custom_properties"}},
		// GitHub ties the last two to contents and pull_requests. Only a policy in a repository, which needs checks, uses them.
		{Name: "check_run", With: []string{"checks"}},
		{Name: "pull_request", With: []string{"checks"}},
		{Name: "push", With: []string{"checks"}},
	}
	for _, kind := range kinds {
		inUse := slices.ContainsFunc(p.Variants(), func(org *policy.Org) bool {
			return slices.ContainsFunc(kind.Declared(org), func(d control.RawDeclared) bool { return d.Mode != policy.Off })
		})
		for _, event := range kind.Describe().Events {
			if len(event.With) > 0 || inUse {
				events = append(events, event)
			}
		}
	}
	granted := func(name string) bool { return s[name] != "" }
	events = slices.DeleteFunc(events, func(e control.Event) bool {
		return len(e.With) > 0 && !slices.ContainsFunc(e.With, granted)
	})
	// Where two kinds want one event, it is optional only if it is so for both.
	slices.SortFunc(events, func(a, b control.Event) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.IfMissing, b.IfMissing))
	})
	return slices.CompactFunc(events, func(a, b control.Event) bool { return a.Name == b.Name })
}

// Names returns the names of events.
func Names(events []control.Event) (names []string) {
	for _, event := range events {
		names = append(names, event.Name)
	}
	return names
}
