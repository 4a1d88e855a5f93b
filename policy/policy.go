// Package policy is Plumbline's policy language: it parses, validates, merges and selects. It reads an [fs.FS] and
// nothing else.
//
// A file is parsed into nodes that remember their lines, and conformed to the description of the keys in keys.go.
// Then, for each set of overrides that an organization can have, the nodes are merged, checked as a whole and given
// their defaults and modes. [Policy.For] decodes that result.
package policy

import (
	"slices"
	"strings"
	"sync"
)

// Policy is a valid policy. It is safe for concurrent use.
type Policy struct {
	// Name is the entry file, and Files holds every file that was read. [LoadFiles] takes them back.
	Name  string
	Files map[string][]byte
	// Orgs holds the names and globs of the managed organizations.
	Orgs []string
	// Admins is empty when each organization's owners are its admins.
	Admins []Principal
	// Rollout is nil when a change goes everywhere at once.
	Rollout *Rollout
	// Notify has the routes that events are posted to.
	Notify []Route

	named     map[string]bool // in lower case
	globs     []string
	base      *node
	overrides []*override
	index     orgIndex
	// exceptions lacks those that had ended when the policy was loaded.
	exceptions []Exception
	// decoded holds an *Org for the key of each override set that was asked for.
	decoded sync.Map
}

// Manages reports whether orgs covers the organization.
func (p *Policy) Manages(org string) bool {
	return p.named[strings.ToLower(org)] || org != "" && matchAny(p.globs, org)
}

// NamedOrgs returns the entries of orgs that have no wildcard.
func (p *Policy) NamedOrgs() []string { return slices.DeleteFunc(slices.Clone(p.Orgs), isGlob) }

// Secrets returns the sorted names of the secrets that the policy uses, overrides included.
func (p *Policy) Secrets() []string {
	users := secretUsers(p.base)
	for _, o := range p.overrides {
		users = append(users, secretUsers(o.patch)...)
	}
	var names []string
	for _, c := range users {
		names = append(names, c.get("secret").str())
	}
	for _, route := range p.Notify {
		names = append(names, route.Secrets()...)
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// For returns the policy of one organization, or nil if it is not managed.
func (p *Policy) For(name string) *Org {
	if !p.Manages(name) {
		return nil
	}
	a := p.index.overrideSetOf(name)
	shared, ok := p.decoded.Load(a.key())
	if !ok {
		shared, _ = p.decoded.LoadOrStore(a.key(), p.decode(a))
	}
	org := *shared.(*Org)
	org.Name, org.NamedInFull = name, p.named[strings.ToLower(name)]
	org.Exceptions = p.exceptionsIn(name)
	return &org
}

// resolve has no use for problems, nor for compiling checks: loading has validated every override set.
func (p *Policy) resolve(a overrideSet) *resolver {
	r := &resolver{checker: &checker{}}
	r.resolve(p.base, p.overridesOf(a))
	return r
}

func (p *Policy) decode(a overrideSet) *Org {
	r := p.resolve(a)
	org := decode(r.merged)
	org.Dropped = r.dropped
	return org
}

func (p *Policy) overridesOf(a overrideSet) []*override {
	overrides := make([]*override, len(a))
	for i, index := range a {
		overrides[i] = p.overrides[index]
	}
	return overrides
}

func (p *Policy) setOrgs(orgs []string) {
	p.Orgs, p.named = orgs, map[string]bool{}
	for _, org := range orgs {
		if isGlob(org) {
			p.globs = append(p.globs, org)
		} else {
			p.named[strings.ToLower(org)] = true
		}
	}
}

func (p *Policy) addOverride(o *override) {
	for _, pattern := range o.orgs.strings() {
		p.index.add(pattern, len(p.overrides))
	}
	p.overrides = append(p.overrides, o)
}
