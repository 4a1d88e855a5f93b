package simulator

import (
	"cmp"
	"maps"
	"slices"
)

// A source is one reason why a user has a role on a repository.
type source struct {
	role string
	// direct is set for a grant to the user, and team for one to a team. With neither, the role comes from the org.
	direct bool
	team   *team
}

type teamGrants struct{ roles map[*team]string }

// AddCollaborator gives a user a built-in or custom role on the repository, in silence. "" takes it away.
func (r *Repo) AddCollaborator(login, role string) *Repo {
	defer r.sim.writing()()
	setRole(&r.collaborators, r.sim.user(login), role)
	return r
}

// AddTeam is AddCollaborator for a team, which is created unless it exists.
func (r *Repo) AddTeam(slug, role string) *Repo {
	defer r.sim.writing()()
	setRole(&stateOf[teamGrants](r).roles, r.org.ensureTeam(slug), role)
	return r
}

func setRole[K comparable](roles *map[K]string, holder K, role string) {
	if role == "" {
		delete(*roles, holder)
	} else {
		put(roles, holder, role)
	}
}

// Grants returns the repository's direct grants: the role of each LOGIN, and of each team:SLUG.
func (r *Repo) Grants() map[string]string {
	defer r.sim.reading()()
	return r.grants()
}

func (r *Repo) grants() map[string]string {
	grants := map[string]string{}
	for a, role := range r.collaborators {
		grants[a.login] = role
	}
	for _, t := range r.teams() {
		grants["team:"+t.slug] = r.teamRole(t)
	}
	return grants
}

func (r *Repo) recordGrants(record recorder) {
	for holder, role := range r.grants() {
		record("grants/"+holder, role)
	}
}

// RoleOf returns the highest role that a user has on the repository from any source, or "". Being public is no source.
func (r *Repo) RoleOf(login string) string {
	defer r.sim.reading()()
	return r.highestRole(r.sim.accounts[fold(login)])
}

// teams returns those with a grant of their own, by id. A grant ends with its team, and with a transfer.
func (r *Repo) teams() []*team {
	granted := slices.SortedFunc(maps.Keys(stateOf[teamGrants](r).roles), func(a, b *team) int { return cmp.Compare(a.id, b.id) })
	return filtered(granted, func(t *team) bool { return slices.Contains(r.org.teams, t) })
}

func (r *Repo) teamRole(t *team) string { return stateOf[teamGrants](r).roles[t] }

func (o *Org) basePermission() string {
	if base := as[string](o.settings["default_repository_permission"]); base != "none" {
		return base
	}
	return ""
}

func (r *Repo) sourcesOf(a *account) (sources []source) {
	o := r.org
	add := func(s source, applies bool) {
		if applies && s.role != "" {
			sources = append(sources, s)
		}
	}
	add(source{role: r.collaborators[a], direct: true}, true)
	if !o.members[a].isActive() {
		return sources
	}
	add(source{role: "admin"}, o.isOwner(a))
	add(source{role: o.basePermission()}, true)
	for _, role := range o.orgRoles() {
		add(source{role: role.base}, role.reaches(a))
	}
	for _, t := range r.teams() {
		add(source{role: r.teamRole(t), team: t}, t.includes(a))
	}
	return sources
}

func (r *Repo) highestRole(a *account) (role string) {
	for _, s := range r.sourcesOf(a) {
		if r.org.strength(s.role) > r.org.strength(role) {
			role = s.role
		}
	}
	return role
}

// roleOf returns the built-in role that decides what a user may do on the repository, or "".
func (r *Repo) roleOf(a *account) string {
	role := r.org.baseRole(r.highestRole(a))
	if role == "" && r.visibility == Public {
		return "read"
	}
	return role
}

// people returns who has access, for the affiliation all, direct or outside.
func (r *Repo) people(affiliation string) []*account {
	direct := accountsIn(r.collaborators)
	if affiliation == "direct" {
		return direct
	}
	outside := filtered(direct, func(a *account) bool { return !r.org.members[a].isActive() })
	if affiliation == "outside" {
		return outside
	}
	return append(filtered(r.org.activeMembers(), func(a *account) bool { return r.highestRole(a) != "" }), outside...)
}

// dropPrivateForks deletes the personal forks of those who can no longer read a private repository.
func (r *Repo) dropPrivateForks(by *account) {
	for _, o := range r.sim.orgs {
		if !o.isPersonal() || r.roleOf(o.account) != "" {
			continue
		}
		for _, fork := range filtered(o.repos, func(other *Repo) bool { return other.forkOf == r }) {
			fork.remove(by)
		}
	}
}
