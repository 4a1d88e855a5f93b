package simulator

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strings"
)

const (
	kindUser = "User"
	kindBot  = "Bot"
	kindOrg  = "Organization"
)

// An account is whatever has a login: a user, a bot or an org.
type account struct {
	id      int64
	login   string
	kind    string
	org     *Org // when the account can own repositories
	budget  budget
	encoded json.RawMessage // userJSON's cache
}

func (s *Sim) addAccount(login, kind string) *account {
	a := &account{id: s.nextID(), login: login, kind: kind}
	s.accounts[fold(login)], s.accountsByID[a.id] = a, a
	return a
}

// user returns the account with this login, and makes a user or a bot when there is none.
func (s *Sim) user(login string) *account {
	if a := s.accounts[fold(login)]; a != nil {
		return a
	}
	if strings.HasSuffix(login, "[bot]") {
		return s.addAccount(login, kindBot)
	}
	return s.addAccount(login, kindUser)
}

func (s *Sim) defaultOwner() *account { return s.user(Owner) }

// AddUser makes sure that a user exists, and returns the user's id.
func (s *Sim) AddUser(login string) int64 {
	defer s.writing()()
	return s.user(login).id
}

// RenameUser changes a user's login, and frees the old one.
func (s *Sim) RenameUser(from, to string) {
	defer s.writing()()
	a := s.user(from)
	delete(s.accounts, fold(from))
	a.login, a.encoded = to, nil
	s.accounts[fold(to)] = a
}

// userJSON is GitHub's "simple user".
func (s *Sim) userJSON(a *account) json.RawMessage {
	if a.encoded == nil {
		a.encoded = mustJSON(s.accountJSON(a))
	}
	return a.encoded
}

func (s *Sim) accountJSON(a *account) object {
	login := strings.NewReplacer("[", "%5B", "]", "%5D").Replace(a.login)
	url := s.APIURL + "/users/" + login
	return object{
		"login": a.login, "id": a.id, "node_id": nodeID(a.kind[:1], a.id), "type": a.kind, "site_admin": false,
		"avatar_url": s.URL + "/avatars/u/" + formatID(a.id), "gravatar_id": "", "url": url, "html_url": s.URL + "/" + login,
		"followers_url": url + "/followers", "following_url": url + "/following{/other_user}", "gists_url": url + "/gists{/gist_id}",
		"starred_url": url + "/starred{/owner}{/repo}", "subscriptions_url": url + "/subscriptions", "organizations_url": url + "/orgs",
		"repos_url": url + "/repos", "events_url": url + "/events{/privacy}", "received_events_url": url + "/received_events",
	}
}

type membership struct {
	role    string // admin or member; empty for an outsider
	pending bool
}

func (m membership) isActive() bool { return m.role != "" && !m.pending }

func (o *Org) isOwner(a *account) bool { return o.members[a] == membership{role: "admin"} }

// AddOwner makes these users owners of the org.
func (o *Org) AddOwner(logins ...string) *Org { return o.join(membership{role: "admin"}, logins) }

// AddMember makes these users plain members of the org.
func (o *Org) AddMember(logins ...string) *Org { return o.join(membership{role: "member"}, logins) }

// InviteOwner gives these users an invitation to be owners, which they have not accepted.
func (o *Org) InviteOwner(logins ...string) *Org {
	return o.join(membership{role: "admin", pending: true}, logins)
}

func (o *Org) join(m membership, logins []string) *Org {
	defer o.sim.writing()()
	for _, login := range logins {
		a := o.sim.user(login)
		wasActive := o.members[a].isActive()
		o.members[a] = m
		if m.isActive() && !wasActive {
			o.announceMember("member_added", a)
		}
	}
	return o
}

// RemoveMember takes a user out of the org and its teams.
func (o *Org) RemoveMember(login string) {
	defer o.sim.writing()()
	a := o.sim.user(login)
	o.announceMember("member_removed", a)
	delete(o.members, a)
	for _, t := range o.teams {
		t.members = without(t.members, a)
	}
}

func (o *Org) announceMember(action string, a *account) {
	o.emit(event{name: "organization", action: action, fields: func() object { return object{"membership": o.membershipJSON(a)} }})
}

