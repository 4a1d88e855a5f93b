package e2e

import (
	"fmt"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

func TestANewRepositoryIsHiddenSoonAfterARefusalThatPasses(t *testing.T) {
	w, acme := govWorld(t)
	w.Policy(govHead + "repositories: [{name: a, settings: {visibility: [private]}}]").Converge()
	w.Serve()
	w.Idle()
	// The repository is busy for the first attempt, however late that comes, and for no other.
	w.Intercept(func(r simulator.Request) *simulator.Failure {
		if r.Matches("PATCH /repos/acme/fresh") {
			busy := time.Hour
			if len(w.Requests("PATCH /repos/acme/fresh")) > 0 {
				busy = 0
			}
			acme.Repo("fresh").KeepBusy(busy)
		}
		return nil
	})
	fresh := acme.AddRepo("fresh", simulator.RepoSpec{Visibility: simulator.Public})
	w.Await("the second attempt", func() bool { return len(w.Requests("PATCH /repos/acme/fresh")) == 2 })
	first, now := w.Requests("PATCH /repos/acme/fresh")[0], w.Get(fresh.Path()).Object()["visibility"]
	if first.Status != 422 || now != "private" {
		t.Errorf("the first attempt got %d, and the repository is now %v", first.Status, now)
	}
}

func TestWhatAServerLacksIsUnsupportedForEveryKind(t *testing.T) {
	t.Parallel()
	for _, withToken := range []bool{false, true} {
		t.Run(fmt.Sprint("with a token ", withToken), func(t *testing.T) {
			inGraphQL := simulator.GraphQL{Lacks: []string{"rulesets", "releases"}}
			w, acme := govWorld(t, simulator.Options{Version: "3.19.0", GraphQL: inGraphQL, Lacks: []string{
				"/rulesets", "/properties", "/oidc", "/private-registries", "/actions/permissions", "/vulnerability-alerts",
				"/code-security-configuration", "/credential-authorizations", "/{org}/installations", "/releases",
			}})
			acme.AddRepo("web")
			if withToken {
				w.Setenv("GH_TOKEN", w.PersonalToken(simulator.Owner)).Set("APP_ID", "").Set("PRIVATE_KEY", "")
			}
			w.Set("SECRET_NPM", "hunter2").Policy(govHead + `
				rulesets:
				- {name: main, conditions: {ref_name: {include: ["~ALL"]}}, rules: [{type: deletion}]}
				- {name: each, level: repo, conditions: {ref_name: {include: ["~ALL"]}}, rules: [{type: deletion}]}
				properties: [{name: tier, value_type: string}]
				oidc: {level: repo, include_claim_keys: [repo, context]}
				registries: [{name: npm, registry_type: npm_registry, url: "https://npm.acme.example", secret: NPM}]
				actions: {sha_pinning_required: true}
				repositories: [{name: a, settings: {vulnerability_alerts: true}}]
				code_security: [{name: a, dependency_graph_autosubmit_action_options: {labeled_runners: true}}]
				apps: {allow: [renovate]}
				credentials: {max_unused: 90d}
				attestations: {repos: {include: [web]}}`)
			applied := w.Apply()
			for _, place := range []string{
				"acme ruleset/main", "acme/web ruleset/each", "acme property/tier", "acme/web oidc", "acme registry/npm",
				"acme actions", "acme/web repository/a", "acme code_security/a", "acme/web code_security/a", "acme apps",
				"acme credentials", "acme/web attestations",
			} {
				applied.WantFinding(place, plan.Unsupported)
			}
			for _, finding := range applied.Findings {
				if finding.Status == plan.Unknown {
					t.Errorf("%+v", finding)
				}
			}
		})
	}
}

func TestA404UnderARepositoryThatCannotBeReadIsStillUnknown(t *testing.T) {
	w, acme := govWorld(t, simulator.Options{Version: "3.19.0"})
	acme.AddRepo("web")
	w.Fail("GET /repos/acme/web*", simulator.Always, simulator.Failure{Status: 404})
	w.Policy(govHead + "repositories: [{name: a, settings: {vulnerability_alerts: true}}]")
	w.Plan().WantFinding("acme/web repository/a", plan.Unknown)
}
