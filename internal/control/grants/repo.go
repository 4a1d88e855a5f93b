// Package grants reads from GitHub what gives people a role in repositories: each repository's direct grants, and the
// org's owners, base permission, teams and roles.
package grants

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/roles"
	"github.com/plumbline-app/plumbline/internal/github"
)

// Reader reads the grants of one org.
type Reader struct {
	Client *github.Client
	Org    string
}

// Direct is the grant of one repository to one person or team.
type Direct struct {
	Who     plan.Account `json:"who"`
	IsTeam  bool         `json:"is_team,omitempty"`
	Outside bool         `json:"outside,omitempty"`
	// Role is the direct role, and Highest the one that REST lists, which may be from any source.
	Role    roles.Role `json:"role"`
	Highest roles.Role `json:"highest"`
	// Hidden is set if another source gives as much as Highest, and GitHub does not show what is beneath. Role is then Highest.
	Hidden bool `json:"hidden,omitempty"`
	// Inherited is set for a team that is listed for the sake of an org role, and has no direct grant.
	Inherited bool `json:"inherited,omitempty"`
}

// Of returns direct grants in the form that [roles.Org.Holders] takes, and the journal keeps.
func Of(direct []Direct) (all []roles.Grant) {
	for _, d := range direct {
		switch {
		case !d.IsTeam:
			all = append(all, roles.Grant{Source: roles.Direct, Person: d.Who, Role: d.Role, AtMost: d.Hidden})
		case !d.Inherited:
			all = append(all, roles.Grant{Source: roles.Team, Group: d.Who, Role: d.Role})
		}
	}
	return all
}

// listed is a collaborator, a repository's team or a team's repository, as REST lists them.
type listed struct {
	ID           int64           `json:"id"`
	Login        string          `json:"login"`
	Slug         string          `json:"slug"`
	RoleName     string          `json:"role_name"`
	Permission   string          `json:"permission"`
	Permissions  map[string]bool `json:"permissions"`
	AccessSource string          `json:"access_source"`
}

// role takes a custom role's base from the flags, so that it needs no permission to read the org's roles.
func (l listed) role() roles.Role {
	name := cmp.Or(l.RoleName, l.Permission)
	if role, is := roles.BuiltIn(name); is {
		return role
	}
	base := roles.Role{Name: "read"}
	for flag, isSet := range l.Permissions {
		if role, _ := roles.BuiltIn(flag); isSet && roles.Compare(role, base) > 0 {
			base = role
		}
	}
	if name == "" {
		return base
	}
	return roles.Role{Name: name, Base: base.Name}
}

func (r Reader) repoPath(repo string) string { return github.Path("/repos/%s/%s", r.Org, repo) }

// list returns a repository's collaborators or teams in order of id. Pages shift while they are read, so one can come twice.
func (r Reader) list(ctx context.Context, repo, path string) ([]listed, error) {
	all, err := github.List[listed](ctx, r.Client, r.repoPath(repo)+path)
	slices.SortFunc(all, func(a, b listed) int { return cmp.Compare(a.ID, b.ID) })
	return slices.CompactFunc(all, func(a, b listed) bool { return a.ID == b.ID }), err
}

// People returns a repository's grants to people. Those in known are taken as they are if they are still listed with the
// same role, which saves the further reads.
func (r Reader) People(ctx context.Context, repo string, known []Direct) ([]Direct, error) {
	collaborators, err := r.list(ctx, repo, "/collaborators?affiliation=direct")
	if err != nil {
		return nil, err
	}
	all := make([]Direct, len(collaborators))
	var fresh []*Direct
	for i, c := range collaborators {
		all[i] = Direct{Who: plan.Account{ID: c.ID, Name: c.Login}, Role: c.role(), Highest: c.role()}
		if j := slices.IndexFunc(known, func(k Direct) bool { return k.Who == all[i].Who && k.Highest == all[i].Highest }); j >= 0 {
			all[i] = known[j]
		} else {
			fresh = append(fresh, &all[i])
		}
	}
	if len(fresh) == 0 {
		return all, nil
	}
	outside, err := r.list(ctx, repo, "/collaborators?affiliation=outside")
	if err != nil {
		return nil, err
	}
	for _, d := range fresh {
		d.Outside = slices.ContainsFunc(outside, func(c listed) bool { return c.ID == d.Who.ID })
	}
	// An outside collaborator has no other source, and nothing is beneath read.
	members := slices.DeleteFunc(fresh, func(d *Direct) bool { return d.Outside || d.Highest.Name == "read" })
	return all, r.findDirectRoles(ctx, repo, members)
}

// Teams returns a repository's grants to teams.
func (r Reader) Teams(ctx context.Context, repo string) ([]Direct, error) {
	teams, err := r.list(ctx, repo, "/teams")
	if err != nil {
		return nil, err
	}
	all := make([]Direct, len(teams))
	for i, t := range teams {
		all[i] = Direct{Who: plan.Account{ID: t.ID, Name: t.Slug}, IsTeam: true, Role: t.role(), Highest: t.role()}
		if t.AccessSource != "" {
			all[i].Inherited = t.AccessSource != "direct"
			continue
		}
		// An older server does not say which teams are listed for the sake of an org role.
		if all[i].Hidden, err = r.mayHoldOrgRole(ctx, "teams", all[i]); err != nil {
			return nil, err
		}
	}
	return all, nil
}

// isRESTInstead reports whether a query's failure leaves the work to REST.
func isRESTInstead(ctx context.Context, err error) bool {
	_, limited := errors.AsType[*github.RateLimitError](err)
	return !limited && ctx.Err() == nil
}