func (o *Org) membershipJSON(a *account) object {
	url, state := o.sim.APIURL+"/orgs/"+o.login, "active"
	if o.members[a].pending {
		state = "pending"
	}
	return object{
		"url": url + "/memberships/" + a.login, "state": state, "role": o.members[a].role,
		"organization_url": url, "organization": o.briefJSON(), "user": o.sim.userJSON(a),
	}
}

// AddCollaborator gives a user a role on the repository: read, triage, write, maintain or admin. "" takes it away.
func (r *Repo) AddCollaborator(login, role string) *Repo {
	defer r.sim.writing()()
	put(&r.collaborators, r.sim.user(login), role)
	return r
}

// roleOf returns the strongest role that a user has on the repository, or "".
func (r *Repo) roleOf(a *account) string {
	if r.org.isOwner(a) {
		return "admin"
	}
	role := r.collaborators[a]
	if base, _ := r.org.settings["default_repository_permission"].(string); r.org.members[a].isActive() && !atLeast(role, base) {
		role = base
	}
	if role == "" && r.visibility == Public {
		return "read"
	}
	return role
}

func (s *Sim) peopleRoutes() {
	members := needs("members", "read")
	s.route("GET /user", anyToken(), func(c *call) reply {
		if c.installation() != nil {
			return forbidden("Resource not accessible by integration")
		}
		return c.showUser(c.actor)
	})
	s.route("GET /user/orgs", anyToken(), func(c *call) reply {
		joined := filtered(s.orgs, func(o *Org) bool { return !o.isPersonal() && o.members[c.actor].isActive() })
		return ok(page(c, joined, (*Org).briefJSON))
	})
	s.route("GET /user/{account_id}", anyToken(), func(c *call) reply { return c.showUser(s.accountsByID[c.id("account_id")]) })
	s.route("GET /users/{username}", anyToken(), func(c *call) reply { return c.showUser(c.namedUser()) })
	s.route("GET /orgs/{org}/members", members, listMembers)
	s.route("GET /orgs/{org}/members/{username}", members, func(c *call) reply {
		if !c.org.members[c.namedUser()].isActive() {
			return notFound()
		}
		return noContent()
	})
	s.route("GET /orgs/{org}/memberships/{username}", members, func(c *call) reply {
		if c.org.members[c.namedUser()].role == "" {
			return notFound()
		}
		return ok(c.org.membershipJSON(c.namedUser()))
	})
	s.route("GET /repos/{owner}/{repo}/collaborators/{username}/permission", needs("metadata", "read"), showPermission)
	s.route("GET /repos/{owner}/{repo}/collaborators/{username}", needs("metadata", "read"), func(c *call) reply {
		if a := c.namedUser(); c.repo.collaborators[a] == "" && !c.org.members[a].isActive() {
			return notFound()
		}
		return noContent()
	})
	s.teamRoutes()
}

func (c *call) namedUser() *account { return c.sim.accounts[fold(c.param("username"))] }

func (c *call) showUser(a *account) reply {
	if a == nil {
		return notFound()
	}
	return ok(merged(c.sim.accountJSON(a), object{
		"user_view_type": "public", "name": nil, "company": nil, "blog": "", "location": nil, "email": nil, "hireable": nil, "bio": nil,
		"public_repos": 0, "public_gists": 0, "followers": 0, "following": 0, "created_at": longAgo, "updated_at": longAgo,
	}))
}

func listMembers(c *call) reply {
	role := cmp.Or(c.query.Get("role"), "all")
	all := slices.SortedFunc(maps.Keys(c.org.members), func(a, b *account) int { return cmp.Compare(a.id, b.id) })
	return ok(page(c, filtered(all, func(a *account) bool {
		m := c.org.members[a]
		return m.isActive() && (role == "all" || role == m.role)
	}), c.sim.userJSON))
}

func showPermission(c *call) reply {
	a := c.namedUser()
	if a == nil {
		return notFound()
	}
	role := c.repo.roleOf(a)
	coarse := cmp.Or(map[string]string{"maintain": "write", "triage": "read", "": "none"}[role], role)
	return ok(object{"permission": coarse, "role_name": role, "user": merged(c.sim.accountJSON(a), object{"role_name": role})})
}
