package simulator_test

import (
	"encoding/json"
	"net/http"
	"slices"
	"strings"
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

func TestGraphQLPagesBothWays(t *testing.T) {
	t.Parallel()
	app, org := installed(t, simulator.Team)
	for _, name := range []string{"a", "b", "c"} {
		org.AddRepo(name)
	}
	for arguments, want := range map[string][]string{
		"first: 2, after: $at": {`[{"name":"a"},{"name":"b"}]`, `[{"name":"c"}]`},
		"first: 3, after: $at": {`[{"name":"a"},{"name":"b"},{"name":"c"}]`},
		"last: 2, before: $at": {`[{"name":"b"},{"name":"c"}]`, `[{"name":"a"}]`},
	} {
		onward := "more: hasNextPage at: endCursor"
		if strings.HasPrefix(arguments, "last") {
			onward = "more: hasPreviousPage at: startCursor"
		}
		var pages []string
		for variables, more := `{}`, true; more && len(pages) <= len(want); {
			var page struct {
				Data struct {
					Organization struct {
						Repositories struct {
							Nodes    json.RawMessage
							PageInfo struct {
								More bool
								At   string
							}
						}
					}
				}
			}
			equal(t, "decoding", app.query(`query($at: String) { organization(login: "acme") { repositories(`+arguments+`) {
				nodes { name } pageInfo { `+onward+` } } } }`, variables).Decode(&page), nil)
			got := page.Data.Organization.Repositories
			pages, variables, more = append(pages, string(got.Nodes)), `{"at":"`+got.PageInfo.At+`"}`, got.PageInfo.More
		}
		equal(t, arguments, pages, want)
	}
}

func TestGraphQLAddresses(t *testing.T) {
	t.Parallel()
	app, _ := installed(t, simulator.Team, unchecked())
	const body = `{"query": "{ __typename }"}`
	for path, status := range map[string]int{"/graphql": 200, "/api/graphql": 200, "/api/v3/graphql": 404} {
		equal(t, path, app.send(http.MethodPost, app.sim.URL+path, body).Status, status)
	}
	app.asApp().query(`{ __typename }`).want(401)
	app.sim.Configure(func(o *simulator.Options) { o.GraphQL.Off = true })
	app.query(`{ __typename }`).want(404)
	app.get("/orgs/acme").want(200)
}

// unchecked is for tests that send what GitHub's descriptions forbid.
func unchecked() simulator.Options { return simulator.Options{Observe: func(simulator.Exchange) {}} }

func TestABadQueryFailsWholeWithStatus200(t *testing.T) {
	t.Parallel()
	app, _ := installed(t, simulator.Team, unchecked())
	ofOrg := func(fields string) string { return `{ organization(login: "acme") { ` + fields + ` } }` }
	for want, query := range map[string]string{
		"Parse error":                   `{ organization(`,
		"No operation":                  `query a { __typename } query b { __typename }`,
		"invalidVariable":               `query($id: ID!) { node(id: $id) { __typename } }`,
		"undefinedField":                ofOrg(`colour`),
		"argumentNotAccepted":           ofOrg(`login(case: UPPER)`),
		"selectionMismatch":             ofOrg(`login { length }`),
		"useAndDefineFragment":          ofOrg(`...missing`),
		"tooComplex":                    ofOrg(`...loop`) + ` fragment loop on Organization { ...loop }`,
		"MISSING_PAGINATION_BOUNDARIES": ofOrg(`repositories { totalCount }`),
		"EXCESSIVE_PAGINATION":          ofOrg(`repositories(first: 101) { totalCount }`),
		"ARGUMENT_LIMIT":                `{ nodes(ids: [` + strings.Repeat(`"R_1" `, 101) + `]) { __typename } }`,
		"MAX_NODE_LIMIT_EXCEEDED": ofOrg(
			`repositories(first: 100) { nodes { rulesets(first: 100) { nodes { rules(first: 100) { totalCount } } } } }`),
		"on type 'Mutation'": `mutation { deleteLabel(input: {id: "LA_1"}) { clientMutationId } }`,
	} {
		app.query(query).want(200, want, `!"data"`)
	}
	equal(t, "points", app.sim.Counts().Points, 0)
	equal(t, "attempts to write", len(app.sim.Writes()), 1)
}
