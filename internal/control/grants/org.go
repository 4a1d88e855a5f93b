package grants

import (
	"context"
	"fmt"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/roles"
	"github.com/plumbline-app/plumbline/internal/github"
)

// OrgGrants returns all in the org itself from which access follows. A part that these credentials may not read is
// there as [roles.Hidden].
func (r Reader) OrgGrants(ctx context.Context) ([]roles.Grant, error) {
	all, err := r.OrgGrantsWithoutRoles(ctx)
	if err != nil {
		return nil, err
	}
	holders, err := r.orgRoleHolders(ctx, "users", roles.Role{})
	if github.IsForbidden(err) {
		return append(all, roles.Grant{Source: roles.Hidden, What: "org roles (needs `organization_custom_org_roles: read`)"}), nil
	}
	if err != nil {
		return nil, fmt.Errorf("read the org roles: %w", err)
	}
	return append(all, holders...), nil
}

// OrgGrantsWithoutRoles leaves out the org roles, which take a request each, and which no other control reads in this way.
func (r Reader) OrgGrantsWithoutRoles(ctx context.Context) ([]roles.Grant, error) {
	members, err := r.members(ctx)
	if err != nil {
		return nil, fmt.Errorf("read the members: %w", err)
	}
	teams, err := r.teamPeople(ctx)
	if err != nil {
		return nil, fmt.Errorf("read the teams: %w", err)
	}
	base, isShown, err := r.BasePermission(ctx)
	if err != nil {
		return nil, fmt.Errorf("read the base permission: %w", err)
	}
	all := slices.Concat(members, teams)
	if isShown {
		all = append(all, roles.Grant{Source: roles.Base, Role: base})
	} else {
		all = append(all, roles.Grant{Source: roles.Hidden, What: "the base permission (needs `organization_administration: read`)"})
	}
	return all, nil
}

// BasePermission returns the role of every member, and whether GitHub shows it to these credentials.
func (r Reader) BasePermission(ctx context.Context) (_ roles.Role, isShown bool, err error) {
	org, err := github.Get[struct {
		Base string `json:"default_repository_permission"`
	}](ctx, r.Client, github.Path("/orgs/%s", r.Org))
	base, _ := roles.BuiltIn(org.Base)
	return base, org.Base != "", err
}

type roleDefinition struct {
	ID   int64  `json:"id"`
	Name string `json:"name"`
	Base string `json:"base_role"`
}

// definitions returns nothing if the org's plan or the server has no such roles, or they are not enabled, which is a 422.
func (r Reader) definitions(ctx context.Context, path, key string) ([]roleDefinition, error) {
	all, err := github.ListIn[roleDefinition](ctx, r.Client, github.Path("/orgs/%s", r.Org)+path, key)
	if github.IsNotFound(err) || github.IsUnsupported(err) || github.IsRefused(err) {
		return nil, nil
	}
	return all, err
}

// CustomRoles returns the org's custom repository roles.
func (r Reader) CustomRoles(ctx context.Context) (custom []roles.Role, err error) {
	all, err := r.definitions(ctx, "/custom-repository-roles", "custom_roles")
	for _, role := range all {
		custom = append(custom, roles.Role{Name: role.Name, Base: role.Base})
	}
	return custom, err
}

// orgRoleHolders returns the "users" or "teams" to which an org role gives at least floor on every repository.
func (r Reader) orgRoleHolders(ctx context.Context, sort string, floor roles.Role) (grants []roles.Grant, err error) {
	all, err := r.definitions(ctx, "/organization-roles", "roles")
	if err != nil {
		return nil, err
	}
	for _, orgRole := range all {
		role, reachesRepos := roles.BuiltIn(orgRole.Base)
		if !reachesRepos || roles.Compare(role, floor) < 0 {
			continue
		}
		holders, err := r.directory().Accounts(ctx, github.Path("/organization-roles/%d/%s", orgRole.ID, sort))
		if github.IsRefused(err) {
			continue // The roles are listed, but not enabled for this org.
		}
		if err != nil {
			return nil, err
		}
		for _, holder := range holders {
			group := plan.Account{ID: orgRole.ID, Name: orgRole.Name}
			grants = append(grants, roles.Grant{Source: roles.OrgRole, Person: holder, Group: group, Role: role})
		}
	}
	return grants, nil
}
