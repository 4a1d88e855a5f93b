package simulator_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

// leafFields selects every field that the simulator has for a rule's parameters, or for a part of them.
func leafFields(typeName string) string {
	fields, _ := simulator.Declared()
	var selected []string
	for _, f := range fields {
		if f.Type == typeName {
			selected = append(selected, f.Name+" "+leafFields(strings.Trim(f.Result, "[]!")))
		}
	}
	if len(selected) == 0 {
		return ""
	}
	return "{ " + strings.Join(selected, " ") + " }"
}

// spelledAlike removes what tells GraphQL's spelling from REST's: letter case, underscores and nulls.
func spelledAlike(value any) any {
	switch value := value.(type) {
	case map[string]any:
		out := map[any]any{}
		for key, inner := range value {
			if inner != nil {
				out[spelledAlike(key)] = spelledAlike(inner)
			}
		}
		return out
	case []any:
		var out []any
		for _, inner := range value {
			out = append(out, spelledAlike(inner))
		}
		return out
	case string:
		return strings.ToLower(strings.ReplaceAll(value, "_", ""))
	}
	return value
}

func TestGraphQLAndRESTAgreeOnRules(t *testing.T) {
	t.Parallel()
	app, org := installed(t, simulator.Enterprise)
	org.AddRepo("web")
	rule := func(ruleType, parameters string) string {
		return `{"type":"` + ruleType + `","parameters":{` + parameters + `}}`
	}
	for _, test := range []struct{ target, typeName, rule string }{
		{"branch", "PullRequest", reviewsRule},
		{"branch", "Update", rule("update", `"update_allows_fetch_and_merge":true`)},
		{"branch", "RequiredStatusChecks", rule("required_status_checks",
			`"strict_required_status_checks_policy":true,"required_status_checks":[{"context":"ci"}]`)},
		{"branch", "CodeScanning", rule("code_scanning",
			`"code_scanning_tools":[{"tool":"CodeQL","alerts_threshold":"errors","security_alerts_threshold":"all"}]`)},
		{"branch", "CopilotCodeReview", rule("copilot_code_review", `"review_on_push":true`)},
		{"branch", "CodeQuality", rule("code_quality", `"severity":"notes"`)},
		{"branch", "CodeCoverage", rule("code_coverage", `"minimum_coverage":80.5`)},
		{"tag", "TagNamePattern", rule("tag_name_pattern", `"operator":"starts_with","pattern":"v","negate":true`)},
		{"push", "MaxFileSize", rule("max_file_size", `"max_file_size":10`)},
		{"push", "FilePathRestriction", rule("file_path_restriction", `"restricted_file_paths":["secrets/*"]`)},
	} {
		t.Run(test.typeName, func(t *testing.T) {
			made := app.in(t).do("POST /repos/acme/web/rulesets",
				active(test.typeName, `"target":"`+test.target+`"`, `"rules":[`+test.rule+`]`)).want(201).Object()
			parameters := test.typeName + "Parameters"
			got := app.in(t).query(fmt.Sprintf(`{ node(id: %q) { ... on RepositoryRuleset {
				id: databaseId name target enforcement rules(first: 5) { nodes { type parameters { ... on %s %s } } } } } }`,
				made["node_id"], parameters, leafFields(parameters))).want(200, `!"errors":`).Object()
			want := map[string]any{
				"id": made["id"], "name": made["name"], "target": made["target"], "enforcement": made["enforcement"],
				"rules": map[string]any{"nodes": made["rules"]},
			}
			equal(t, "ruleset", spelledAlike(got["data"]), spelledAlike(map[string]any{"node": want}))
		})
	}
}

