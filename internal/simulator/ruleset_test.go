package simulator_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/dev/testenv"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

const (
	allRefs     = `"ref_name":{"include":["~ALL"],"exclude":[]}`
	everywhere  = `"conditions":{` + allRefs + `,"repository_name":{"include":["~ALL"],"exclude":[]}}`
	reviewsRule = `{"type":"pull_request","parameters":{"dismiss_stale_reviews_on_push":false,"require_code_owner_review":false,
		"require_last_push_approval":false,"required_approving_review_count":2,"required_review_thread_resolution":false,"invented":1}}`
)

func active(name string, fields ...string) string {
	return `{` + strings.Join(append([]string{`"name":"` + name + `","enforcement":"active"`}, fields...), ",") + `}`
}

func TestARulesetIsStoredAsGitHubStoresIt(t *testing.T) {
	t.Parallel()
	c, org := installed(t, simulator.Team)
	c.do("POST /orgs/acme/rulesets", active("main", everywhere, `"rules":[`+reviewsRule+`]`,
		`"bypass_actors":[{"actor_type":"OrganizationAdmin","actor_id":7}]`)).
		want(201, `"target":"branch"`, `"allowed_merge_methods":["merge","squash","rebase"]`, "!invented",
			`"actor_id":null`, `"bypass_mode":"always"`)
	path := org.Ruleset("main").Path
	c.get("/orgs/acme/rulesets").want(200, `"name":"main"`, `!"rules"`, "!bypass_actors")

	c.sim.As("mallory").Put(path, `{"enforcement":"disabled"}`)
	c.get(path).want(200, "disabled", "OrganizationAdmin", "pull_request")
	c.do("PUT "+path, `{"bypass_actors":null}`).want(422)
	c.do("PUT "+path, `{"bypass_actors":[],"rules":[{"type":"deletion"}]}`).want(200, "!OrganizationAdmin", "!pull_request")

	var history []struct {
		Version int64 `json:"version_id"`
		Actor   struct{ ID int64 }
	}
	equal(t, "decoding", c.get(path+"/history").want(200).Decode(&history), nil)
	equal(t, "second of three versions", []int64{int64(len(history)), history[1].Actor.ID}, []int64{3, c.sim.AddUser("mallory")})
	c.get(fmt.Sprintf("%s/history/%d", path, history[2].Version)).want(200, `"enforcement":"active"`)

	c.sim.Configure(func(o *simulator.Options) {
		o.Quirks.NewRuleDefaults = map[string]map[string]any{"deletion": {"fresh": true}}
	})
	c.get(path).want(200, `"fresh":true`)
	c.do("DELETE "+path, "").want(204)
	c.get(path).want(404)
}

func TestRulesComeBackInAnyOrder(t *testing.T) {
	t.Parallel()
	c, org := installed(t, simulator.Team)
	orders := map[string]bool{}
	for i := range 10 {
		c.do("POST /orgs/acme/rulesets", active(fmt.Sprint(i), everywhere, `"rules":[{"type":"deletion"},{"type":"creation"}]`)).
			want(201)
		orders[org.Ruleset(fmt.Sprint(i)).Rules[0].Type] = true
	}
	equal(t, "first rules", orders, map[string]bool{"creation": true, "deletion": true})
}

