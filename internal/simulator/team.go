package simulator

import (
	"slices"
	"strings"
)

type team struct {
	id      int64
	org     *Org
	slug    string
	members []*account
}

func (o *Org) team(slug string) *team {
	return first(o.teams, func(t *team) bool { return strings.EqualFold(t.slug, slug) })
}

// AddTeam creates the team unless it exists, adds the members to it and to the org, and returns its id.
func (o *Org) AddTeam(slug string, members ...string) int64 {
	defer o.sim.writing()()
	t := o.team(slug)
	if t == nil {
		t = &team{id: o.sim.nextID(), org: o, slug: slug}
		o.teams = append(o.teams, t)
		t.announce("created", nil)
	}
	for _, login := range members {
		a := o.sim.user(login)
		t.members = append(without(t.members, a), a)
		if o.members[a].role == "" {
			o.members[a] = membership{role: "member"}
		}
	}
	return t.id
}

// RenameTeam changes a team's name and slug.
func (o *Org) RenameTeam(from, to string) {
	defer o.sim.writing()()
	t := o.team(from)
	t.slug = to
	t.announce("edited", object{"changes": object{"name": object{"from": from}}})
}

// DeleteTeam removes a team.
func (o *Org) DeleteTeam(slug string) {
	defer o.sim.writing()()
	t := o.team(slug)
	o.teams = without(o.teams, t)
	t.announce("deleted", nil)
}

func (t *team) announce(action string, fields object) {
	t.org.emit(event{name: "team", action: action, fields: with(merged(fields, object{"team": t.json()}))})
}

func (t *team) url() string {
	return t.org.sim.APIURL + "/organizations/" + formatID(t.org.ID) + "/team/" + formatID(t.id)
}

func (t *team) json() object {
	return object{
		"id": t.id, "node_id": nodeID("T", t.id), "name": t.slug, "slug": t.slug, "description": nil, "type": "organization",
		"privacy": "closed", "notification_setting": "notifications_enabled", "permission": "pull", "parent": nil,
		"url": t.url(), "html_url": t.org.sim.URL + "/orgs/" + t.org.login + "/teams/" + t.slug,
		"members_url": t.url() + "/members{/member}", "repositories_url": t.url() + "/repos",
	}
}

func (s *Sim) teamRoutes() {
	members := needs("members", "read")
	s.route("GET /orgs/{org}/teams", members, func(c *call) reply { return ok(page(c, c.org.teams, (*team).json)) })
	teamRoute := func(suffix string, handle func(*call, *team) reply) {
		s.route("GET /orgs/{org}/teams/{team_slug}"+suffix, members, func(c *call) reply {
			if t := c.org.team(c.param("team_slug")); t != nil {
				return handle(c, t)
			}
			return notFound()
		})
	}
	teamRoute("", func(c *call, t *team) reply {
		return ok(merged(t.json(), object{
			"members_count": len(t.members), "repos_count": 0, "created_at": longAgo, "updated_at": longAgo,
			"organization": merged(c.org.publicJSON(), object{"description": ""}),
		}))
	})
	teamRoute("/members", func(c *call, t *team) reply { return ok(page(c, t.members, s.userJSON)) })
	teamRoute("/memberships/{username}", func(c *call, t *team) reply {
		a := c.namedUser()
		if !slices.Contains(t.members, a) {
			return notFound()
		}
		return ok(object{"url": t.url() + "/memberships/" + a.login, "role": "member", "state": c.org.membershipJSON(a)["state"]})
	})
}
