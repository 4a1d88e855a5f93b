package people

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/github"
)

// Team is one of the org's own teams.
type Team struct {
	plan.Account
	Description string
	// Privacy is "closed" or "secret".
	Privacy string
	// Parent is blank for a team at the top.
	Parent plan.Account
	// Members has the team's own members, without those of its child teams. It is nil if they were not read.
	Members map[int64]Membership

	// firstPage has the first hundred of more members, and the next page comes after cursor.
	firstPage map[int64]Membership
	cursor    *string
}

const (
	ownMembersFields = `edges { role node { databaseId login } } pageInfo { hasNextPage endCursor }`

	teamsQuery = `query Teams($org: String!, $size: Int!, $after: String) { organization(login: $org) {
  teams(first: $size, after: $after) {
    pageInfo { hasNextPage endCursor }
    nodes {
      databaseId slug description privacy parentTeam { databaseId slug }
      members(first: 100, membership: IMMEDIATE) { ` + ownMembersFields + ` }
    }
  }
} }`

	ownMembersQuery = `query TeamMembers($org: String!, $slug: String!, $after: String) { organization(login: $org) {
  team(slug: $slug) { databaseId members(first: 100, after: $after, membership: IMMEDIATE) { ` + ownMembersFields + ` } }
} }`

	// mostPages ends a list that never would.
	mostPages = 1_000
)

var errNotWhole = errors.New("GraphQL did not show the whole list")

type pageInfo struct {
	HasNextPage bool
	EndCursor   *string
}

type graphAccount struct {
	DatabaseID  int64
	Login, Slug string
}

func (a graphAccount) account() plan.Account {
	return Entity{ID: a.DatabaseID, Login: a.Login, Slug: a.Slug}.Account()
}

type graphTeam struct {
	graphAccount
	Description, Privacy string
	ParentTeam           graphAccount
	Members              struct {
		PageInfo *pageInfo
		Edges    []struct {
			Role string
			Node graphAccount
		}
	}
}

// addMembers is false if GitHub withheld the page, or someone on it.
func (t graphTeam) addMembers(members map[int64]Membership) bool {
	for _, edge := range t.Members.Edges {
		members[edge.Node.DatabaseID] = Membership{Account: edge.Node.account(), Role: strings.ToLower(edge.Role)}
	}
	_, hasNull := members[0]
	return t.Members.Edges != nil && t.Members.PageInfo != nil && !hasNull
}

func (t graphTeam) team() Team {
	team := Team{Account: t.account(), Description: t.Description, Privacy: "secret", Parent: t.ParentTeam.account()}
	if t.Privacy == "VISIBLE" {
		team.Privacy = "closed"
	}
	members := map[int64]Membership{}
	switch {
	case !t.addMembers(members):
	case t.Members.PageInfo.HasNextPage:
		team.firstPage, team.cursor = members, t.Members.PageInfo.EndCursor
	default:
		team.Members = members
	}
	return team
}

// AllTeams reads the org's own teams through GraphQL, a hundred in a request. A team of more than a hundred people comes
// without its members: see [Directory.MembersOf].
func (d Directory) AllTeams(ctx context.Context) ([]Team, error) {
	var teams []Team
	var after *string
	size := 100
	for range mostPages {
		var data struct {
			Organization struct {
				Teams struct {
					PageInfo *pageInfo
					Nodes    []graphTeam
				}
			}
		}
		err := d.Clients.GitHub.Query(ctx, teamsQuery, map[string]any{"org": d.Target.Org.Login, "size": size, "after": after}, &data)
		if github.IsTooHeavy(err) && size > 10 {
			size /= 2
			continue
		}
		if err != nil {
			return nil, err
		}
		page := data.Organization.Teams
		if page.PageInfo == nil {
			break
		}
		for _, node := range page.Nodes {
			teams = append(teams, node.team())
		}
		if !page.PageInfo.HasNextPage {
			return teams, nil
		}
		after = page.PageInfo.EndCursor
	}
	return nil, fmt.Errorf("teams: %w", errNotWhole)
}

// OwnMembers reads through GraphQL who is in a team itself, and not only in a team below it.
func (d Directory) OwnMembers(ctx context.Context, team plan.Account) (map[int64]Membership, error) {
	return d.MembersOf(ctx, Team{Account: team})
}

// MembersOf is OwnMembers for a team from [Directory.AllTeams]. It goes on where that stopped.
func (d Directory) MembersOf(ctx context.Context, team Team) (map[int64]Membership, error) {
	members, after := map[int64]Membership{}, team.cursor
	maps.Copy(members, team.firstPage)
	for range mostPages {
		var data struct{ Organization struct{ Team graphTeam } }
		variables := map[string]any{"org": d.Target.Org.Login, "slug": team.Name, "after": after}
		if err := d.Clients.GitHub.Query(ctx, ownMembersQuery, variables, &data); err != nil {
			return nil, err
		}
		page := data.Organization.Team
		if page.DatabaseID != team.ID || !page.addMembers(members) {
			break
		}
		if !page.Members.PageInfo.HasNextPage {
			return members, nil
		}
		after = page.Members.PageInfo.EndCursor
	}
	return nil, fmt.Errorf("the members of %s: %w", team.Name, errNotWhole)
}
