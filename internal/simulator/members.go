package simulator

import (
	"cmp"
	"maps"
	"slices"
)

type membership struct {
	role    string // admin or member; empty for an outsider
	pending bool
	// indirect is set for someone who is in the org only through an enterprise team.
	indirect bool
}

func (m membership) isActive() bool { return m.role != "" && !m.pending }

// String is "admin" or "member", with "pending " before it for an invitation, and "" for an outsider.
func (m membership) String() string {
	if m.pending {
		return "pending " + m.role
	}
	return m.role
}

func (o *Org) isOwner(a *account) bool {
	return o.members[a].isActive() && o.members[a].role == "admin"
}

// activeMembers returns the owners and the plain members, by id.
func (o *Org) activeMembers() []*account {
	return filtered(accountsIn(o.members), func(a *account) bool { return o.members[a].isActive() })
}

// accountsIn returns a map's keys, by id.
func accountsIn[V any](m map[*account]V) []*account {
	return slices.SortedFunc(maps.Keys(m), func(a, b *account) int { return cmp.Compare(a.id, b.id) })
}

// AddOwner makes these users owners of the org.
func (o *Org) AddOwner(logins ...string) *Org { return o.addMembers("admin", logins) }

// AddMember makes these users plain members of the org.
func (o *Org) AddMember(logins ...string) *Org { return o.addMembers("member", logins) }

func (o *Org) addMembers(role string, logins []string) *Org {
	defer o.sim.writing()()
	for _, login := range logins {
		o.join(o.sim.user(login), role, nil)
	}
	return o
}

// join makes someone an active member. A nil sender is Owner.
func (o *Org) join(a *account, role string, sender *account) {
	wasActive := o.members[a].isActive()
	o.dropInvitation(a)
	o.members[a] = membership{role: role}
	if !wasActive {
		o.announceMember("member_added", a, sender)
	}
}

// RemoveMember takes a user out of the org and its teams.
func (o *Org) RemoveMember(login string) {
	defer o.sim.writing()()
	o.leave(o.sim.user(login), nil)
}

// leave ends a membership with all that hangs on it. What an enterprise team gives survives.
func (o *Org) leave(a *account, sender *account) {
	if len(o.enterpriseTeamsOf(a)) > 0 {
		o.members[a] = membership{role: "member", indirect: true}
		return
	}
	if o.members[a].isActive() {
		o.announceMember("member_removed", a, sender)
		for _, r := range o.repos {
			delete(r.collaborators, a)
		}
	}
	o.dropInvitation(a)
	delete(o.members, a)
	for _, t := range o.teams {
		delete(t.members, a)
	}
	for _, role := range o.orgRoles() {
		role.users = without(role.users, a)
	}
}

func (o *Org) enterpriseTeamsOf(a *account) []*team {
	return filtered(o.teams, func(t *team) bool { return t.enterprise && t.members[a] != "" })
}

// Membership returns "admin", "member", "pending admin", "pending member", or "" for an outsider.
func (o *Org) Membership(login string) string {
	defer o.sim.reading()()
	return o.members[o.sim.accounts[fold(login)]].String()
}

func (o *Org) recordMembers(record recorder) {
	for a, m := range o.members {
		record("members/"+a.login, m.String())
	}
}

func (o *Org) announceMember(action string, a, sender *account) {
	fields := func() object { return object{"membership": o.membershipJSON(a)} }
	o.emit(event{name: "organization", action: action, sender: sender, fields: fields})
}

func (o *Org) membershipState(a *account) string {
	if o.members[a].pending {
		return "pending"
	}
	return "active"
}

func (o *Org) membershipJSON(a *account) object {
	url := o.sim.APIURL + "/orgs/" + o.login
	return object{
		"url": url + "/memberships/" + a.login, "state": o.membershipState(a), "role": o.members[a].role,
		"organization_url": url, "organization": o.briefJSON(), "user": o.sim.userJSON(a),
		"direct_membership": !o.members[a].indirect,
		"enterprise_teams_providing_indirect_membership": mapped(o.enterpriseTeamsOf(a), func(t *team) string { return t.slug }),
	}
}

func (s *Sim) memberRoutes() {
	const one = "/orgs/{org}/memberships/{username}"
	read, write := needs("members", "read"), needs("members", "write")
	s.route("GET /orgs/{org}/members", read, func(c *call) reply {
		role := cmp.Or(c.query.Get("role"), "all")
		listed := filtered(c.org.activeMembers(), func(a *account) bool { return role == "all" || role == c.org.members[a].role })
		return ok(page(c, listed, s.userJSON))
	})
	s.route("GET /orgs/{org}/members/{username}", read, func(c *call) reply {
		if !c.org.members[c.namedUser()].isActive() {
			return notFound()
		}
		return noContent()
	})
	s.route("GET "+one, read, func(c *call) reply {
		if c.org.members[c.namedUser()].role == "" {
			return notFound()
		}
		return ok(c.org.membershipJSON(c.namedUser()))
	})
	s.route("PUT "+one, write, setMembership)
	s.route("DELETE "+one, write, removeMembership)
}

func (o *Org) isLastOwner(a *account) bool {
	return o.isOwner(a) && len(filtered(o.activeMembers(), o.isOwner)) == 1
}

// setMembership invites an outsider, or changes a role. GitHub sends no event for a change of role.
func setMembership(c *call) reply {
	in, err := c.decodeObject(keys{"role": anyOf("admin", "member").or("member")})
	if err != nil {
		return malformed(err)
	}
	a, role := c.namedUser(), as[string](in["role"])
	switch m := c.org.members[a]; {
	case a == nil:
		return notFound()
	case m.role == "":
		if refusal := c.invite(a, role); refusal != nil {
			return *refusal
		}
	case role != "admin" && c.org.isLastOwner(a):
		return forbidden("You cannot demote the last owner of an organization.")
	default:
		c.org.members[a] = membership{role: role, pending: m.pending}
		if m.isActive() && m.role != role {
			permissions := map[string]string{"admin": "admin", "member": "read"}
			c.auditUser("org.update_member", a, object{"permission": permissions[role], "old_permission": permissions[m.role]})
		}
	}
	return ok(c.org.membershipJSON(a))
}

// removeMembership removes a member, or cancels an invitation.
func removeMembership(c *call) reply {
	a := c.namedUser()
	switch m := c.org.members[a]; {
	case m.role == "":
		return notFound()
	case c.org.isLastOwner(a):
		return forbidden("You cannot remove the last owner of an organization.")
	case m.pending:
		c.auditUser("org.cancel_invitation", a, nil)
	default:
		c.auditUser("org.remove_member", a, nil)
	}
	c.org.leave(a, c.actor)
	return noContent()
}

// auditUser records what the caller did to a user.
func (c *call) auditUser(action string, a *account, fields object) {
	c.audit(action, merged(fields, object{"user": a.login, "user_id": a.id}))
}
