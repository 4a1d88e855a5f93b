package simulator

import (
	"encoding/json"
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

func (s *Sim) peopleRoutes() {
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
