package simulator

import (
	"fmt"
	"time"
)

const (
	repoInvitationLife  = 7 * 24 * time.Hour
	repoInvitationsADay = 50
)

type repoInvitation struct {
	id               int64
	invitee, inviter *account
	role             string
	sent             time.Time
}

type repoInvitations struct {
	open []*repoInvitation
	// sent has the time of every invitation so far, for the daily limit.
	sent []time.Time
}

func (i *repoInvitation) hasExpired() bool { return time.Since(i.sent) >= repoInvitationLife }

func (r *Repo) invitationOf(a *account) *repoInvitation {
	return first(stateOf[repoInvitations](r).open, func(i *repoInvitation) bool { return i.invitee == a })
}

// Invitations returns the role that each invited login is offered. It starts with "expired " once the offer has lapsed.
func (r *Repo) Invitations() map[string]string {
	defer r.sim.reading()()
	return r.invitations()
}

func (r *Repo) invitations() map[string]string {
	roles := map[string]string{}
	for _, i := range stateOf[repoInvitations](r).open {
		roles[i.invitee.login] = i.role
		if i.hasExpired() {
			roles[i.invitee.login] = "expired " + i.role
		}
	}
	return roles
}

func (r *Repo) recordInvitations(record recorder) {
	for login, role := range r.invitations() {
		record("invitations/"+login, role)
	}
}

// AcceptInvitation makes an invited user a collaborator.
func (r *Repo) AcceptInvitation(login string) {
	defer r.sim.writing()()
	i := r.invitationOf(r.sim.user(login))
	if i == nil || i.hasExpired() {
		r.sim.opts.Misuse(fmt.Errorf("simulator: %s has no invitation to %s", login, r.fullName()))
		return
	}
	r.dropInvitation(i)
	r.setCollaborator(i.invitee, i.role, i.invitee)
}

// DeclineInvitation ends a user's invitation. GitHub sends no event for that.
func (r *Repo) DeclineInvitation(login string) {
	defer r.sim.writing()()
	r.dropInvitation(r.invitationOf(r.sim.user(login)))
}

// AgeInvitations makes the repository's invitations older. They lapse at seven days.
func (r *Repo) AgeInvitations(by time.Duration) {
	defer r.sim.writing()()
	state := stateOf[repoInvitations](r)
	for _, i := range state.open {
		i.sent = i.sent.Add(-by)
	}
	state.sent = mapped(state.sent, func(t time.Time) time.Time { return t.Add(-by) })
}

func (r *Repo) dropInvitation(i *repoInvitation) {
	state := stateOf[repoInvitations](r)
	state.open = without(state.open, i)
}

// inviteToRepo answers with the invitation that the user already has, unchanged, if there is one.
func (c *call) inviteToRepo(a *account, role string) reply {
	state := stateOf[repoInvitations](c.repo)
	i := c.repo.invitationOf(a)
	if i != nil {
		return created(c.repo.invitationJSON(i))
	}
	if len(filtered(state.sent, func(t time.Time) bool { return time.Since(t) < 24*time.Hour })) >= repoInvitationsADay {
		return invalidField("Repository", "invitations", "You have exceeded the limit of 50 invitations to this repository in 24 hours")
	}
	i = &repoInvitation{id: c.sim.nextID(), invitee: a, inviter: c.actor, role: role, sent: time.Now()}
	state.open, state.sent = append(state.open, i), append(state.sent, i.sent)
	c.audit("repository_invitation.create", object{"invitee": a.login, "inviter": c.actor.login})
	return created(c.repo.invitationJSON(i))
}

func (s *Sim) repoInvitationRoutes() {
	const all, one = "/repos/{owner}/{repo}/invitations", "/repos/{owner}/{repo}/invitations/{invitation_id}"
	withInvitation := func(handle func(*call, *repoInvitation) reply) func(*call) reply {
		return func(c *call) reply {
			i := first(stateOf[repoInvitations](c.repo).open, func(i *repoInvitation) bool { return i.id == c.id("invitation_id") })
			if i == nil {
				return notFound()
			}
			return handle(c, i)
		}
	}
	s.route("GET "+all, needs("administration", "read"), func(c *call) reply {
		return ok(page(c, stateOf[repoInvitations](c.repo).open, c.repo.invitationJSON))
	})
	s.route("PATCH "+one, needs("administration", "write"), withInvitation(func(c *call, i *repoInvitation) reply {
		in, err := c.decodeObject(keys{"permissions": anyOf(builtInRoles()...).or(c.org.baseRole(i.role))})
		if err != nil {
			return malformed(err)
		}
		i.role = as[string](in["permissions"])
		return ok(c.repo.invitationJSON(i))
	}))
	s.route("DELETE "+one, needs("administration", "write"), withInvitation(func(c *call, i *repoInvitation) reply {
		c.repo.dropInvitation(i)
		c.audit("repository_invitation.cancel", object{"invitee": i.invitee.login, "inviter": i.inviter.login})
		return noContent()
	}))
}

// invitationJSON shows a custom role as its base, since the description allows only built-in ones.
func (r *Repo) invitationJSON(i *repoInvitation) object {
	return object{
		"id": i.id, "node_id": nodeID("RI", i.id), "repository": r.json(listView), "permissions": r.org.baseRole(i.role),
		"invitee": r.sim.userJSON(i.invitee), "inviter": r.sim.userJSON(i.inviter),
		"created_at": timestamp(i.sent), "expired": i.hasExpired(),
		"url": r.sim.APIURL + "/user/repository_invitations/" + formatID(i.id), "html_url": r.webURL() + "/invitations",
	}
}
