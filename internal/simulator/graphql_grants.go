package simulator

// A teamRepo is a repository in a team's list, with the role that the team has on it.
type teamRepo struct {
	repo *Repo
	role string
}

// grantTypes has who can reach a repository. Only a permission source can name a custom role: elsewhere it shows as its base.
func (g *graph) grantTypes() {
	addFields(g, "Repository", needs("metadata", "read"), resolvers[*Repo]{
		"collaborators(affiliation, login): RepositoryCollaboratorConnection": repoCollaborators,
	})
	addConnection(g, "RepositoryCollaborator", resolvers[*account]{
		"node: User!":                            func(_ *query, a *account) any { return a },
		"permission: RepositoryPermission!":      func(q *query, a *account) any { return q.repo.roleOf(a) },
		"permissionSources: [PermissionSource!]": permissionSources,
	})
	addFields(g, "PermissionSource", anyToken(), resolvers[source]{
		"organization: Organization!": func(q *query, _ source) any { return q.org },
		"roleName: String":            func(_ *query, s source) any { return s.role },
		"source: PermissionGranter!":  permissionGranter,

		"permission: DefaultRepositoryPermissionField!": func(q *query, s source) any { return q.org.coarseRole(s.role) },
	})
	g.addPossible("PermissionGranter", "EnterpriseTeam", "Organization", "Repository", "Team")

	addFields(g, "Team", needs("members", "read"), resolvers[*team]{
		"repositories: TeamRepositoryConnection!": func(q *query, t *team) any {
			return mapped(q.reposOf(t), func(r *Repo) teamRepo { return teamRepo{r, r.listedRole(t)} })
		},
	})
	addConnection(g, "TeamRepository", resolvers[teamRepo]{
		"node: Repository!":                 func(_ *query, r teamRepo) any { return r.repo },
		"permission: RepositoryPermission!": func(q *query, r teamRepo) any { return q.org.baseRole(r.role) },
	})
}

func repoCollaborators(q *query, r *Repo) any {
	login := fold(as[string](q.args["login"]))
	people := r.people(fold(as[string](q.args["affiliation"])))
	return filtered(people, func(a *account) bool { return login == "" || login == fold(a.login) })
}

func permissionSources(q *query, a *account) any {
	quirks := q.sim.opts.Quirks
	if quirks.HidesPermissionSources && q.installation() != nil {
		return q.forbidden()
	}
	sources := q.repo.sourcesOf(a)
	if quirks.OwnersHaveRepoSource && q.org.isOwner(a) {
		sources = append(sources, source{role: "admin", direct: true})
	}
	return sources
}

func permissionGranter(q *query, s source) any {
	switch {
	case s.direct:
		return ofType("Repository", q.repo)
	case s.team == nil:
		return ofType("Organization", q.org)
	case s.team.enterprise:
		return ofType("EnterpriseTeam", s.team)
	}
	return ofType("Team", s.team)
}
