package simulator

import (
	"cmp"
	"encoding/json"
	"slices"
	"strings"
)

func (s *Sim) teamGrantRoutes() {
	const all, one = "/orgs/{org}/teams/{team_slug}/repos", "/orgs/{org}/teams/{team_slug}/repos/{owner}/{repo}"
	s.route("GET /repos/{owner}/{repo}/teams", needs("administration", "read"), listRepoTeams)
	s.route("GET "+all, needs("members", "read"), withTeam(func(c *call, t *team) reply {
		return ok(page(c, c.reposOf(t), func(r *Repo) object { return r.teamRepoJSON(r.listedRole(t), listView) }))
	}))
	s.route("GET "+one, needs("administration", "read"), withTeam(func(c *call, t *team) reply {
		role := c.repo.inheritedRole(t)
		switch {
		case role == "":
			return notFound()
		case !strings.Contains(c.header.Get("Accept"), "repository+json"):
			return noContent()
		}
		return ok(c.repo.teamRepoJSON(role, installationView))
	}))
	s.route("PUT "+one, needs("administration", "write"), withTeam(func(c *call, t *team) reply {
		role, refusal := c.requestedRole("pull")
		if refusal != nil {
			return *refusal
		}
		return c.setTeamRole(t, role)
	}))
	s.route("DELETE "+one, needs("administration", "write"), withTeam(func(c *call, t *team) reply { return c.setTeamRole(t, "") }))
}

// inheritedRole returns the highest role that a team or one of its ancestors was given.
func (r *Repo) inheritedRole(t *team) string {
	return slices.MaxFunc(mapped(t.lineage(), r.teamRole), func(a, b string) int { return r.org.strength(a) - r.org.strength(b) })
}

// listedRole returns the role with which a team's own list has the repository, or "".
func (r *Repo) listedRole(t *team) string {
	if r.sim.opts.Quirks.ChildTeamsListInherited {
		return r.inheritedRole(t)
	}
	return r.teamRole(t)
}

// reposOf returns those of a team's repositories that the caller can see.
func (c *call) reposOf(t *team) []*Repo {
	return filtered(t.org.repos, func(r *Repo) bool { return r.listedRole(t) != "" && c.canSee(r) })
}

func (r *Repo) teamRepoJSON(role string, view repoView) object {
	var out object
	_ = json.Unmarshal(r.json(view), &out) // the simulator's own JSON
	return merged(out, object{"role_name": role, "permissions": r.org.permissionsJSON(role)})
}

// listRepoTeams also lists the teams that an org role brings to every repository.
func listRepoTeams(c *call) reply {
	byOrgRole := map[*team]string{}
	for _, role := range c.org.orgRoles() {
		for _, t := range role.teams {
			if c.org.strength(role.base) > c.org.strength(byOrgRole[t]) {
				byOrgRole[t] = role.base
			}
		}
	}
	listed := filtered(c.org.teams, func(t *team) bool { return c.repo.teamRole(t) != "" || byOrgRole[t] != "" })
	return ok(page(c, listed, func(t *team) object {
		role, from := c.repo.teamRole(t), "direct"
		if role == "" {
			role, from = byOrgRole[t], "organization"
		}
		out := t.grantJSON(role)
		if !c.sim.opts.Quirks.TeamsLackAccessSource {
			out["access_source"] = from
		}
		return out
	}))
}

func (t *team) grantJSON(role string) object {
	permission := cmp.Or(map[string]string{"read": "pull", "write": "push"}[role], role)
	return merged(t.json(), object{"permission": permission, "permissions": t.org.permissionsJSON(role)})
}

// setTeamRole changes a team's grant on the route's repository. An empty role removes it.
func (c *call) setTeamRole(t *team, role string) reply {
	if !c.can("members", "read") && c.installation() != nil {
		return forbidden("Resource not accessible by integration")
	}
	if !strings.EqualFold(c.param("org"), c.repo.org.login) {
		return invalidField("TeamMember", "repository", "The repository is not owned by the organization")
	}
	was := c.repo.teamRole(t)
	setRole(&stateOf[teamGrants](c.repo).roles, t, role)
	switch fields := (object{"team": t.json()}); {
	case was == role:
	case was == "":
		c.emit("team", "added_to_repository", fields)
		c.auditTeam("team.add_repository", t, object{"permission": role})
	case role == "":
		c.emit("team", "removed_from_repository", fields)
		c.auditTeam("team.remove_repository", t, nil)
		c.repo.dropPrivateForks(c.actor)
	default:
		fields["changes"] = object{"repository": object{"permissions": object{"from": c.org.permissionsJSON(was)}}}
		c.emit("team", "edited", fields)
		c.auditTeam("team.update_repository_permission", t, object{"old_repo_permission": was, "new_repo_permission": role})
	}
	return noContent()
}
