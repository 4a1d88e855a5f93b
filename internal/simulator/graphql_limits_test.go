package simulator_test

import (
	"fmt"
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

// ofRepos asks fields of the first repositories of acme.
func ofRepos(count int, fields string) string {
	return fmt.Sprintf(`{ organization(login: "acme") { repositories(first: %d) { nodes { %s } } } rateLimit { cost nodeCount } }`,
		count, fields)
}

const tenRulesets = `rulesets(first: 10) { nodes { rules(first: 20) { totalCount } bypassActors(first: 5) { totalCount } } }`

func TestAQueryCostsWhatFullPagesWould(t *testing.T) {
	t.Parallel()
	app, _ := installed(t, simulator.Team, simulator.Options{Limits: simulator.GitHubLimits()})
	const labels = `labels(first: 10) { totalCount } `
	for _, test := range []struct {
		repos         int
		fields        string
		points, nodes int
	}{
		{1, "name", 1, 1},
		{74, labels + "again: " + labels, 1, 1554},
		{75, labels + "again: " + labels, 2, 1575},
		{75, labels + labels, 1, 825},
		{50, tenRulesets, 11, 13050},
	} {
		app.sim.ResetRequests()
		app.query(ofRepos(test.repos, test.fields)).want(200, fmt.Sprintf(`{"cost":%d,"nodeCount":%d}`, test.points, test.nodes))
		equal(t, "counts", app.sim.Counts(), simulator.Counts{Requests: 1, Queries: 1, Points: test.points, MaxInFlight: 1})
	}
}

func TestGraphQLHasABudgetOfItsOwn(t *testing.T) {
	t.Parallel()
	for errorType, quirks := range map[string]simulator.Quirks{`"RATE_LIMITED"`: {}, `"RATE_LIMIT"`: {GraphQLSaysRateLimit: true}} {
		app, org := installed(t, simulator.Team, simulator.Options{Limits: simulator.GitHubLimits(), Quirks: quirks})
		left := func(a answer) string {
			return a.header.Get("X-RateLimit-Resource") + " " + a.header.Get("X-RateLimit-Remaining")
		}
		org.SetRemainingPoints(12)
		equal(t, "after a query", left(app.query(ofRepos(50, tenRulesets)).want(200, "!errors")), "graphql 1")
		app.query(ofRepos(50, tenRulesets)).want(200, errorType, `!"data"`)
		equal(t, "REST", left(app.get("/orgs/acme").want(200)), "core 4999")

		org.SetRemaining(0)
		org.SetRemainingPoints(1)
		equal(t, "after the last point", left(app.query(`{ __typename }`).want(200, "!errors")), "graphql 0")
		app.query(`{ __typename }`).want(200, errorType, `!"data"`)
	}
}

func TestGraphQLSecondaryLimit(t *testing.T) {
	t.Parallel()
	for status, quirks := range map[int]simulator.Quirks{403: {}, 200: {GraphQLSecondaryLimitIs200: true}} {
		app, _ := installed(t, simulator.Team, simulator.Options{Limits: simulator.Limits{GraphQLPerMinute: 1}, Quirks: quirks})
		app.query(`{ __typename }`).data(`{"__typename":"Query"}`)
		refused := app.query(`{ __typename }`).want(status, "secondary rate limit")
		equal(t, "whether it says how long to wait", refused.header.Get("Retry-After") != "", true)
	}
}

func TestGraphQLFaults(t *testing.T) {
	t.Parallel()
	const labels, keys = `name labels(first: 1) { totalCount }`, `name deployKeys(first: 1) { totalCount }`
	const both, path = `[{"name":"a"},{"name":"b"}]`, `"path":["organization","repositories","nodes",1`
	for name, test := range map[string]struct {
		faults         simulator.GraphQL
		fields         string
		status, points int
		want           []string
	}{
		"a refused field is null": {simulator.GraphQL{Refuses: []string{"labels"}}, labels, 200, 1,
			[]string{`{"name":"b","labels":null}`, `"FORBIDDEN",` + path + `,"labels"]`}},
		"a refused non-null field takes the repository": {simulator.GraphQL{Refuses: []string{"Repository.deployKeys"}}, keys, 200, 1,
			[]string{`"nodes":[null,null]`, path + `,"deployKeys"]`}},
		"a field of another type": {simulator.GraphQL{Refuses: []string{"Label.name"}}, "name", 200, 1, []string{both, "!errors"}},
		"an older server's field": {simulator.GraphQL{Lacks: []string{"labels"}}, labels, 200, 0,
			[]string{`"fieldName":"labels"`, `!"data"`}},
		"an older server's type": {simulator.GraphQL{Lacks: []string{"RepositoryInfo"}}, "... on RepositoryInfo { name }", 200, 0,
			[]string{"undefinedType", `!"data"`}},
		"just in time": {simulator.GraphQL{TimeoutAbove: 2}, "name", 200, 1, []string{both}},
		"a time-out":   {simulator.GraphQL{TimeoutAbove: 1}, "name", 502, 1 + simulator.TimeoutPoints, []string{`"data":null`}},
		"a gateway's time-out": {simulator.GraphQL{TimeoutAbove: 1, TimeoutStatus: 504}, "name", 504, 1 + simulator.TimeoutPoints,
			nil},
		"partial data": {simulator.GraphQL{ResourcesAbove: 1}, "name", 200, 1,
			[]string{`[{"name":"a"},null]`, `"RESOURCE_LIMITS_EXCEEDED",` + path + `]`}},
	} {
		t.Run(name, func(t *testing.T) {
			app, org := installed(t, simulator.Team, simulator.Options{GraphQL: test.faults})
			org.AddRepo("a")
			org.AddRepo("b")
			app.query(ofRepos(5, test.fields)).want(test.status, test.want...)
			equal(t, "points", app.sim.Counts().Points, test.points)
		})
	}
}

func TestGraphQLChecksPermissions(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		quirks             simulator.Quirks
		lost, fields, want string
	}{
		"labels":                {lost: "issues", fields: `labels(first: 1) { totalCount }`, want: `[{"labels":null}]`},
		"deploy keys":           {lost: "administration", fields: `deployKeys(first: 1) { totalCount }`, want: `[null]`},
		"true merge options":    {lost: "contents", fields: `it: squashMergeAllowed`, want: `[{"it":true}]`},
		"untrue merge options":  {merging(simulator.MergeOptionsUntrue), "contents", `it: squashMergeAllowed`, `[{"it":false}]`},
		"refused merge options": {merging(simulator.MergeOptionsRefused), "contents", `it: squashMergeAllowed`, `[null]`},
		"with contents: write":  {merging(simulator.MergeOptionsRefused), "issues", `it: squashMergeAllowed`, `[{"it":true}]`},
	} {
		t.Run(name, func(t *testing.T) {
			app, org := installed(t, simulator.Team, simulator.Options{Quirks: test.quirks})
			org.AddRepo("web")
			org.SetPermission(test.lost, "")
			app.query(ofRepos(5, test.fields)).want(200, `"nodes":`+test.want)
		})
	}
}

func merging(shown simulator.GraphQLMergeOptions) simulator.Quirks {
	return simulator.Quirks{GraphQLMergeOptions: shown}
}

func TestGraphQLFindsOnlyWhatTheInstallationReaches(t *testing.T) {
	t.Parallel()
	app, org := installed(t, simulator.Team)
	web := org.AddRepo("web")
	id := app.get(org.AddRepo("vault").Path()).Object()["node_id"].(string)
	org.SelectRepos(web)
	app.query(ofRepos(5, "name")).want(200, `[{"name":"web"}]`)
	app.query(`{ nodes(ids: ["`+id+`"]) { id } repository(owner: "acme", name: "vault") { id } }`).
		want(200, `{"nodes":[null],"repository":null}`, `"NOT_FOUND","path":["nodes",0]`, `"NOT_FOUND","path":["repository"]`)
	app.query(`{ organization(login: "acme") { repositories(first: 1, after: "made up") { totalCount } } }`).
		want(200, "INVALID_CURSOR_ARGUMENTS")
}
