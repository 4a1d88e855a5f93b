package simulator

import (
	"net/http"
	"slices"
)

// withTeamSlug turns orgs/ORG/team/ID/… into the route that takes the team's slug.
func (s *Sim) withTeamSlug(segments []string) []string {
	if len(segments) < 4 || segments[2] != "team" {
		return segments
	}
	slug := "-"
	if o := s.org(segments[1]); o != nil {
		if t := o.teamByID(parseID(segments[3])); t != nil {
			slug = t.slug
		}
	}
	return slices.Concat(segments[:2], []string{"teams", slug}, segments[4:])
}

// withTeam gives a handler the team that the route's team_slug names.
func withTeam(handle func(*call, *team) reply) func(*call) reply {
	return func(c *call) reply {
		if t := c.org.team(c.param("team_slug")); t != nil {
			return handle(c, t)
		}
		return notFound()
	}
}

// withOwnTeam is withTeam for what an org cannot do with a team of the enterprise.
func withOwnTeam(handle func(*call, *team) reply) func(*call) reply {
	return withTeam(func(c *call, t *team) reply {
		if t.enterprise {
			return invalidField("Team", "team", "This operation is not supported for enterprise teams.")
		}
		return handle(c, t)
	})
}

const oneTeam = "/orgs/{org}/teams/{team_slug}"

func (s *Sim) teamRoutes() {
	read, write := needs("members", "read"), needs("members", "write")
	s.route("GET /orgs/{org}/teams", read, func(c *call) reply { return ok(page(c, c.org.teams, (*team).json)) })
	s.route("POST /orgs/{org}/teams", write, createTeam)
	s.route("GET "+oneTeam, read, withTeam(func(_ *call, t *team) reply { return ok(t.fullJSON()) }))
	s.route("PATCH "+oneTeam, write, withOwnTeam(updateTeam))
	s.route("DELETE "+oneTeam, write, withOwnTeam(func(c *call, t *team) reply {
		for _, gone := range t.withDescendants() {
			c.auditTeam("team.destroy", gone, nil)
		}
		t.remove(c.actor)
		return noContent()
	}))
	s.route("GET "+oneTeam+"/teams", read, withTeam(func(c *call, t *team) reply { return ok(page(c, t.children(), (*team).json)) }))
}

func (c *call) auditTeam(action string, t *team, fields object) {
	c.audit(action, merged(fields, object{"team": c.org.login + "/" + t.slug}))
}

// edited returns a copy of the team with the request's settings, or the refusal.
func (c *call) edited(t *team, name keySchema) (team, *reply) {
	in, err := c.decodeObject(keys{
		"name": name, "description": aString().or(t.description), "privacy": anyOf("secret", "closed").optional(),
		"parent_team_id": anID().orNull().optional(),
	})
	if err != nil {
		return team{}, new(malformed(err))
	}
	next := *t
	next.name, next.description = as[string](in["name"]), as[string](in["description"])
	next.slug = slugOf(next.name)
	parentID, setsParent := in["parent_team_id"]
	if setsParent {
		next.parent = c.org.teamByID(asID(parentID))
	}
	switch {
	case in["privacy"] != nil:
		next.privacy = as[string](in["privacy"])
	case t.privacy == "" && next.parent != nil:
		next.privacy = "closed"
	case t.privacy == "":
		next.privacy = "secret"
	}
	switch other := c.org.team(next.slug); {
	case other != nil && other != t:
		return next, new(invalidField("Team", "name", "Name must be unique for this org"))
	case parentID != nil && (next.parent == nil || next.parent.enterprise):
		return next, new(invalidField("Team", "parent_team_id", "The parent team does not exist in this organization"))
	case next.parent.isWithin(t):
		return next, new(invalidField("Team", "parent_team_id", "A team cannot be its own ancestor"))
	case next.parent != nil && next.parent.privacy == "secret":
		return next, new(invalidField("Team", "parent_team_id", "The parent team can't be secret"))
	case next.privacy == "secret" && (next.parent != nil || len(t.children()) > 0):
		return next, new(invalidField("Team", "privacy", "A team with a parent or with children can't be secret"))
	}
	return next, nil
}

func createTeam(c *call) reply {
	t, refusal := c.edited(&team{org: c.org}, textUpTo(255).notBlank().required())
	if refusal != nil {
		return *refusal
	}
	quirks := c.sim.opts.Quirks
	t.id, t.madeByApp = c.sim.nextID(), c.installation() != nil
	if t.madeByApp && t.parent != nil && !t.parent.madeByApp && !quirks.NewTeamKeepsParent {
		t.parent = nil
	}
	switch {
	case c.org.members[c.actor].isActive():
		put(&t.members, c.actor, "maintainer")
	case t.madeByApp && quirks.NewTeamGetsMaintainer:
		put(&t.members, first(c.org.activeMembers(), c.org.isOwner), "maintainer")
	}
	c.org.teams = append(c.org.teams, &t)
	t.announce("created", nil, c.actor)
	c.auditTeam("team.create", &t, nil)
	return created(t.fullJSON())
}

func updateTeam(c *call, t *team) reply {
	next, refusal := c.edited(t, textUpTo(255).notBlank().or(t.name))
	if refusal != nil {
		return *refusal
	}
	old, changes := *t, object{}
	*t = next
	if old.name != t.name {
		changes["name"] = object{"from": old.name}
		c.auditTeam("team.rename", t, object{"name": t.name})
	}
	if old.description != t.description {
		changes["description"] = object{"from": old.description}
	}
	if old.privacy != t.privacy {
		changes["privacy"] = object{"from": old.privacy}
		c.auditTeam("team.change_privacy", t, nil)
	}
	if old.parent != t.parent {
		c.auditTeam("team.change_parent_team", t, nil)
	}
	if len(changes) > 0 || old.parent != t.parent {
		t.announce("edited", object{"changes": changes}, c.actor)
	}
	if c.sim.opts.Quirks.TeamPatchAnswers201 {
		return reply{status: http.StatusCreated, body: t.fullJSON()}
	}
	return ok(t.fullJSON())
}
