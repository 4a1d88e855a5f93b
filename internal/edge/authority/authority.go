// Package authority asks GitHub what a person is: a member or owner of an org, one of the policy's admins, or
// a repository's writer or admin. Every answer is fresh, and about the person's id, whatever has become of a login.
//
// An error means that it could not be established. The caller then refuses.
package authority

import (
	"context"
	"errors"
	"slices"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/inventory"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// Person is someone whom GitHub has identified, in a signed webhook or by sign-in.
type Person = store.Person

// Role is a person's place in an org.
type Role int

// The roles. Someone who has not accepted an invitation is an outsider.
const (
	Outsider Role = iota
	Member
	Owner
)

// Access is what a person has been given in a repository. What the public may do does not count.
type Access int

// The levels of access.
const (
	NoAccess Access = iota
	Read
	Write
	RepoAdmin
)

// Authority answers for every org. It is safe for concurrent use.
type Authority struct {
	Store         *store.Store
	Revisions     revision.Reader
	Installations *inventory.Installations
}

// Role returns a person's place in an org.
func (a *Authority) Role(ctx context.Context, org store.Org, person Person) (Role, error) {
	membership, err := github.Get[struct {
		State string `json:"state"`
		Role  string `json:"role"`
		User  Person `json:"user"`
	}](ctx, a.Installations.Client(org), github.Path("/orgs/%s/memberships/%s", org.Login, person.Login))
	if err != nil || membership.State != "active" || membership.User.ID != person.ID {
		return Outsider, unlessNotFound(err)
	}
	return map[string]Role{"admin": Owner, "member": Member}[membership.Role], nil
}

// Access returns what a person may do in one of an org's repositories.
func (a *Authority) Access(ctx context.Context, org store.Org, repo control.Repo, person Person) (Access, error) {
	grant, err := github.Get[struct {
		Permission string `json:"permission"`
		RoleName   string `json:"role_name"`
		User       Person `json:"user"`
	}](ctx, a.Installations.Client(org),
		github.Path("/repos/%s/%s/collaborators/%s/permission", org.Login, repo.Name, person.Login))
	if err != nil || grant.User.ID != person.ID || grant.RoleName == "read" && repo.Visibility != "private" {
		return NoAccess, unlessNotFound(err)
	}
	return map[string]Access{"read": Read, "write": Write, "admin": RepoAdmin}[grant.Permission], nil
}

// IsCollaborator tells someone who has been given read access from the public, which [Authority.Access] cannot.
// It goes by the login alone, so it is no ground for any authority.
func (a *Authority) IsCollaborator(ctx context.Context, org store.Org, repo control.Repo, person Person) (bool, error) {
	path := github.Path("/repos/%s/%s/collaborators/%s", org.Login, repo.Name, person.Login)
	_, err := github.Get[struct{}](ctx, a.Installations.Client(org), path)
	return err == nil, unlessNotFound(err)
}

// IsAdmin reports whether a person is one of the policy's admins in an org. Where it names none, those are the org's owners.
func (a *Authority) IsAdmin(ctx context.Context, org store.Org, person Person) (bool, error) {
	_, p, err := a.Revisions.Policy(ctx)
	if err != nil {
		return false, err
	}
	if len(p.Admins) > 0 {
		return a.IsAmong(ctx, org, p.Admins, person)
	}
	role, err := a.Role(ctx, org, person)
	return role == Owner, err
}

// IsAmong reports whether a person is one of the users, or in one of the teams. Users are looked up through org.
// One principal that cannot be read does not keep the others from counting.
func (a *Authority) IsAmong(ctx context.Context, org store.Org, principals []policy.Principal, person Person) (bool, error) {
	var failures []error
	for _, principal := range principals {
		is, err := a.matches(ctx, org, principal, person)
		if is {
			return true, nil
		}
		failures = append(failures, err)
	}
	return false, errors.Join(failures...)
}

func (a *Authority) matches(ctx context.Context, org store.Org, principal policy.Principal, person Person) (bool, error) {
	id, err := a.pin(ctx, org, principal)
	if principal.User != "" || id == 0 || err != nil {
		return id != 0 && id == person.ID && err == nil, err
	}
	teamOrg, err := a.teamOrg(ctx, principal)
	if err != nil {
		return false, err
	}
	// A team's membership does not say whose it is. The org's does.
	if role, err := a.Role(ctx, teamOrg, person); role == Outsider {
		return false, err
	}
	slug, err := a.slugOf(ctx, teamOrg, principal.Team, id)
	if slug == "" {
		return false, err
	}
	membership, err := github.Get[struct {
		State string `json:"state"`
	}](ctx, a.Installations.Client(teamOrg),
		github.Path("/orgs/%s/teams/%s/memberships/%s", teamOrg.Login, slug, person.Login))
	return membership.State == "active", unlessNotFound(err)
}

type team struct {
	ID   int64  `json:"id"`
	Slug string `json:"slug"`
}

// slugOf returns what a team is called today, or "" if it is gone.
func (a *Authority) slugOf(ctx context.Context, teamOrg store.Org, slug string, id int64) (string, error) {
	client := a.Installations.Client(teamOrg)
	named, err := github.Get[team](ctx, client, github.Path("/orgs/%s/teams/%s", teamOrg.Login, slug))
	if named.ID == id || unlessNotFound(err) != nil {
		return named.Slug, err
	}
	teams, err := github.List[team](ctx, client, github.Path("/orgs/%s/teams", teamOrg.Login))
	if i := slices.IndexFunc(teams, func(t team) bool { return t.ID == id }); i >= 0 {
		return teams[i].Slug, nil
	}
	return "", err
}

func unlessNotFound(err error) error {
	if github.IsNotFound(err) {
		return nil
	}
	return err
}
