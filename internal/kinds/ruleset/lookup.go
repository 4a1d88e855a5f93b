package ruleset

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
)

// entity is a team, App, user, role or repository, as GitHub describes it.
type entity struct {
	ID    int64  `json:"id"`
	Slug  string `json:"slug"`
	Login string `json:"login"`
	Name  string `json:"name"`
	Owner struct {
		ID int64 `json:"id"`
	} `json:"owner"`
}

// name returns what a policy would call it.
func (e entity) name() string { return cmp.Or(e.Slug, e.Login, e.Name) }

// lookUp returns what has a name now. It is blank if a list lacks it.
func lookUp(ctx context.Context, client *github.Client, org string, n name) (entity, error) {
	hasName := func(e entity) bool { return strings.EqualFold(e.name(), n.text) }
	var path string
	switch n.kind {
	case team:
		path = github.Path("/orgs/%s/teams/%s", org, n.text)
	case app:
		path = github.Path("/apps/%s", n.text)
	case user:
		path = github.Path("/users/%s", n.text)
	case repository:
		path = github.Path("/repos/%s/%s", org, n.text)
	case role:
		return customRole(ctx, client, org, hasName)
	}
	found, err := github.Get[entity](ctx, client, path)
	if n.kind == app && github.IsForbidden(err) {
		return installedApp(ctx, client, org, hasName)
	}
	return found, err
}

// lookUpID is lookUp for an id.
func lookUpID(ctx context.Context, client *github.Client, org control.Org, kind nameKind, id int64) (entity, error) {
	hasID := func(e entity) bool { return e.ID == id }
	switch kind {
	case team:
		return listedTeam(ctx, client, org.Login, hasID)
	case app:
		return installedApp(ctx, client, org.Login, hasID)
	case role:
		return customRole(ctx, client, org.Login, hasID)
	case user:
		return github.Get[entity](ctx, client, github.Path("/user/%d", id))
	}
	repo, err := github.Get[entity](ctx, client, github.Path("/repositories/%d", id))
	if repo.Owner.ID != org.ID {
		return entity{}, err
	}
	return repo, err
}

// lookUpAnyID is lookUpID that also finds GitHub Actions.
func lookUpAnyID(ctx context.Context, client *github.Client, org control.Org, kind nameKind, id int64) (entity, error) {
	found, err := lookUpID(ctx, client, org, kind, id)
	_, limited := errors.AsType[*github.RateLimitError](err)
	if kind != app || limited {
		return found, err
	}
	// Actions is the usual source of checks, and no org installs it.
	found, err = lookUp(ctx, client, org.Login, name{app, cmp.Or(found.Slug, "github-actions")})
	if found.ID != id {
		return entity{}, err
	}
	return found, err
}

// listedTeam reads the list again before it gives up, since a team can slip between two pages while another is deleted.
func listedTeam(ctx context.Context, client *github.Client, org string, pick func(entity) bool) (entity, error) {
	path := github.Path("/orgs/%s/teams", org)
	teams, err := github.List[entity](ctx, client, path)
	if err == nil && !slices.ContainsFunc(teams, pick) {
		teams, err = github.List[entity](github.WithoutCache(ctx), client, path)
	}
	return firstOf(teams, pick), err
}

func customRole(ctx context.Context, client *github.Client, org string, pick func(entity) bool) (entity, error) {
	answer, err := github.Get[struct {
		Roles []entity `json:"custom_roles"`
	}](ctx, client, github.Path("/orgs/%s/custom-repository-roles", org))
	return firstOf(answer.Roles, pick), err
}

// installedApp finds an App among an org's installations, which alone show one by id, or a private one to another App.
func installedApp(ctx context.Context, client *github.Client, org string, pick func(entity) bool) (entity, error) {
	installed, err := github.ListIn[struct {
		AppID int64  `json:"app_id"`
		Slug  string `json:"app_slug"`
	}](ctx, client, github.Path("/orgs/%s/installations", org), "installations")
	var apps []entity
	for _, in := range installed {
		apps = append(apps, entity{ID: in.AppID, Slug: in.Slug})
	}
	return firstOf(apps, pick), err
}

func firstOf(all []entity, pick func(entity) bool) entity {
	if i := slices.IndexFunc(all, pick); i >= 0 {
		return all[i]
	}
	return entity{}
}
