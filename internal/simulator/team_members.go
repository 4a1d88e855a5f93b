package simulator

import (
	"cmp"
	"maps"
	"net/http"
)

// ownMembers returns who is in the team itself, and has joined the org.
func (t *team) ownMembers() []*account {
	return filtered(accountsIn(t.members), func(a *account) bool { return t.org.members[a].isActive() })
}

// everyone returns the members of the team and of the teams below it.
func (t *team) everyone() []*account {
	all := &team{org: t.org, members: map[*account]string{}}
	for _, below := range t.withDescendants() {
		maps.Copy(all.members, below.members)
	}
	return all.ownMembers()
}

// includes reports whether a grant to the team reaches someone: a member of it, or of a team below it.
func (t *team) includes(a *account) bool {
	return t.org.members[a].isActive() &&
		first(t.org.teams, func(below *team) bool { return below.members[a] != "" && below.isWithin(t) }) != nil
}

// roleOf returns the role that GitHub shows for one of everyone. The org's owners always read back as maintainers.
func (t *team) roleOf(a *account) string {
	if t.org.isOwner(a) {
		return "maintainer"
	}
	return cmp.Or(t.members[a], "member")
}

func (s *Sim) teamMemberRoutes() {
	const one = oneTeam + "/memberships/{username}"
	read, write := needs("members", "read"), needs("members", "write")
	s.route("GET "+oneTeam+"/members", read, withTeam(listTeamMembers))
	s.route("GET "+one, read, withTeam(func(c *call, t *team) reply {
		if a := c.namedUser(); t.members[a] != "" || t.includes(a) {
			return ok(t.membershipJSON(a))
		}
		return notFound()
	}))
	s.route("PUT "+one, write, withTeam(setTeamMembership))
	s.route("DELETE "+one, write, withTeam(removeTeamMembership))

	// Even to read these takes the permission to write. An org has one of the two routes, or neither.
	s.route("GET "+oneTeam+"/team-sync/group-mappings", write, withOwnTeam(func(c *call, t *team) reply {
		switch {
		case c.installation() != nil && s.opts.Quirks.HidesGroupMappings:
			return forbidden("Resource not accessible by integration")
		case c.org.plan != Enterprise || stateOf[enterprise](s).managesUsers:
			return forbidden("Team synchronization is not enabled for this organization.")
		}
		return t.groups(object{"group_id": "g-" + formatID(t.id), "group_name": t.name, "group_description": ""})
	}))
	s.route("GET "+oneTeam+"/external-groups", write, withOwnTeam(func(_ *call, t *team) reply {
		if !stateOf[enterprise](s).managesUsers {
			return failure(http.StatusBadRequest, "This organization is not part of externally managed enterprise.")
		}
		return t.groups(object{"group_id": t.id, "group_name": t.name, "updated_at": longAgo})
	}))
}

func (t *team) groups(ifSynced object) reply {
	if t.synced && t.ldapDN == "" {
		return ok(object{"groups": []object{ifSynced}})
	}
	return ok(object{"groups": []object{}})
}

func listTeamMembers(c *call, t *team) reply {
	role := cmp.Or(c.query.Get("role"), "all")
	listed := filtered(t.everyone(), func(a *account) bool { return role == "all" || role == t.roleOf(a) })
	if c.sim.opts.Quirks.TeamMembersOmitRole {
		return ok(page(c, listed, c.sim.userJSON))
	}
	return ok(page(c, listed, func(a *account) object {
		return merged(c.sim.accountJSON(a), object{"role": t.roleOf(a), "inherited": t.members[a] == ""})
	}))
}

func (t *team) membershipJSON(a *account) object {
	return object{"url": t.url() + "/memberships/" + a.login, "role": t.roleOf(a), "state": t.org.membershipState(a)}
}

func lockedTeam() reply {
	return forbidden("This team's membership is managed exclusively by an identity provider or by the enterprise.")
}

// setTeamMembership also invites to the org someone who is not in it.
func setTeamMembership(c *call, t *team) reply {
	in, err := c.decodeObject(keys{"role": anyOf("member", "maintainer").or("member")})
	a, role := c.namedUser(), as[string](in["role"])
	switch {
	case err != nil:
		return malformed(err)
	case a == nil:
		return notFound()
	case t.synced || t.enterprise:
		return lockedTeam()
	case c.org.members[a].role == "":
		if refusal := c.invite(a, "member"); refusal != nil {
			return *refusal
		}
	}
	old := t.members[a]
	put(&t.members, a, role)
	switch {
	case old == role || c.org.members[a].pending:
	case old == "":
		c.announceTeamMember("added", "team.add_member", t, a)
	case role == "maintainer":
		c.auditTeam("team.promote_maintainer", t, object{"user": a.login, "user_id": a.id})
	default:
		c.auditTeam("team.demote_maintainer", t, object{"user": a.login, "user_id": a.id})
	}
	return ok(t.membershipJSON(a))
}

// removeTeamMembership does nothing to someone who is only in a team below.
func removeTeamMembership(c *call, t *team) reply {
	a := c.namedUser()
	switch {
	case a == nil:
		return notFound()
	case t.synced || t.enterprise:
		return lockedTeam()
	case t.members[a] != "":
		delete(t.members, a)
		c.announceTeamMember("removed", "team.remove_member", t, a)
	}
	return noContent()
}

func (c *call) announceTeamMember(action, auditAction string, t *team, a *account) {
	c.emit("membership", action, object{"scope": "team", "member": c.sim.userJSON(a), "team": t.json()})
	c.auditTeam(auditAction, t, object{"user": a.login, "user_id": a.id})
}
