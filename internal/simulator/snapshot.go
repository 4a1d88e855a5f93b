package simulator

import (
	"maps"
	"slices"
)

// A Snapshot is all lasting configuration at one moment, as JSON, under keys such as "acme:settings",
// "acme:rulesets/NAME" and "acme/web:oidc". It leaves out times, so a write that changes nothing leaves it equal.
type Snapshot map[string]string

// A recorder adds one entry, about the org or repository at hand, to a Snapshot.
type recorder func(key string, value any)

// Snapshot returns the present configuration of every org and repository.
func (s *Sim) Snapshot() Snapshot {
	defer s.reading()()
	snapshot, all := Snapshot{}, features()
	about := func(subject string) recorder {
		return func(key string, value any) { snapshot[subject+":"+key] = string(mustJSON(value)) }
	}
	for _, o := range s.orgs {
		for _, f := range all {
			if f.org != nil {
				f.org(o, about(o.login))
			}
			if f.repo != nil {
				for _, r := range o.repos {
					f.repo(r, about(r.fullName()))
				}
			}
		}
	}
	return snapshot
}

// Diff returns the keys, sorted, that were added, removed or changed in a later snapshot.
func (s Snapshot) Diff(later Snapshot) []string {
	both := maps.Clone(s)
	maps.Copy(both, later)
	return filtered(slices.Sorted(maps.Keys(both)), func(key string) bool { return s[key] != later[key] })
}
