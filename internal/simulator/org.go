package simulator

import (
	"fmt"
	"slices"
)

// A Plan is what an org pays for, which decides the features that it has.
type Plan string

// The plans, by the names that GitHub reports.
const (
	Free       Plan = "free"
	Team       Plan = "team"
	Enterprise Plan = "enterprise"
)

// Owner is the user who owns every org, and who is behind the changes that the methods of Org and Repo make.
const Owner = "octocat"

// longAgo is the creation time of whatever keeps none.
const longAgo = "2020-01-01T00:00:00Z"

// An Org is an organization, or a personal account that owns repositories.
type Org struct {
	ID int64

	*account
	sim          *Sim
	plan         Plan
	settings     object // fields of GET /orgs/{org} that only its administrators see
	repos        []*Repo
	reposByName  map[string]*Repo
	publicRepos  int
	members      map[*account]membership
	teams        []*team
	installation *installation
	otherApps    []*app
	auditLog     []auditEntry // oldest first
	extras
}

// AddOrg creates an organization. The App is not installed on it yet.
func (s *Sim) AddOrg(login string, plan Plan) *Org {
	defer s.writing()()
	if s.accounts[fold(login)] != nil {
		s.opts.Misuse(fmt.Errorf("simulator: the login %s is taken", login))
	}
	o := s.addOrg(s.addAccount(login, kindOrg), plan)
	o.members[s.defaultOwner()] = membership{role: "admin"}
	return o
}

// AddPersonalAccount lets a user own repositories and install the App. The routes under /orgs do not know it.
func (s *Sim) AddPersonalAccount(login string) *Org {
	defer s.writing()()
	o := s.addOrg(s.user(login), Free)
	o.members[o.account] = membership{role: "admin"}
	return o
}

func (s *Sim) addOrg(a *account, plan Plan) *Org {
	a.org = &Org{
		ID: a.id, account: a, sim: s, plan: plan, settings: defaultOrgSettings(),
		reposByName: map[string]*Repo{}, members: map[*account]membership{},
	}
	s.orgs = append(s.orgs, a.org)
	return a.org
}

// Org returns the org with this login, or nil.
func (s *Sim) Org(login string) *Org {
	defer s.reading()()
	return s.org(login)
}

func (s *Sim) org(login string) *Org {
	if a := s.accounts[fold(login)]; a != nil {
		return a.org
	}
	return nil
}

func (o *Org) isPersonal() bool { return o.kind != kindOrg }

// Login returns the org's present name.
func (o *Org) Login() string {
	defer o.sim.reading()()
	return o.login
}

// SetPlan changes the org's plan. GitHub sends no event for that.
func (o *Org) SetPlan(plan Plan) {
	defer o.sim.writing()()
	o.plan = plan
}

// Rename changes the org's login and frees the old one. Its repositories redirect; its own routes do not.
func (o *Org) Rename(login string) {
	defer o.sim.writing()()
	for _, r := range o.repos {
		r.redirectOldName()
	}
	changes := object{"login": object{"from": o.login}}
	delete(o.sim.accounts, fold(o.login))
	o.login, o.encoded = login, nil
	o.sim.accounts[fold(login)] = o.account
	o.emit(event{name: "organization", action: "renamed", fields: with(object{"changes": changes})})
	o.emit(event{name: "installation_target", action: "renamed", fields: with(object{
		"changes": changes, "account": o.sim.userJSON(o.account), "target_type": o.kind,
	})})
}

// Delete removes the org with all that it has, and frees its login.
func (o *Org) Delete() {
	defer o.sim.writing()()
	o.emit(event{name: "organization", action: "deleted"})
	o.uninstall()
	for _, r := range o.repos {
		delete(o.sim.repos, r.ID)
	}
	delete(o.sim.accounts, fold(o.login))
	delete(o.sim.accountsByID, o.ID)
	o.sim.orgs = without(o.sim.orgs, o)
}

func (s *Sim) orgRoutes() {
	s.route("GET /orgs/{org}", anyToken(), func(c *call) reply { return ok(c.orgJSON()) })
	s.route("GET /organizations", anyToken(), func(c *call) reply {
		since := parseID(c.query.Get("since"))
		orgs := filtered(s.orgs, func(o *Org) bool { return o.ID > since && !o.isPersonal() })
		if size := c.perPage(); len(orgs) > size {
			orgs = orgs[:size]
			c.link("next", "since", formatID(orgs[size-1].ID))
		}
		return ok(mapped(orgs, (*Org).briefJSON))
	})
}

func (o *Org) briefJSON() object {
	url := o.sim.APIURL + "/orgs/" + o.login
	return object{
		"login": o.login, "id": o.ID, "node_id": nodeID("O", o.ID), "description": o.settings["description"],
		"url": url, "repos_url": url + "/repos", "events_url": url + "/events", "hooks_url": url + "/hooks",
		"issues_url": url + "/issues", "members_url": url + "/members{/member}",
		"public_members_url": url + "/public_members{/member}", "avatar_url": o.sim.URL + "/avatars/u/" + formatID(o.ID),
	}
}

func (o *Org) publicJSON() object {
	return merged(o.briefJSON(), object{
		"type": kindOrg, "html_url": o.sim.URL + "/" + o.login, "has_organization_projects": true, "has_repository_projects": true,
		"public_repos": o.publicRepos, "public_gists": 0, "followers": 0, "following": 0,
		"created_at": longAgo, "updated_at": longAgo, "archived_at": nil,
	})
}

// orgJSON shows as much of the route's org as the caller may see.
func (c *call) orgJSON() object {
	out := c.org.publicJSON()
	if c.can("organization_administration", "read") {
		private := len(c.org.repos) - c.org.publicRepos
		out = merged(out, object{"total_private_repos": private, "owned_private_repos": private}, c.org.settings)
	}
	if c.can("organization_plan", "read") {
		out["plan"] = object{"name": c.org.plan, "space": 976562499, "private_repos": 999999, "filled_seats": len(c.org.members)}
	}
	return out
}

func (o *Org) recordSettings(record recorder) { record("settings", o.settings) }

// Repos returns the org's repositories, oldest first.
func (o *Org) Repos() []*Repo {
	defer o.sim.reading()()
	return slices.Clone(o.repos)
}
