package simulator

import (
	"fmt"
	"slices"
)

// An orgRole is a role in the whole organization, which users and teams can be given.
type orgRole struct {
	id     int64
	name   string
	base   string // the role that it gives on every repository, or ""
	custom bool
	users  []*account
	teams  []*team
}

type orgRoleList struct {
	all      []*orgRole
	disabled bool
}

// setDefaults adds the predefined roles, whose ids are the same in every org.
func (l *orgRoleList) setDefaults() {
	for i, base := range []string{"read", "triage", "write", "maintain", "admin"} {
		l.all = append(l.all, &orgRole{id: int64(131 + i), name: "all_repo_" + base, base: base})
	}
	l.all = append(l.all, &orgRole{id: 138, name: "security_manager", base: "read"}, &orgRole{id: 139, name: "ci_cd_admin"})
}

func (o *Org) orgRoles() []*orgRole { return stateOf[orgRoleList](o).all }

// reaches reports whether someone holds the role, in person or through a team.
func (r *orgRole) reaches(a *account) bool {
	return slices.Contains(r.users, a) || slices.ContainsFunc(r.teams, func(t *team) bool { return t.includes(a) })
}

// AddOrgRole creates a custom organization role, and returns its id. base is what it gives on every repository, or "".
func (o *Org) AddOrgRole(name, base string) int64 {
	defer o.sim.writing()()
	list, role := stateOf[orgRoleList](o), &orgRole{id: o.sim.nextID(), name: name, base: base, custom: true}
	list.all = append(list.all, role)
	return role.id
}

// DisableOrgRoles makes the org one for which the feature is not enabled. The roles are listed, but their holders get a 422.
func (o *Org) DisableOrgRoles() {
	defer o.sim.writing()()
	stateOf[orgRoleList](o).disabled = true
}

// GiveTeamOrgRole gives a team an organization role, such as security_manager or all_repo_admin.
func (o *Org) GiveTeamOrgRole(slug, role string) {
	defer o.sim.writing()()
	r, t := o.namedOrgRole(role), o.ensureTeam(slug)
	r.teams = append(without(r.teams, t), t)
}

// GiveUserOrgRole gives a member an organization role.
func (o *Org) GiveUserOrgRole(login, role string) {
	defer o.sim.writing()()
	r, a := o.namedOrgRole(role), o.sim.user(login)
	r.users = append(without(r.users, a), a)
}

func (o *Org) namedOrgRole(name string) *orgRole {
	r := first(o.orgRoles(), func(r *orgRole) bool { return r.name == name })
	if r == nil {
		o.sim.opts.Misuse(fmt.Errorf("simulator: %s has no organization role %s", o.login, name))
		return &orgRole{}
	}
	return r
}

func (o *Org) recordOrgRoles(record recorder) {
	for _, r := range o.orgRoles() {
		for _, a := range r.users {
			record("org-roles/"+r.name+"/"+a.login, true)
		}
	}
}

func (s *Sim) orgRoleRoutes() {
	const all = "/orgs/{org}/organization-roles"
	read, write := needs("members", "read"), needs("members", "write")
	withRole := func(handle func(*call, *orgRole) reply) func(*call) reply {
		return func(c *call) reply {
			if stateOf[orgRoleList](c.org).disabled {
				return unprocessable("The organization roles feature is not enabled for this organization.")
			}
			if r := first(c.org.orgRoles(), func(r *orgRole) bool { return r.id == c.id("role_id") }); r != nil {
				return handle(c, r)
			}
			return notFound()
		}
	}
	assign := func(action string) func(*call) reply {
		return withRole(func(c *call, r *orgRole) reply {
			t := c.org.team(c.param("team_slug"))
			if t == nil {
				return notFound()
			}
			r.teams = without(r.teams, t)
			if action == "assign" {
				r.teams = append(r.teams, t)
			}
			c.auditTeam("organization_role."+action, t, object{"organization_role_id": r.id, "organization_role_name": r.name})
			return noContent()
		})
	}
	s.route("GET "+all, needs("organization_custom_org_roles", "read"), func(c *call) reply {
		return ok(object{"total_count": len(c.org.orgRoles()), "roles": mapped(c.org.orgRoles(), c.org.orgRoleJSON)})
	})
	s.route("GET "+all+"/{role_id}/teams", read, withRole(listOrgRoleTeams))
	s.route("GET "+all+"/{role_id}/users", read, withRole(listOrgRoleUsers))
	s.route("PUT "+all+"/teams/{team_slug}/{role_id}", write, assign("assign"))
	s.route("DELETE "+all+"/teams/{team_slug}/{role_id}", write, assign("revoke"))
}

func (o *Org) orgRoleJSON(r *orgRole) object {
	out := object{
		"id": r.id, "name": r.name, "description": nil, "source": "Predefined", "permissions": []string{},
		"organization": nil, "created_at": longAgo, "updated_at": longAgo,
	}
	if r.base != "" {
		out["base_role"] = r.base
	}
	if r.custom {
		out["source"], out["organization"] = "Organization", o.sim.userJSON(o.account)
	}
	return out
}

func assignment(direct, indirect bool) string {
	switch {
	case direct && indirect:
		return "mixed"
	case direct:
		return "direct"
	}
	return "indirect"
}

// listOrgRoleTeams also lists the teams that hold the role through a parent.
func listOrgRoleTeams(c *call, r *orgRole) reply {
	holds := func(t *team) bool { return slices.ContainsFunc(r.teams, t.isWithin) }
	return ok(page(c, filtered(c.org.teams, holds), func(t *team) object {
		return merged(t.json(), object{"assignment": assignment(slices.Contains(r.teams, t), holds(t.parent))})
	}))
}

func listOrgRoleUsers(c *call, r *orgRole) reply {
	through := map[*account][]*team{}
	for _, a := range r.users {
		through[a] = nil
	}
	for _, t := range r.teams {
		for _, a := range t.everyone() {
			through[a] = append(through[a], t)
		}
	}
	return ok(page(c, accountsIn(through), func(a *account) object {
		return merged(c.sim.accountJSON(a), object{
			"assignment":     assignment(slices.Contains(r.users, a), len(through[a]) > 0),
			"inherited_from": mapped(through[a], (*team).briefJSON),
		})
	}))
}