func TestGraphQLListsInheritedRulesetsUnlessToldNotTo(t *testing.T) {
	t.Parallel()
	app, org := installed(t, simulator.Team)
	org.AddRepo("web")
	app.do("POST /orgs/acme/rulesets", active("all", everywhere)).want(201)
	app.do("POST /repos/acme/web/rulesets", active("own", `"conditions":{`+allRefs+`}`)).want(201)
	app.ofWeb(`rulesets(first: 5) { nodes { source { __typename } } }`,
		`"rulesets":{"nodes":[{"source":{"__typename":"Organization"}},{"source":{"__typename":"Repository"}}]}`)
	app.ofWeb(`rulesets(first: 5, includeParents: false) { nodes {
		conditions { refName { include } repositoryName { include } } } }`,
		`"rulesets":{"nodes":[{"conditions":{"refName":{"include":["~ALL"]},"repositoryName":null}}]}`)

	org.SetPlan(simulator.Free)
	app.query(ofRepos(1, `rulesets(first: 5) { totalCount }`)).want(200, `"rulesets":null`, "Upgrade")
	app.sim.Configure(func(o *simulator.Options) { o.Quirks.GatedRulesetsAreEmpty = true })
	app.ofWeb(`rulesets(first: 5) { totalCount }`, `"rulesets":{"totalCount":0}`)
}

func bypassedBy(team int64) string {
	return fmt.Sprintf(`"bypass_actors":[{"actor_type":"Team","actor_id":%d}]`, team)
}

func TestGraphQLHidesBypassActorsFromApps(t *testing.T) {
	t.Parallel()
	app, org := installed(t, simulator.Team)
	org.AddRepo("web")
	app.do("POST /repos/acme/web/rulesets", active("main", bypassedBy(org.AddTeam("ops")))).want(201)
	check := func(c caller, want string) {
		t.Helper()
		c.ofWeb(`rulesets(first: 1) { nodes { bypassActors(first: 5) { nodes { bypassMode actor { ... on Team { slug } } } } } }`,
			`"rulesets":{"nodes":[{"bypassActors":`+want+`}]}`)
	}
	const named = `{"nodes":[{"bypassMode":"ALWAYS","actor":{"slug":"ops"}}]}`
	for shown, want := range map[simulator.GraphQLBypassActors]string{
		simulator.BypassActorsUnnamed: `{"nodes":[{"bypassMode":"ALWAYS","actor":null}]}`,
		simulator.BypassActorsNamed:   named,
		simulator.BypassActorsEmpty:   `{"nodes":[]}`,
		simulator.BypassActorsNull:    `null`,
	} {
		app.sim.Configure(func(o *simulator.Options) { o.Quirks.GraphQLBypassActors = shown })
		check(app, want)
		check(app.with(app.sim.PersonalToken(simulator.Owner)), named)
	}
	app.sim.Configure(func(o *simulator.Options) { o.Quirks.GraphQLBypassActors = simulator.BypassActorsNamed })
	org.SetPermission("administration", "read")
	check(app, `null`)
}

// REST's updated_at has the milliseconds that GraphQL's updatedAt lacks, so that the test need not wait for a second.
func TestABypassEditMayOrMayNotMoveUpdatedAt(t *testing.T) {
	t.Parallel()
	for _, keeps := range []bool{false, true} {
		app, org := installed(t, simulator.Team, simulator.Options{Quirks: simulator.Quirks{BypassEditsKeepUpdatedAt: keeps}})
		web := org.AddRepo("web")
		app.do("POST /repos/acme/web/rulesets", active("main", bypassedBy(org.AddTeam("ops")))).want(201)
		path := web.Ruleset("main").Path
		moves := func(edit string) bool {
			var before, after struct {
				Updated time.Time `json:"updated_at"`
			}
			equal(t, "decoding", app.get(path).Decode(&before), nil)
			time.Sleep(time.Until(before.Updated.Add(time.Millisecond)))
			equal(t, "decoding", app.do("PUT "+path, "{"+edit+"}").want(200).Decode(&after), nil)
			app.ofWeb(`rulesets(first: 1) { nodes { updatedAt } }`,
				`"rulesets":{"nodes":[{"updatedAt":"`+after.Updated.UTC().Format(time.RFC3339)+`"}]}`)
			return after.Updated.After(before.Updated)
		}
		equal(t, "whether a swap moves it", moves(bypassedBy(org.AddTeam("interns"))), !keeps)
		equal(t, "whether another edit moves it", moves(`"enforcement":"disabled"`), true)
	}
}