func TestABadRulesetIsRefusedWithItsCause(t *testing.T) {
	t.Parallel()
	c, org := installed(t, simulator.Team)
	foreignTeam := c.sim.AddOrg("other", simulator.Team).AddTeam("theirs")
	c.do("POST /orgs/acme/rulesets", active("taken", everywhere)).want(201)
	rule := func(text string) string { return active("x", everywhere, `"rules":[`+text+`]`) }
	actor := func(text string) string { return active("x", everywhere, `"bypass_actors":[`+text+`]`) }
	for cause, body := range map[string]string{
		"Name must be unique":        active("taken", everywhere),
		"Enforcement can't":          `{"name":"x",` + everywhere + `}`,
		"evaluate option":            `{"name":"x","enforcement":"evaluate",` + everywhere + `}`,
		"exactly one of":             active("x", `"conditions":{`+allRefs+`}`),
		"must have ref_name":         active("x", `"conditions":{"repository_id":{}}`),
		"repository 7 is not":        active("x", `"conditions":{`+allRefs+`,"repository_id":{"repository_ids":[7]}}`),
		`exclude\" wasn't`:           active("x", `"conditions":{"ref_name":{"include":[]},"repository_id":{}}`),
		"target patterns: 'main'":    active("x", `"conditions":{"ref_name":{"include":["main"],"exclude":[]},"repository_id":{}}`),
		"'invented' matches no":      rule(`{"type":"invented"}`),
		"'merge_queue' matches":      rule(`{"type":"merge_queue"}`),
		"wasn't supplied":            rule(`{"type":"pull_request","parameters":{"required_approving_review_count":1}}`),
		"between 0 and 10":           rule(strings.Replace(reviewsRule, ":2,", ":11,", 1)),
		"'commit_message_pattern': ": rule(`{"type":"commit_message_pattern","parameters":{"operator":"regex","pattern":"x"}}`),
		"for branch rulesets":        rule(`{"type":"max_file_size","parameters":{"max_file_size":1}}`),
		"at least 1":                 rule(strings.Replace(reviewsRule, `"invented":1`, `"allowed_merge_methods":[]`, 1)),
		"'repository_delete': not":   rule(`{"type":"repository_delete"}`),
		"integration ids": rule(`{"type":"required_status_checks","parameters":{"strict_required_status_checks_policy":true,
			"required_status_checks":[{"context":"build","integration_id":0}]}}`),
		"RepositoryRole 3": actor(`{"actor_type":"RepositoryRole","actor_id":3}`),
		"Actor Team":       actor(fmt.Sprintf(`{"actor_type":"Team","actor_id":%d}`, foreignTeam)),
		"deploy keys":      actor(`{"actor_type":"DeployKey","bypass_mode":"pull_request"}`),
	} {
		c.do("POST /orgs/acme/rulesets", body).want(422, cause)
	}
	org.AddRepo("web")
	c.do("POST /repos/acme/web/rulesets", active("x", `"bypass_actors":[{"actor_type":"Integration","actor_id":15368}]`)).
		want(422, "GitHub Actions")
	c.do("POST /orgs/acme/rulesets", "{").want(400)
	equal(t, "rulesets", len(org.Rulesets()), 1)
	for i := range 74 {
		c.sim.As("olga").Post("/orgs/acme/rulesets", active(fmt.Sprint(i), everywhere))
	}
	c.do("POST /orgs/acme/rulesets", active("the 76th", everywhere)).want(422, "limit")
}

func TestIdleRepositoryIDsMayBeRefused(t *testing.T) {
	t.Parallel()
	for refuses, status := range map[bool]int{false: 201, true: 422} {
		c, org := installed(t, simulator.Team, simulator.Options{Quirks: simulator.Quirks{RefusesIdleRepoIDs: refuses}})
		push := func(name, ids string) string {
			return active(name, `"target":"push","conditions":{"repository_id":{"repository_ids":[`+ids+`]}}`)
		}
		c.do("POST /orgs/acme/rulesets", push("none", "")).want(status)
		public := org.AddRepo("open", simulator.RepoSpec{Visibility: simulator.Public}).ID
		c.do("POST /orgs/acme/rulesets", push("open", fmt.Sprint(public))).want(status)
		c.do("POST /orgs/acme/rulesets", push("closed", fmt.Sprint(org.AddRepo("closed").ID))).want(201)
	}
}

func TestTheFreePlanHasRulesetsOnlyOnPublicRepositories(t *testing.T) {
	t.Parallel()
	c, org := installed(t, simulator.Free)
	org.AddRepo("closed")
	org.AddRepo("open", simulator.RepoSpec{Visibility: simulator.Public})
	c.get("/orgs/acme/rulesets").want(403, "Upgrade to GitHub Team")
	c.get("/repos/acme/closed/rulesets").want(403, "Upgrade to GitHub Pro")
	c.do("POST /repos/acme/open/rulesets", active("main")).want(201)
	c.do("POST /repos/acme/open/rulesets", active("push", `"target":"push"`)).want(422)
}

