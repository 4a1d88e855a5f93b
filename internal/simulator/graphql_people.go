package simulator

import (
	"cmp"
	"slices"
)

func (g *graph) memberTypes() {
	addFields(g, "Organization", needs("members", "read"), resolvers[*Org]{
		"membersWithRole: OrganizationMemberConnection!": func(_ *query, o *Org) any { return o.activeMembers() },
		"pendingMembers: UserConnection!": func(_ *query, o *Org) any {
			return filtered(accountsIn(o.members), func(a *account) bool { return o.members[a].pending })
		},
	})
	addConnection(g, "OrganizationMember", resolvers[*account]{
		"node: User":                   func(_ *query, a *account) any { return a },
		"role: OrganizationMemberRole": func(q *query, a *account) any { return q.org.members[a].role },
	})
	addFields(g, "OrganizationInvitation", anyToken(), resolvers[*orgInvitation]{
		"id: ID!":              func(_ *query, i *orgInvitation) any { return nodeID("OI", i.id) },
		"createdAt: DateTime!": func(_ *query, i *orgInvitation) any { return i.created },
		"email: String":        func(_ *query, i *orgInvitation) any { return orNull(i.email) },
		"invitee: User":        func(_ *query, i *orgInvitation) any { return i.invitee },

		"role: OrganizationInvitationRole!": func(q *query, i *orgInvitation) any { return q.org.orgInvitationJSON(i)["role"] },
	})
	g.addPossible("Node", "OrganizationInvitation")
}

// A teamMember is someone in a team's list of members, who may be there through a team below.
type teamMember struct {
	team *team
	user *account
}

func (g *graph) teamTypes() {
	read := needs("members", "read")
	addFields(g, "Organization", read, resolvers[*Org]{
		"teams(rootTeamsOnly): TeamConnection!": func(q *query, o *Org) any {
			return filtered(o.ownTeams(), func(t *team) bool { return t.parent == nil || q.args["rootTeamsOnly"] != true })
		},
		"team(slug): Team": func(q *query, o *Org) any {
			return first(o.ownTeams(), func(t *team) bool { return t.slug == fold(as[string](q.args["slug"])) })
		},
	})
	addFields(g, "Team", read, resolvers[*team]{
		"name: String!":         func(_ *query, t *team) any { return t.name },
		"description: String":   func(_ *query, t *team) any { return orNull(t.description) },
		"parentTeam: Team":      func(_ *query, t *team) any { return t.parent },
		"privacy: TeamPrivacy!": teamPrivacy,

		"members(membership, role): TeamMemberConnection!": teamMembers,
		"invitations: OrganizationInvitationConnection":    teamInvitations,
	})
	addConnection(g, "TeamMember", resolvers[teamMember]{
		"node: User!":           func(_ *query, m teamMember) any { return m.user },
		"role: TeamMemberRole!": func(_ *query, m teamMember) any { return m.team.roleOf(m.user) },
	})
	g.addNode("Team", "T", findTeam)
}

// ownTeams leaves out the enterprise's teams, which REST lists with the org's and GraphQL gives another type.
func (o *Org) ownTeams() []*team {
	return filtered(o.teams, func(t *team) bool { return !t.enterprise })
}

func findTeam(q *query, id int64) any {
	for _, o := range q.sim.orgs {
		if t := o.teamByID(id); t != nil && !t.enterprise && q.within(o, nil).can("members", "read") {
			return t
		}
	}
	return nil
}

func teamPrivacy(_ *query, t *team) any {
	if t.privacy == "closed" {
		return "visible"
	}
	return t.privacy
}

// teamMembers includes the members of the teams below, unless the query says otherwise.
func teamMembers(q *query, t *team) any {
	users := t.everyone()
	switch q.args["membership"] {
	case "IMMEDIATE":
		users = t.ownMembers()
	case "CHILD_TEAM":
		children := t.children()
		users = filtered(users, func(a *account) bool {
			return slices.ContainsFunc(children, func(child *team) bool { return child.includes(a) })
		})
	}
	role := fold(as[string](q.args["role"]))
	users = filtered(users, func(a *account) bool { return cmp.Or(role, t.roleOf(a)) == t.roleOf(a) })
	return mapped(users, func(a *account) teamMember { return teamMember{t, a} })
}

func teamInvitations(_ *query, t *team) any {
	return filtered(stateOf[orgInvitations](t.org).open, func(i *orgInvitation) bool { return t.members[i.invitee] != "" })
}
