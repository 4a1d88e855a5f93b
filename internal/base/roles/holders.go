package roles

import (
	"cmp"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
)

// Org is an org's grants, arranged for [Org.Holders].
type Org struct {
	// Hidden names the parts that GitHub would not show. Some access may come from those.
	Hidden []string

	base    Role
	members map[int64]plan.Account
	// everywhere has the owners and the holders of org roles, and teams each team's people.
	everywhere []Grant
	teams      map[int64][]Grant
}

// NewOrg arranges an org's grants.
func NewOrg(grants []Grant) *Org {
	o := &Org{members: map[int64]plan.Account{}, teams: map[int64][]Grant{}}
	for _, grant := range grants {
		switch grant.Source {
		case Owner:
			grant.Role = Role{Name: "admin"}
			o.members[grant.Person.ID], o.everywhere = grant.Person, append(o.everywhere, grant)
		case Member:
			o.members[grant.Person.ID] = grant.Person
		case Base:
			o.base = grant.Role
		case Team:
			o.teams[grant.Group.ID] = append(o.teams[grant.Group.ID], grant)
		case OrgRole:
			o.everywhere = append(o.everywhere, grant)
		case Hidden:
			o.Hidden = append(o.Hidden, grant.What)
		case Direct:
		}
	}
	return o
}

// Holder is one person's access to one repository.
type Holder struct {
	Login string `json:"login"`
	// Role is the highest from any source.
	Role string `json:"role"`
	// Via has owner, base, direct, team:SLUG or role:NAME, with the source of the highest role first.
	Via     []string `json:"via"`
	Outside bool     `json:"outside"`
}

// Holders returns the people who have at least the role floor in a repository with these grants, in order of login.
// Only the sources that reach the floor are named.
func (o *Org) Holders(repo []Grant, floor Role) []Holder {
	sources := map[int64][]Grant{}
	add := func(grant Grant) {
		if grant.Role != (Role{}) && Compare(grant.Role, floor) >= 0 {
			sources[grant.Person.ID] = append(sources[grant.Person.ID], grant)
		}
	}
	for _, grant := range o.everywhere {
		add(grant)
	}
	for _, grant := range repo {
		if grant.Source == Direct {
			add(grant)
			continue
		}
		for _, membership := range o.teams[grant.Group.ID] {
			membership.Role = grant.Role
			add(membership)
		}
	}
	for _, member := range o.members {
		add(Grant{Source: Base, Person: member, Role: o.base})
	}

	holders := make([]Holder, 0, len(sources))
	for _, grants := range sources {
		holders = append(holders, o.holder(grants, floor))
	}
	slices.SortFunc(holders, func(a, b Holder) int { return cmp.Compare(strings.ToLower(a.Login), strings.ToLower(b.Login)) })
	return holders
}

// holder sums up one person's grants.
func (o *Org) holder(grants []Grant, floor Role) Holder {
	// All that is certain of a hidden direct role is that it lets the person read.
	certain := func(grant Grant) Role {
		if grant.AtMost && len(grants) > 1 {
			return Role{Name: "read"}
		}
		return grant.Role
	}
	slices.SortFunc(grants, func(a, b Grant) int { return cmp.Or(Compare(certain(b), certain(a)), cmp.Compare(a.via(), b.via())) })
	highest := slices.MaxFunc(grants, func(a, b Grant) int { return Compare(a.Role, b.Role) })
	member, isMember := o.members[highest.Person.ID]
	holder := Holder{Login: cmp.Or(member.Name, highest.Person.Name), Role: highest.Role.Name, Outside: !isMember}
	for _, grant := range grants {
		if Compare(certain(grant), floor) >= 0 {
			holder.Via = append(holder.Via, grant.via())
		}
	}
	return holder
}

func (g Grant) via() string {
	if g.Group.Name != "" {
		return string(g.Source) + ":" + g.Group.Name
	}
	return string(g.Source)
}
