// Package access is the control for the direct grants of repositories, to teams and to people.
//
// It is no collection: a repository has three lists with their own routes, the role that GitHub lists may be an inherited
// one, and entries that select the same repository add up instead of conflicting.
package access

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/roles"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/grants"
	"github.com/plumbline-app/plumbline/internal/control/people"
	"github.com/plumbline-app/plumbline/policy"
)

const name = "access"

// A grantee is a team or a person. The policy's are written "team:SLUG" or "user:LOGIN", in lower case.
const (
	teamPrefix = "team:"
	userPrefix = "user:"
)

// entry is one entry of the policy.
type entry struct {
	ID    string           `json:"id"`
	Mode  policy.Mode      `json:"mode,omitempty"`
	Repos *policy.Selector `json:"repos,omitempty"`
	// Grants has the name of each grantee's role.
	Grants map[string]string `json:"grants,omitempty"`
	Others policy.Ceilings   `json:"others,omitzero"`
}

// spec is the stored version of an entry.
type spec struct {
	entry
	// Peers has what other entries say that can keep this one from writing. An edit that takes that away is then a new
	// version of this control too, so what it lets through is counted and can be held.
	Peers []entry `json:"peers,omitempty"`
}

// memory is what a control remembers of the org, or of one repository.
type memory struct {
	// In the org, Accounts has what each grantee's name stands for. The id is zero for a team that the policy has yet to
	// make, and nobody if a stranger has the name.
	Accounts map[string]plan.Account `json:"accounts,omitempty"`
	// Custom has the org's custom roles if the entries name any, and Base is the base permission if it is shown.
	Custom []roles.Role `json:"custom,omitempty"`
	Base   roles.Role   `json:"base,omitzero"`

	// In a repository, Owned has the keys of the grants that the control made or adopted, and Selector is a fingerprint of
	// the selector that last picked the repository.
	Owned    []string           `json:"owned,omitempty"`
	Selector string             `json:"selector,omitempty"`
	Invited  people.Invitations `json:"invited,omitempty"`
	// People and Invitations are as last seen. Quiet is set while no team or invitation needs a change, to a fingerprint of
	// what was asked for then. With these, an event about one person needs few reads.
	Invitations []invitation    `json:"invitations,omitempty"`
	People      []grants.Direct `json:"people,omitempty"`
	Quiet       string          `json:"quiet,omitempty"`
}

const nobody int64 = -1

type (
	input = control.Input[spec, memory]
	kind  struct{}
)

// Driver returns the kind.
func Driver() control.Driver { return control.Drive(kind{}) }

func (kind) Declared(org *policy.Org) (all []control.Declared[spec]) {
	entries := entriesOf(org.Access)
	for _, e := range entries {
		s := spec{entry: e, Peers: peersOf(e, entries)}
		// The mode is no part of a version's spec.
		s.Mode = ""
		needs := map[string]string{
			"metadata": "read", "administration": control.Access(e.Mode, "write"), "members": "read",
			// These two show the access that is not direct: the base permission, and org roles.
			"organization_administration": "read", "organization_custom_org_roles": "read",
		}
		if namesCustomRole(append([]entry{e}, s.Peers...)) {
			needs["organization_custom_roles"] = "read"
		}
		all = append(all, control.Declared[spec]{ID: e.ID, Mode: e.Mode, Spec: s, Needs: control.WithSelector(needs, e.Repos)})
	}
	return all
}

// Covers implements [control.Selective].
func (kind) Covers(s spec, repo control.Repo) (bool, error) { return repo.In(s.Repos) }

func entriesOf(stated []policy.Access) []entry {
	entries := make([]entry, len(stated))
	for i, a := range stated {
		entries[i] = entry{ID: name + "/" + a.Name, Mode: a.Mode, Repos: a.Repos, Grants: map[string]string{}, Others: a.Others}
		for slug, role := range a.Teams {
			entries[i].Grants[teamPrefix+strings.ToLower(slug)] = role
		}
		for login, role := range a.Users {
			entries[i].Grants[userPrefix+strings.ToLower(login)] = role
		}
	}
	return entries
}

// peersOf returns of each other entry the part that bears on e, in an order that the policy's does not change.
func peersOf(e entry, all []entry) (peers []entry) {
	for _, other := range all {
		peer := entry{ID: other.ID, Mode: other.Mode, Repos: other.Repos}
		for grantee, role := range other.Grants {
			if e.Grants[grantee] == "" && !e.limits(grantee) {
				continue
			}
			if peer.Grants == nil {
				peer.Grants = map[string]string{}
			}
			peer.Grants[grantee] = role
		}
		if e.Others != (policy.Ceilings{}) {
			peer.Others = other.Others
		}
		bears := peer.Grants != nil || peer.Others != policy.Ceilings{}
		if bears && other.ID != e.ID && !excludes(e.Repos, other.Repos) && !excludes(other.Repos, e.Repos) {
			peers = append(peers, peer)
		}
	}
	slices.SortFunc(peers, func(a, b entry) int { return cmp.Compare(a.ID, b.ID) })
	return peers
}

// limits reports whether one of the entry's ceilings could apply to a grantee.
func (e entry) limits(grantee string) bool {
	if strings.HasPrefix(grantee, teamPrefix) {
		return e.Others.Teams != ""
	}
	return e.Others.Members != "" || e.Others.Outside != ""
}

// excludes reports whether a lists repositories by name, and b picks none of those. An import has hundreds of such entries.
func excludes(a, b *policy.Selector) bool {
	if a == nil || b == nil || a.Include == nil {
		return false
	}
	byName := policy.Selector{Include: b.Include, Exclude: b.Exclude}
	return !slices.ContainsFunc(a.Include, func(name string) bool {
		return strings.ContainsAny(name, "*?") || byName.Matches(policy.Repo{Name: name})
	})
}

// roleNames returns the name of every role that the entry mentions.
func (e entry) roleNames() []string {
	names := slices.AppendSeq([]string{e.Others.Teams, e.Others.Members, e.Others.Outside}, maps.Values(e.Grants))
	slices.Sort(names)
	return slices.DeleteFunc(slices.Compact(names), func(name string) bool { return name == "" })
}

func namesCustomRole(entries []entry) bool {
	return slices.ContainsFunc(entries, func(e entry) bool {
		return slices.ContainsFunc(e.roleNames(), func(name string) bool {
			_, isBuiltIn := memory{}.role(name)
			return !isBuiltIn
		})
	})
}

// role returns the role that a name in the policy stands for, and whether the org has it. `none` is the zero role.
func (m memory) role(name string) (roles.Role, bool) {
	if i := slices.IndexFunc(m.Custom, roles.Role{Name: name}.Is); i >= 0 {
		return m.Custom[i], true
	}
	role, isBuiltIn := roles.BuiltIn(name)
	return role, isBuiltIn || name == policy.NoRole
}

// resource is what the loop stores as the control's own. It tells the loop to come back when the entry leaves the policy.
func (m memory) resource(at control.Target) string {
	if len(m.Owned) == 0 {
		return ""
	}
	return at.ID + "#grants"
}
