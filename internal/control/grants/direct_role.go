package grants

import (
	"context"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/roles"
	"github.com/plumbline-app/plumbline/internal/control/people"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/github/facts"
)

// REST lists a member with their highest role from any source. This file finds the direct role beneath it.

const collaboratorFields = `pageInfo { hasNextPage endCursor }
	edges { node { databaseId login } permissionSources { roleName source { __typename } } }`

// Selection asks a batch for a repository's grants to people.
const Selection facts.Selection = `collaborators(affiliation: DIRECT, first: 100) { ` + collaboratorFields + ` }`

const sourcesQuery = `query DirectRoles($org: String!, $repo: String!, $after: String) { repository(owner: $org, name: $repo) {
	collaborators(affiliation: DIRECT, first: 100, after: $after) { ` + collaboratorFields + ` } } }`

type pageInfo struct {
	HasNextPage bool
	EndCursor   string
}

type node struct {
	DatabaseID int64
	Login      string
}

func (n node) account() plan.Account { return plan.Account{ID: n.DatabaseID, Name: n.Login} }

type collaborators struct {
	PageInfo pageInfo
	Edges    []struct {
		Node              node
		PermissionSources []struct {
			RoleName string
			Source   struct {
				Type string `json:"__typename"`
			}
		}
	}
}

// addTo notes the name of each direct role. It is empty for a person whose sources do not show one.
func (c collaborators) addTo(names map[plan.Account]string) {
	for _, edge := range c.Edges {
		var name string
		for _, source := range edge.PermissionSources {
			// An owner may be shown with admin from the repository, beside the real grant.
			if source.Source.Type == "Repository" && (name == "" || name == "admin") {
				name = source.RoleName
			}
		}
		names[edge.Node.account()] = name
	}
}

// InBatch returns the name of each person's direct role, and whether a batch has shown them all.
func InBatch(shown facts.Repo) (names map[plan.Account]string, whole bool) {
	list, whole := facts.Get[collaborators](shown, Selection)
	names = map[plan.Account]string{}
	list.addTo(names)
	for _, name := range names {
		whole = whole && name != ""
	}
	return names, whole && list.Edges != nil && !list.PageInfo.HasNextPage
}

// mostPages bounds a query's pages, should a server give the same cursor for ever.
const mostPages = 100

// directRoles returns the names of as many direct roles as GraphQL shows.
func (r Reader) directRoles(ctx context.Context, repo string) (map[plan.Account]string, error) {
	names, variables := map[plan.Account]string{}, map[string]any{"org": r.Org, "repo": repo}
	for range mostPages {
		var data struct {
			Repository struct{ Collaborators collaborators }
		}
		err := r.Client.Query(ctx, sourcesQuery, variables, &data)
		if err != nil && !isRESTInstead(ctx, err) {
			return nil, err
		}
		page := data.Repository.Collaborators
		if err != nil {
			break
		}
		page.addTo(names)
		if !page.PageInfo.HasNextPage {
			break
		}
		variables["after"] = page.PageInfo.EndCursor
	}
	return names, nil
}

// findDirectRoles corrects the role of each of some members, or marks it as hidden.
func (r Reader) findDirectRoles(ctx context.Context, repo string, members []*Direct) error {
	if len(members) == 0 {
		return nil
	}
	names, err := r.directRoles(ctx, repo)
	for _, member := range members {
		if err != nil {
			break
		}
		name := names[member.Who]
		role, isKnown := roles.BuiltIn(name)
		switch {
		case name == "":
			member.Hidden, err = r.mayInherit(ctx, repo, *member)
		case isKnown:
			member.Role = role
		case name != member.Highest.Name:
			member.Role, member.Hidden, err = r.customRoleBeneath(ctx, name, member.Highest)
		}
	}
	return err
}

func (r Reader) customRoleBeneath(ctx context.Context, name string, highest roles.Role) (_ roles.Role, hidden bool, err error) {
	custom, err := r.CustomRoles(ctx)
	if i := slices.IndexFunc(custom, roles.Role{Name: name}.Is); i >= 0 {
		return custom[i], false, nil
	}
	if github.IsForbidden(err) {
		err = nil
	}
	return highest, true, err
}

// mayInherit reports whether a member may have their highest role from another source. If not, that role is the direct one.
func (r Reader) mayInherit(ctx context.Context, repo string, member Direct) (bool, error) {
	base, isShown, err := r.BasePermission(ctx)
	if err != nil || !isShown || roles.Compare(base, member.Highest) >= 0 {
		return true, err
	}
	inOrg, err := r.directory().Membership(ctx, member.Who)
	if err != nil || inOrg.Role == people.Owner {
		return true, err
	}
	teams, err := r.Teams(ctx, repo)
	if err != nil {
		return true, err
	}
	for _, team := range teams {
		if roles.Compare(team.Highest, member.Highest) < 0 {
			continue
		}
		inTeam, err := r.isInTeam(ctx, team.Who.Name, member.Who.Name)
		if err != nil || inTeam {
			return true, err
		}
	}
	return r.mayHoldOrgRole(ctx, "users", member)
}

// mayHoldOrgRole reports whether an org role may give one of the "users" or "teams" as much as they are listed with.
func (r Reader) mayHoldOrgRole(ctx context.Context, sort string, d Direct) (bool, error) {
	holders, err := r.orgRoleHolders(ctx, sort, d.Highest)
	if github.IsForbidden(err) {
		return true, nil
	}
	return slices.ContainsFunc(holders, func(grant roles.Grant) bool { return grant.Person.ID == d.Who.ID }), err
}
