package grants

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/roles"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/people"
	"github.com/plumbline-app/plumbline/internal/github"
)

// directory makes the same requests as the kinds that manage members and teams, so that a poll shares their answers.
func (r Reader) directory() people.Directory {
	return people.Directory{Clients: &control.Clients{GitHub: r.Client}, Target: control.Target{Org: control.Org{Login: r.Org}}}
}

func (r Reader) members(ctx context.Context) (all []roles.Grant, err error) {
	members, err := r.directory().Members(ctx)
	for _, id := range slices.Sorted(maps.Keys(members)) {
		grant := roles.Grant{Source: roles.Member, Person: members[id].Account}
		if members[id].Role == people.Owner {
			grant.Source = roles.Owner
		}
		all = append(all, grant)
	}
	return all, err
}

// TeamMembers returns a team's people, those of its child teams included.
func (r Reader) TeamMembers(ctx context.Context, slug string) ([]plan.Account, error) {
	return r.directory().Accounts(ctx, github.Path("/teams/%s/members", slug))
}

func (r Reader) isInTeam(ctx context.Context, slug, login string) (bool, error) {
	membership, err := github.Get[struct {
		State string `json:"state"`
	}](ctx, r.Client, github.Path("/orgs/%s/teams/%s/memberships/%s", r.Org, slug, login))
	if github.IsNotFound(err) {
		return false, nil
	}
	return membership.State == "active", err
}

// teamPeople returns everyone's place in each team, whether in the team itself or in one below it.
func (r Reader) teamPeople(ctx context.Context) (all []roles.Grant, err error) {
	// Only REST lists the enterprise's teams too.
	teams, err := r.directory().Accounts(ctx, "/teams")
	if err != nil {
		return nil, err
	}
	tree, err := r.teamTree(ctx)
	if err != nil {
		return nil, err
	}
	for _, team := range teams {
		members, isShown := tree.everyone(team.ID)
		if !isShown {
			members, err = r.TeamMembers(ctx, team.Name)
		}
		if err != nil {
			return nil, err
		}
		slices.SortFunc(members, byID)
		for _, member := range slices.Compact(members) {
			all = append(all, roles.Grant{Source: roles.Team, Person: member, Group: team})
		}
	}
	return all, nil
}

func byID(a, b plan.Account) int { return cmp.Compare(a.ID, b.ID) }

// teamTree has the teams that GraphQL shows, and the children of each.
type teamTree struct {
	teams    map[int64]people.Team
	children map[int64][]int64
}

// teamTree is empty without GraphQL.
func (r Reader) teamTree(ctx context.Context) (teamTree, error) {
	tree := teamTree{teams: map[int64]people.Team{}, children: map[int64][]int64{}}
	teams, err := r.directory().AllTeams(ctx)
	for _, team := range teams {
		if team.Members == nil && err == nil {
			team.Members, err = r.directory().MembersOf(ctx, team)
		}
		if _, twice := tree.teams[team.ID]; !twice {
			tree.teams[team.ID], tree.children[team.Parent.ID] = team, append(tree.children[team.Parent.ID], team.ID)
		}
	}
	if err != nil && !isRESTInstead(ctx, err) {
		return tree, err
	}
	return tree, nil
}

// everyone returns the people of a team and of those below it, and whether the tree has them all.
func (t teamTree) everyone(id int64) (all []plan.Account, isShown bool) {
	queue := []int64{id}
	for i := 0; i < len(queue); i++ {
		members := t.teams[queue[i]].Members
		// Teams that are moved while their pages are read can seem to form a ring.
		if members == nil || len(queue) > len(t.teams) {
			return nil, false
		}
		for _, member := range members {
			all = append(all, member.Account)
		}
		queue = append(queue, t.children[queue[i]]...)
	}
	return all, true
}
