package simulator_test

import (
	"encoding/json"
	"net/http"
	"slices"
	"testing"

	"github.com/vektah/gqlparser/v2/ast"

	"github.com/plumbline-app/plumbline/internal/dev/testenv"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/simulator/simtest"
)

// query sends GraphQL, with at most one JSON object of variables.
func (c caller) query(text string, variables ...string) answer {
	c.t.Helper()
	request := map[string]any{"query": text}
	for _, v := range variables {
		request["variables"] = json.RawMessage(v)
	}
	body, err := json.Marshal(request)
	if err != nil {
		c.t.Fatal(err)
	}
	return c.send(http.MethodPost, c.sim.URL+"/api/graphql", string(body))
}

// data checks that a query succeeded with exactly this data.
func (a answer) data(want string) {
	a.t.Helper()
	equal(a.t, "answer", string(a.want(http.StatusOK).Body), `{"data":`+want+`}`)
}

func TestResolversDeclareWhatGitHubsSchemaHas(t *testing.T) {
	t.Parallel()
	testenv.Data(t, "graphql")
	schema, err := simtest.GraphQLSchema()
	if err != nil {
		t.Fatal(err)
	}
	fields, possible := simulator.Declared()
	isDeclared := func(name string) bool {
		return possible[name] != nil || slices.ContainsFunc(fields, func(f simulator.DeclaredField) bool { return f.Type == name })
	}
	for _, f := range fields {
		name := f.Type + "." + f.Name
		if schema.Types[f.Type] == nil || schema.Types[f.Type].Fields.ForName(f.Name) == nil {
			t.Errorf("GitHub has no %s", name)
			continue
		}
		described := schema.Types[f.Type].Fields.ForName(f.Name)
		result := schema.Types[described.Type.Name()]
		equal(t, "type of "+name, f.Result, described.Type.String())
		equal(t, "whether "+result.Name+" has resolvers", isDeclared(result.Name), result.IsCompositeType())
		if result.IsLeafType() {
			equal(t, "whether "+result.Name+" is an enum", simulator.IsEnum(result.Name), result.Kind == ast.Enum)
		}
		for _, argument := range f.Arguments {
			equal(t, "whether "+name+" takes "+argument, described.Arguments.ForName(argument) != nil, true)
		}
	}
	for abstract, names := range possible {
		for _, name := range names {
			equal(t, name+" is a "+abstract, slices.Contains(schema.PossibleTypes[abstract], schema.Types[name]), true)
		}
	}
}

func TestGraphQLLanguage(t *testing.T) {
	t.Parallel()
	app, org := installed(t, simulator.Team)
	org.AddRepo("api", simulator.RepoSpec{Description: `a "<b>" é`, Topics: []string{"go"}})
	org.AddRepo("old", simulator.RepoSpec{Archived: true, Visibility: simulator.Public}).Rename("Web")
	id := app.get("/repos/acme/api").Object()["node_id"].(string)
	for name, test := range map[string]struct{ query, variables, want string }{
		"aliases, in order": {
			`{ z: repository(owner: "acme", name: "API") { b: name a: description } organization(login: "acme") { login } }`, `{}`,
			`{"z":{"b":"api","a":"a \"<b>\" é"},"organization":{"login":"acme"}}`},
		"variables and their defaults": {
			`query($name: String!, $owner: String = "acme") { repository(owner: $owner, name: $name) { visibility } }`,
			`{"name": "web"}`, `{"repository":{"visibility":"PUBLIC"}}`},
		"fragments are merged": {
			`{ repository(owner: "acme", name: "api") { ...a ...b } }
			fragment a on Repository { name owner { login } } fragment b on RepositoryInfo { name owner { __typename } }`, `{}`,
			`{"repository":{"name":"api","owner":{"login":"acme","__typename":"Organization"}}}`},
		"an interface": {
			`query($ids: [ID!]!) { nodes(ids: $ids) { __typename ... on Repository { name } ... on Organization { login } } }`,
			`{"ids": ["` + id + `"]}`, `{"nodes":[{"__typename":"Repository","name":"api"}]}`},
		"a node has the id that REST gives it": {`{ node(id: "` + id + `") { id } }`, `{}`, `{"node":{"id":"` + id + `"}}`},
		"skip and include": {
			`query($on: Boolean!) { repository(owner: "acme", name: "api") { name @skip(if: $on) ... @include(if: $on) { isFork } } }`,
			`{"on": true}`, `{"repository":{"isFork":false}}`},
		"a former name": {`{ repository(owner: "acme", name: "old") { name } }`, `{}`, `{"repository":{"name":"Web"}}`},
		"edges": {
			`{ repository(owner: "acme", name: "api") { repositoryTopics(first: 5) { edges { node { topic { name } } } } } }`, `{}`,
			`{"repository":{"repositoryTopics":{"edges":[{"node":{"topic":{"name":"go"}}}]}}}`},
		"an empty connection": {
			`{ repository(owner: "acme", name: "api") { labels(first: 5) { nodes { name } pageInfo { endCursor } } } }`, `{}`,
			`{"repository":{"labels":{"nodes":[],"pageInfo":{"endCursor":null}}}}`},
		"filters and order": {
			`{ organization(login: "acme") { a: repositories(first: 5, isArchived: false) { nodes { name } }
			b: repositories(first: 1, orderBy: {field: NAME, direction: DESC}) { nodes { name } }
			c: repositories(last: 1, visibility: PRIVATE) { totalCount } } }`, `{}`,
			`{"organization":{"a":{"nodes":[{"name":"api"}]},"b":{"nodes":[{"name":"Web"}]},"c":{"totalCount":1}}}`},
		"no rate limit": {`{ rateLimit { cost } }`, `{}`, `{"rateLimit":null}`},
	} {
		t.Run(name, func(t *testing.T) { app.in(t).query(test.query, test.variables).data(test.want) })
	}
}
