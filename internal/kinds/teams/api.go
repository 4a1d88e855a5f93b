package teams

import (
	"context"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/people"
	"github.com/plumbline-app/plumbline/internal/github"
)

// restTeam is GitHub's JSON for a team.
type restTeam struct {
	ID          int64         `json:"id"`
	Slug        string        `json:"slug"`
	Description string        `json:"description"`
	Privacy     string        `json:"privacy"`
	Type        string        `json:"type"`
	Parent      people.Entity `json:"parent"`
	LDAPGroup   string        `json:"ldap_dn"`
}

func (t restTeam) team() people.Team {
	return people.Team{
		Account: plan.Account{ID: t.ID, Name: t.Slug}, Description: t.Description, Privacy: t.Privacy, Parent: t.Parent.Account(),
	}
}

func (t restTeam) isEnterprises() bool {
	return t.Type == "enterprise" || strings.HasPrefix(t.Slug, "ent:")
}

func teamPath(d people.Directory, slug string) string {
	return d.Target.Path() + github.Path("/teams/%s", slug)
}

func listTeams(ctx context.Context, d people.Directory) ([]restTeam, error) {
	return github.List[restTeam](ctx, d.Clients.GitHub, d.Target.Path()+"/teams")
}

// getTeam returns a blank team if none has the slug.
func getTeam(ctx context.Context, d people.Directory, slug string) (people.Team, error) {
	found, err := github.Get[restTeam](ctx, d.Clients.GitHub, teamPath(d, slug))
	if github.IsNotFound(err) {
		return people.Team{}, nil
	}
	return found.team(), err
}

func childrenOf(ctx context.Context, d people.Directory, slug string) ([]plan.Account, error) {
	return d.Accounts(ctx, github.Path("/teams/%s/teams", slug))
}

// everyoneIn lists the members of a team and of the teams below it.
func everyoneIn(ctx context.Context, d people.Directory, slug string) ([]plan.Account, error) {
	return d.Accounts(ctx, github.Path("/teams/%s/members", slug))
}

// members is who is in a team.
type members struct {
	own map[int64]people.Membership
	// unsure has those of own who may only be in a team below.
	unsure map[int64]bool
	// everyone includes the members of the teams below.
	everyone []plan.Account
}

func readMembers(ctx context.Context, d people.Directory, team plan.Account) (members, error) {
	listed, err := github.List[struct {
		ID        int64  `json:"id"`
		Login     string `json:"login"`
		Role      string `json:"role"`
		Inherited *bool  `json:"inherited"`
	}](ctx, d.Clients.GitHub, teamPath(d, team.Name)+"/members")
	m := members{own: map[int64]people.Membership{}}
	isDetailed := true
	for _, one := range listed {
		who := plan.Account{ID: one.ID, Name: one.Login}
		m.everyone = append(m.everyone, who)
		isDetailed = isDetailed && one.Role != "" && one.Inherited != nil
		if one.Inherited == nil || !*one.Inherited {
			m.own[who.ID] = people.Membership{Account: who, Role: one.Role}
		}
	}
	if err == nil && !isDetailed {
		err = m.addDetails(ctx, d, team)
	}
	return m, err
}

// addDetails finds out what an older server's list does not say: who is a maintainer, and who is only in a team below.
func (m *members) addDetails(ctx context.Context, d people.Directory, team plan.Account) error {
	maintainers, err := d.Accounts(ctx, github.Path("/teams/%s/members?role=maintainer", team.Name))
	if err != nil {
		return err
	}
	for id, member := range m.own {
		member.Role = people.Member
		if slices.Contains(maintainers, member.Account) {
			member.Role = people.Maintainer
		}
		m.own[id] = member
	}
	children, err := childrenOf(ctx, d, team.Name)
	if err != nil || len(children) == 0 {
		return err
	}
	if own, err := d.OwnMembers(ctx, team); err == nil {
		m.own = own
		return nil
	}
	m.unsure = map[int64]bool{}
	for _, child := range children {
		below, err := everyoneIn(ctx, d, child.Name)
		if err != nil {
			return err
		}
		for _, who := range below {
			m.unsure[who.ID] = true
		}
	}
	return nil
}

// isSynced reports whether an identity provider decides who is in a team.
func isSynced(ctx context.Context, d people.Directory, slug string) (bool, error) {
	synced, err := followsLDAP(ctx, d, slug)
	if err == nil && !synced {
		synced, _, err = readGroups(ctx, d, slug)
	}
	return synced, err
}

// followsLDAP reports whether a team is mapped to a group in the directory of a GitHub Enterprise Server.
func followsLDAP(ctx context.Context, d people.Directory, slug string) (bool, error) {
	if !d.Clients.GitHub.Host().Server {
		return false, nil
	}
	team, err := github.Get[restTeam](ctx, d.Clients.GitHub, teamPath(d, slug))
	return team.LDAPGroup != "", err
}

// readGroups finds out whether a team follows groups of a SAML or SCIM provider. An org has one of the two addresses or neither,
// and GitHub may hide both from an App. offered is false if neither answered.
func readGroups(ctx context.Context, d people.Directory, slug string) (synced, offered bool, err error) {
	for _, path := range []string{"/team-sync/group-mappings", "/external-groups"} {
		answer, err := github.Get[struct {
			Groups []struct{} `json:"groups"`
		}](ctx, d.Clients.GitHub, teamPath(d, slug)+path)
		if !control.IsLasting(err) {
			return len(answer.Groups) > 0, true, err
		}
	}
	return false, false, nil
}

// orgRole is an organization role.
type orgRole struct {
	ID   int64  `json:"id"`
	Name string `json:"name"`
	// Base is what it gives in every repository, if anything.
	Base string `json:"base_role"`
}

func listOrgRoles(ctx context.Context, d people.Directory) ([]orgRole, error) {
	answer, err := github.Get[struct {
		Roles []orgRole `json:"roles"`
	}](ctx, d.Clients.GitHub, d.Target.Path()+"/organization-roles")
	return answer.Roles, err
}

// holdersOf returns the ids of the teams that were given a role themselves, and do not only have it from a parent.
func holdersOf(ctx context.Context, d people.Directory, role int64) (ids []int64, err error) {
	teams, err := github.List[struct {
		ID         int64  `json:"id"`
		Assignment string `json:"assignment"`
	}](ctx, d.Clients.GitHub, d.Target.Path()+github.Path("/organization-roles/%d/teams", role))
	for _, team := range teams {
		if team.Assignment != "indirect" {
			ids = append(ids, team.ID)
		}
	}
	return ids, err
}

// teamsThatAdministerAll returns the ids of the teams that an organization role makes admins of every repository. It serves a
// warning, so it returns none if GitHub does not show the roles.
func teamsThatAdministerAll(ctx context.Context, d people.Directory) (ids []int64, err error) {
	all, err := listOrgRoles(ctx, d)
	for _, role := range all {
		if role.Base == "admin" && err == nil {
			var holders []int64
			holders, err = holdersOf(ctx, d, role.ID)
			ids = append(ids, holders...)
		}
	}
	if control.IsLasting(err) {
		return nil, nil
	}
	return ids, err
}