func TestRepositoriesInheritTheRulesetsThatSelectThem(t *testing.T) {
	t.Parallel()
	c, org := installed(t, simulator.Team)
	web, api := org.AddRepo("Web"), org.AddRepo("api", simulator.RepoSpec{Properties: map[string]any{"tier": []string{"gold"}}})
	for _, r := range [][2]string{
		{"name", `"repository_name":{"include":["*"],"exclude":["w?b"]}`},
		{"id", fmt.Sprintf(`"repository_id":{"repository_ids":[%d]}`, web.ID)},
		{"property", `"repository_property":{"include":[{"name":"tier","property_values":["gold"]}]}`},
	} {
		const refs = `"ref_name":{"include":["~DEFAULT_BRANCH","refs/heads/release/*"],"exclude":[]}`
		c.do("POST /orgs/acme/rulesets", active(r[0], `"conditions":{`+refs+`,`+r[1]+`}`, `"rules":[{"type":"deletion"}]`)).want(201)
	}
	equal(t, "web", web.ProtectedBy("main"), []string{"id"})
	equal(t, "api", api.ProtectedBy("release/1"), []string{"name", "property"})
	equal(t, "a deeper branch", api.ProtectedBy("release/1/x"), []string{})
	c.get("/repos/acme/web/rules/branches/release/1").want(200, `"type":"deletion"`)

	c.get("/repos/acme/web/rulesets").want(200, `"source_type":"Organization"`)
	c.get("/repos/acme/web/rulesets?includes_parents=false").want(200, "[]")
	inherited := fmt.Sprintf("/repos/acme/web/rulesets/%d", org.Ruleset("id").ID)
	c.get(inherited).want(200, "!bypass_actors")
	c.do("DELETE "+inherited, "").want(404)

	c.do("POST /repos/acme/web/rulesets", active("id")).want(201, "bypass_actors")
	org.SetPermission("administration", "read")
	c.get(web.Ruleset("id").Path).want(200, "!bypass_actors")
}

func TestStaleReadsShowAnEarlierState(t *testing.T) {
	t.Parallel()
	c, org := installed(t, simulator.Team, simulator.Options{Quirks: simulator.Quirks{StaleReads: time.Hour}})
	c.do("POST /orgs/acme/rulesets", active("main", everywhere)).want(201)
	c.get("/orgs/acme/rulesets").want(200, "[]")
	c.get(org.Ruleset("main").Path).want(404)
	c.do("POST /orgs/acme/rulesets", active("main", everywhere)).want(422)
}

// Rulesets that GitHub itself exported are evidence that the simulator is no stricter than GitHub.
func TestRulesetsExportedFromGitHubAreAccepted(t *testing.T) {
	t.Parallel()
	paths, err := filepath.Glob(testenv.Data(t, "rulesets", "*.json"))
	equal(t, "listing", err, nil)
	c, org := installed(t, simulator.Enterprise, simulator.Options{Quirks: simulator.Quirks{AcceptsForeignIDs: true}})
	org.AddRepo("web")
	routes := map[string]string{"Organization": "POST /orgs/acme/rulesets", "Repository": "POST /repos/acme/web/rulesets"}
	for _, path := range paths {
		data, err := os.ReadFile(path)
		equal(t, "reading", err, nil)
		var export struct {
			ID         int64
			SourceType string `json:"source_type"`
		}
		if json.Unmarshal(data, &export) != nil || export.ID == 0 || routes[export.SourceType] == "" {
			continue
		}
		made := c.do(routes[export.SourceType], string(data))
		if made.Status != http.StatusCreated {
			t.Errorf("%s: %s", filepath.Base(path), made.Body)
		}
		for _, r := range append(org.Rulesets(), org.Repo("web").Rulesets()...) {
			c.sim.As("olga").Delete(r.Path)
		}
	}
	if tried := len(c.sim.Writes()); tried < 10 {
		t.Errorf("only %d exports were found", tried)
	}
}
