package grants

import (
	"context"
	"maps"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/roles"
	"github.com/plumbline-app/plumbline/internal/github"
)

// GraphQL has no list of a repository's teams, and its list of collaborators has every member of the org again for each
// repository. So a survey asks the teams for their repositories.

const (
	teamRepoFields = `pageInfo { hasNextPage endCursor } edges { permission node { databaseId } }`

	teamReposQuery = `query TeamRepositories($org: String!, $after: String) { organization(login: $org) {
	teams(first: 50, after: $after) { pageInfo { hasNextPage endCursor }
		nodes { databaseId parentTeam { databaseId } repositories(first: 100) { ` + teamRepoFields + ` } } } } }`
)

type graphTeam struct {
	DatabaseID int64
	ParentTeam struct{ DatabaseID int64 }
	Repos      struct {
		PageInfo pageInfo
		Edges    []struct {
			Permission string
			Node       node
		}
	} `json:"repositories"`
}

// repoRoles has one team's role in each repository, by id.
type repoRoles map[int64]roles.Role

// askTeams returns the grants to teams, by the id of the repository. It returns nil if the repositories must be asked instead.
func (s Survey) askTeams(ctx context.Context, mayBeCustom func(roles.Role) bool) (map[int64][]roles.Grant, error) {
	shown, err := s.teamsInGraph(ctx)
	if shown == nil {
		return nil, err
	}
	teams, err := s.directory().Accounts(ctx, "/teams")
	if err != nil {
		return nil, err
	}
	byTeam := map[int64]repoRoles{}
	for _, team := range teams {
		granted, isExact := s.exactRoles(shown[team.ID], mayBeCustom)
		if !isExact {
			granted, err = s.teamRepos(ctx, team)
		}
		if err != nil {
			return nil, err
		}
		byTeam[team.ID] = granted
	}
	dropInherited(byTeam, shown)
	grants := map[int64][]roles.Grant{}
	for _, team := range teams {
		for repo, role := range byTeam[team.ID] {
			grants[repo] = append(grants[repo], roles.Grant{Source: roles.Team, Group: team, Role: role})
		}
	}
	return grants, nil
}

// teamsInGraph returns nil if GraphQL does not show them.
func (s Survey) teamsInGraph(ctx context.Context) (map[int64]graphTeam, error) {
	teams, variables := map[int64]graphTeam{}, map[string]any{"org": s.Org}
	for range mostPages {
		var data struct {
			Organization struct {
				Teams struct {
					PageInfo pageInfo
					Nodes    []graphTeam
				}
			}
		}
		err := s.Client.Query(ctx, teamReposQuery, variables, &data)
		if err != nil && isRESTInstead(ctx, err) {
			break
		}
		if err != nil {
			return nil, err
		}
		page := data.Organization.Teams
		for _, team := range page.Nodes {
			teams[team.DatabaseID] = team
		}
		if !page.PageInfo.HasNextPage {
			return teams, nil
		}
		variables["after"] = page.PageInfo.EndCursor
	}
	return nil, nil
}

// exactRoles is false if GraphQL lacks the team, has cut its list off, or may show a custom role as its base.
func (s Survey) exactRoles(team graphTeam, mayBeCustom func(roles.Role) bool) (_ repoRoles, isExact bool) {
	granted := repoRoles{}
	for _, edge := range team.Repos.Edges {
		role, isBuiltIn := roles.BuiltIn(edge.Permission)
		if !isBuiltIn || mayBeCustom(role) && roles.Compare(role, s.Floor.Plain()) >= 0 {
			return nil, false
		}
		granted[edge.Node.DatabaseID] = role
	}
	return granted, team.Repos.Edges != nil && !team.Repos.PageInfo.HasNextPage
}

func (s Survey) teamRepos(ctx context.Context, team plan.Account) (repoRoles, error) {
	repos, err := github.List[listed](ctx, s.Client, github.Path("/orgs/%s/teams/%s/repos", s.Org, team.Name))
	granted := repoRoles{}
	for _, repo := range repos {
		granted[repo.ID] = repo.role()
	}
	return granted, err
}

// dropInherited takes from each team's list what it has from its parent, if the server lists that. A team that lacks one of
// its parent's repositories shows that the server does not.
func dropInherited(byTeam map[int64]repoRoles, shown map[int64]graphTeam) {
	own := map[int64]repoRoles{}
	for id, granted := range byTeam {
		own[id] = maps.Clone(granted)
		for repo, role := range byTeam[shown[id].ParentTeam.DatabaseID] {
			if roles.Compare(granted[repo].Plain(), role.Plain()) < 0 {
				return
			}
			if granted[repo] == role {
				delete(own[id], repo)
			}
		}
	}
	maps.Copy(byTeam, own)
}
