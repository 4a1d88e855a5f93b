package access

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/control/scratch"
	"github.com/plumbline-app/plumbline/internal/github"
)

// Selftest gives roles only to teams of its own, which have no members.
func (kind) Selftest() []scratch.Check {
	grant := scratch.Thing{
		Noun: "a role for its own team", List: "{repo}/teams", AddressField: "slug", Path: "{org}/teams/%s/repos/$ORG/$REPO",
	}
	makes := []scratch.Thing{grant, scratch.Team()}
	return []scratch.Check{
		{
			Name: scratch.RoundTrip, Makes: makes, Prepare: scratch.Team().Add(`{"name": "$NAME", "privacy": "closed"}`),
			Policy: `access: [{name: $NAME, repos: {include: ["$REPO"]}, teams: {$NAME: read}}]`,
			Tamper: grant.Edit("PUT", `{"permission": "triage"}`),
		},
		{Name: "source", Makes: makes, Probe: probeSource},
		{Name: "child-teams", Makes: makes, Probe: probeChildTeams},
		{Name: "permission-sources", Probe: probePermissionSources},
	}
}

func probeSource(ctx context.Context, o scratch.Org) (string, error) {
	if _, err := scratch.TeamWithRead(ctx, o); err != nil {
		return "", err
	}
	listed, err := o.List(ctx, "{repo}/teams", "")
	own := slices.IndexFunc(listed, func(team fields.Set) bool { return team["name"] == scratch.Name })
	if own < 0 {
		return "", cmp.Or(err, scratch.Dropped("the team among the repository's"))
	}
	return scratch.Either(listed[own].Has("access_source"), "A repository's teams come with access_source.",
		"A repository's teams come without access_source."), nil
}

func probeChildTeams(ctx context.Context, o scratch.Org) (string, error) {
	parent, err := scratch.TeamWithRead(ctx, o)
	if err != nil {
		return "", err
	}
	child, made, err := scratch.Team().Make(ctx, o, `{"name": "$NAME-2", "privacy": "closed", "parent_team_id": `+parent+`}`)
	if scratch.Text(made["parent.id"]) != parent {
		return "", cmp.Or(err, scratch.Dropped("the new team's parent"))
	}
	repos, err := o.List(ctx, child+"/repos", "")
	return scratch.Either(len(repos) > 0, "A team's repositories include those of its parent.",
		"A team's repositories leave out those of its parent."), err
}

func probePermissionSources(ctx context.Context, o scratch.Org) (string, error) {
	direct, err := o.List(ctx, "{repo}/collaborators?affiliation=direct", "")
	if err != nil {
		return "", err
	}
	type edge struct {
		Node              struct{ Login string }
		PermissionSources []struct{ Source struct{ Type string } }
	}
	shown, err := scratch.Query[struct{ Collaborators struct{ Edges []edge } }](ctx, o,
		"collaborators(first: 100) { edges { node { login } permissionSources { source { type: __typename } } } }")
	if refusal, is := errors.AsType[*github.QueryError](err); is && refusal.Has("FORBIDDEN", "INSUFFICIENT_SCOPES") {
		return "GraphQL hides permissionSources from the App.", nil
	}
	const isShown = "GraphQL shows permissionSources, and "
	answer := isShown + "here everyone has a direct grant, so it is open whether owners get a source on the repository."
	for _, person := range shown.Collaborators.Edges {
		if slices.ContainsFunc(direct, func(d fields.Set) bool { return d["login"] == person.Node.Login }) {
			continue
		}
		answer = isShown + "only a direct grant is a source on the repository."
		for _, from := range person.PermissionSources {
			if from.Source.Type == "Repository" {
				return isShown + "gives owners a source on the repository without a direct grant.", err
			}
		}
	}
	return answer, err
}
