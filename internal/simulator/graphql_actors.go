package simulator

// actorTypes has what it takes to tell users, teams and Apps apart.
func (g *graph) actorTypes() {
	addFields(g, "User", anyToken(), resolvers[*account]{
		"id: ID!":         func(_ *query, a *account) any { return nodeID(a.kind[:1], a.id) },
		"databaseId: Int": func(_ *query, a *account) any { return a.id },
		"login: String!":  func(_ *query, a *account) any { return a.login },
	})
	addFields(g, "Team", anyToken(), resolvers[*team]{
		"id: ID!":         func(_ *query, t *team) any { return nodeID("T", t.id) },
		"databaseId: Int": func(_ *query, t *team) any { return t.id },
		"slug: String!":   func(_ *query, t *team) any { return t.slug },
	})
	addFields(g, "EnterpriseTeam", anyToken(), resolvers[*team]{
		"id: ID!":                func(_ *query, t *team) any { return nodeID("T", t.id) },
		"fullDatabaseId: BigInt": func(_ *query, t *team) any { return formatID(t.id) },
		"slug: String!":          func(_ *query, t *team) any { return t.slug },
	})
	addFields(g, "App", anyToken(), resolvers[*app]{
		"id: ID!":         func(_ *query, a *app) any { return nodeID("A", a.id) },
		"databaseId: Int": func(_ *query, a *app) any { return a.id },
		"slug: String!":   func(_ *query, a *app) any { return a.slug },
	})
	g.addPossible("Node", "EnterpriseTeam", "App")
	g.addPossible("Actor", "Organization", "User")
	g.addPossible("RepositoryOwner", "Organization", "User")
	g.addNode("User", "U", func(q *query, id int64) any {
		if a := q.sim.accountsByID[id]; a != nil && a.kind == kindUser {
			return a
		}
		return nil
	})
}

func (s *Sim) appByID(id int64) *app {
	for _, a := range s.apps {
		if a.id == id {
			return a
		}
	}
	return nil
}
