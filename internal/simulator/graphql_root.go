package simulator

import (
	"cmp"
	"encoding/base64"
	"slices"
	"strings"
)

func (g *graph) rootTypes() {
	addFields(g, "Query", anyToken(), resolvers[any]{
		"node(id): Node":       func(q *query, _ any) any { return q.node(as[string](q.args["id"])) },
		"nodes(ids): [Node]!":  func(q *query, _ any) any { return mapped(listArgument(q.args["ids"]), q.node) },
		"rateLimit: RateLimit": func(q *query, _ any) any { return q.rateLimit() },
		"organization(login): Organization": func(q *query, _ any) any {
			if o := q.sim.org(as[string](q.args["login"])); o != nil && !o.isPersonal() {
				return o
			}
			return graphErrorf("NOT_FOUND", "Could not resolve to an Organization with the login of '%v'.", q.args["login"])
		},
		"repository(owner, name, followRenames): Repository": func(q *query, _ any) any {
			return q.namedRepo(as[string](q.args["owner"]))
		},
	})
	g.addRESTFields("RateLimit",
		"cost: Int!", "limit: Int!", "nodeCount: Int!", "remaining: Int!", "resetAt: DateTime!", "used: Int!")

	addFields(g, "Organization", anyToken(), resolvers[*Org]{
		"id: ID!":         func(_ *query, o *Org) any { return nodeID("O", o.ID) },
		"databaseId: Int": func(_ *query, o *Org) any { return o.ID },
		"login: String!":  func(_ *query, o *Org) any { return o.login },

		"repository(name, followRenames): Repository": func(q *query, o *Org) any { return q.namedRepo(o.login) },

		"repositories(isArchived, isFork, visibility, orderBy): RepositoryConnection!": orgRepositories,
	})
	g.addNode("Organization", "O", func(q *query, id int64) any {
		return first(q.sim.orgs, func(o *Org) bool { return o.ID == id && !o.isPersonal() })
	})
}

// node is the inverse of nodeID.
func (q *query) node(id string) any {
	prefix, encoded, _ := strings.Cut(id, "_")
	digits, _ := base64.RawURLEncoding.DecodeString(encoded)
	if finder, isKnown := q.graph.finders[prefix]; isKnown {
		if found := ofType(finder.typeName, finder.find(q, parseID(string(digits)))); found != nil {
			return found
		}
	}
	return graphErrorf("NOT_FOUND", "Could not resolve to a node with the global id of '%s'", id)
}

func (q *query) namedRepo(owner string) any {
	name := as[string](q.args["name"])
	r := q.sim.repo(owner, name)
	if r == nil && q.args["followRenames"] != false {
		r = q.sim.movedRepos[fold(owner+"/"+name)]
	}
	if r == nil || q.visibleRepo(r.ID) == nil {
		return graphErrorf("NOT_FOUND", "Could not resolve to a Repository with the name '%s/%s'.", owner, name)
	}
	return r
}

func (q *query) visibleRepo(id int64) *Repo {
	if r := q.sim.repos[id]; r != nil && q.canSee(r) {
		return r
	}
	return nil
}

func orgRepositories(q *query, _ *Org) any {
	fits := func(argument string, value any) bool { return q.args[argument] == nil || q.args[argument] == value }
	visibility := fold(as[string](q.args["visibility"]))
	repos := filtered(q.visibleRepos(), func(r *Repo) bool {
		return fits("isArchived", r.archived) && fits("isFork", r.forkOf != nil) && cmp.Or(visibility, r.visibility) == r.visibility
	})
	order := as[object](q.args["orderBy"])
	switch order["field"] {
	case "NAME":
		slices.SortFunc(repos, func(a, b *Repo) int { return strings.Compare(fold(a.name), fold(b.name)) })
	case "UPDATED_AT":
		slices.SortStableFunc(repos, func(a, b *Repo) int { return a.updated.Compare(b.updated) })
	}
	if order["direction"] == "DESC" {
		slices.Reverse(repos)
	}
	return repos
}
