package simulator

import (
	"net/http"
	"slices"
	"time"
)

const orgInvitationLifetime = 7 * 24 * time.Hour

// An orgInvitation asks someone to join an org. While it is open, its role is that of the pending membership.
type orgInvitation struct {
	id              int64
	invitee         *account // nil for an invitation by email
	inviter         *account
	email           string
	role            string // kept once it has failed
	created, failed time.Time
}

type orgInvitations struct {
	open, failed []*orgInvitation
	sent         window
	perDay       int
	seats        int // 0 for no limit
}

func (i *orgInvitations) setDefaults() { i.perDay = 500 }

// LimitInvitations sets how many people the org may invite in a day. It is 500, and on GitHub 50 for a new, free org.
func (o *Org) LimitInvitations(perDay int) {
	defer o.sim.writing()()
	stateOf[orgInvitations](o).perDay = perDay
}

// SetSeats limits how many members and open invitations the org can have. Zero lifts the limit.
func (o *Org) SetSeats(seats int) {
	defer o.sim.writing()()
	stateOf[orgInvitations](o).seats = seats
}

// InviteOwner gives these users an invitation to be owners, which they have not accepted.
func (o *Org) InviteOwner(logins ...string) *Org { return o.addInvitations("admin", logins) }

// InviteMember gives these users an invitation to be plain members, which they have not accepted.
func (o *Org) InviteMember(logins ...string) *Org { return o.addInvitations("member", logins) }

func (o *Org) addInvitations(role string, logins []string) *Org {
	defer o.sim.writing()()
	for _, login := range logins {
		o.addInvitation(o.sim.user(login), role, o.sim.defaultOwner())
	}
	return o
}

// InviteByEmail adds an open invitation that names no account. The role is admin, member or billing_manager.
func (o *Org) InviteByEmail(email, role string) {
	defer o.sim.writing()()
	state := stateOf[orgInvitations](o)
	i := &orgInvitation{id: o.sim.nextID(), inviter: o.sim.defaultOwner(), email: email, role: role, created: time.Now()}
	state.open = append(state.open, i)
}

func (o *Org) addInvitation(a *account, role string, inviter *account) *orgInvitation {
	o.dropInvitation(a)
	state := stateOf[orgInvitations](o)
	i := &orgInvitation{id: o.sim.nextID(), invitee: a, inviter: inviter, created: time.Now()}
	state.open = append(state.open, i)
	o.members[a] = membership{role: role, pending: true}
	return i
}

func (o *Org) dropInvitation(a *account) {
	state := stateOf[orgInvitations](o)
	state.open = slices.DeleteFunc(state.open, func(i *orgInvitation) bool { return i.invitee == a })
}

// AcceptInvitation has a user accept the invitation to the org. To decline it, use RemoveMember.
func (o *Org) AcceptInvitation(login string) {
	defer o.sim.writing()()
	a := o.sim.user(login)
	if o.members[a].pending {
		o.join(a, o.members[a].role, a)
		o.audit(a, "org.add_member", nil, object{"user": a.login, "user_id": a.id})
	}
}

// LapseInvitations makes every open invitation to the org seven days old, and so failed. GitHub sends no event for that.
func (o *Org) LapseInvitations() {
	defer o.sim.writing()()
	state := stateOf[orgInvitations](o)
	for _, i := range slices.Clone(state.open) {
		i.created, i.failed = i.created.Add(-orgInvitationLifetime), time.Now()
		if i.invitee != nil {
			i.role = o.members[i.invitee].role
			o.leave(i.invitee, nil)
		}
		state.failed = append(state.failed, i)
	}
	state.open = nil
}

// invite asks an outsider to join the route's org, or returns the refusal. A managed user joins at once.
func (c *call) invite(a *account, role string) *reply {
	state := stateOf[orgInvitations](c.org)
	hasFailed := slices.ContainsFunc(state.failed, func(i *orgInvitation) bool { return i.invitee == a })
	switch {
	case a.kind != kindUser:
		return new(refusedInvitation("invalid", "Only users can be members of an organization."))
	case state.seats > 0 && len(c.org.members) >= state.seats:
		return new(refusedInvitation("no_seat", ""))
	case stateOf[enterprise](c.sim).managesUsers:
		c.org.join(a, role, c.actor)
		c.auditUser("org.add_member", a, nil)
		return nil
	case hasFailed && c.sim.opts.Quirks.FailedInvitationBlocks:
		return new(refusedInvitation("unprocessable", "A failed invitation exists for this user."))
	case !state.sent.spend(1, state.perDay, 24*time.Hour):
		return new(refusedInvitation("unprocessable", "Over invitation rate limit"))
	}
	i := c.org.addInvitation(a, role, c.actor)
	c.emit("organization", "member_invited", object{"invitation": c.org.orgInvitationJSON(i), "user": c.sim.userJSON(a)})
	c.auditUser("org.invite_member", a, nil)
	return nil
}

func refusedInvitation(code, message string) reply {
	cause := object{"resource": "OrganizationInvitation", "code": code, "field": "user"}
	if message != "" {
		cause["message"] = message
	}
	body := object{"message": "Validation Failed", "errors": []object{cause}, "documentation_url": docsURL, "status": "422"}
	return reply{status: http.StatusUnprocessableEntity, body: body}
}

func (o *Org) orgInvitationJSON(i *orgInvitation) object {
	out := object{
		"id": i.id, "node_id": nodeID("OI", i.id), "login": nil, "email": orNull(i.email), "role": i.role,
		"created_at": timestamp(i.created), "failed_at": timestamp(i.failed), "failed_reason": nil,
		"inviter": o.sim.userJSON(i.inviter), "team_count": 0, "invitation_source": "member",
		"invitation_teams_url": o.sim.APIURL + "/organizations/" + formatID(o.ID) + "/invitations/" + formatID(i.id) + "/teams",
	}
	if i.invitee != nil {
		out["login"] = i.invitee.login
	}
	switch {
	case !i.failed.IsZero():
		out["failed_reason"] = "Invitation expired. User did not accept this invite for 7 days"
	case i.invitee != nil:
		out["role"] = o.members[i.invitee].role
	}
	if out["role"] == "member" {
		out["role"] = "direct_member"
	}
	return out
}

func (s *Sim) invitationRoutes() {
	// Managed users are added without an invitation, and their orgs lack these routes.
	route := func(spec, level string, handle func(*call, *orgInvitations) reply) {
		s.route(spec, needs("members", level), func(c *call) reply {
			if stateOf[enterprise](s).managesUsers {
				return notFound()
			}
			return handle(c, stateOf[orgInvitations](c.org))
		})
	}
	route("GET /orgs/{org}/invitations", "read", func(c *call, state *orgInvitations) reply {
		return ok(page(c, state.open, c.org.orgInvitationJSON))
	})
	route("GET /orgs/{org}/failed_invitations", "read", func(c *call, state *orgInvitations) reply {
		return ok(page(c, state.failed, c.org.orgInvitationJSON))
	})
	route("DELETE /orgs/{org}/invitations/{invitation_id}", "write", func(c *call, state *orgInvitations) reply {
		i := first(slices.Concat(state.open, state.failed), func(i *orgInvitation) bool { return i.id == c.id("invitation_id") })
		if i == nil {
			return notFound()
		}
		if i.failed.IsZero() && i.invitee != nil {
			c.auditUser("org.cancel_invitation", i.invitee, nil)
			c.org.leave(i.invitee, c.actor)
		}
		state.open, state.failed = without(state.open, i), without(state.failed, i)
		return noContent()
	})
}
