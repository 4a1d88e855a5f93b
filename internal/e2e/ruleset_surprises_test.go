package e2e

import (
	"encoding/json"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

func TestRequiredReviewersComeIntoLineAndAreImportedByName(t *testing.T) {
	t.Parallel()
	for name, quirks := range map[string]simulator.Quirks{"string": {}, "number": {ReviewerIDIsNumber: true}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w, acme, _, _ := rulesetWorld(t, simulator.Team, simulator.Options{Quirks: quirks})
			acme.AddTeam("security")
			w.Policy(rulesetPolicy(`rules: [{type: pull_request, parameters:
				{required_reviewers: [{team: security, file_patterns: ["*.tf"], minimum_approvals: 1}]}}]`)).Converge()
			if writes := w.Writes(); len(writes) != 1 {
				t.Errorf("want one write, got %v", writes)
			}
			_, written := importOrg(w, "acme", 0)
			wantText(t, written, "team: security")
		})
	}
}

func TestARulesetThatGitHubRefusesIsNotSent(t *testing.T) {
	t.Parallel()
	const workflows = "rules: [{type: workflows, parameters: {workflows: [{repository: site, path: .github/workflows/ci.yml}]}}]"
	for name, c := range map[string]struct {
		plan         simulator.Plan
		keys, target string
		status       plan.Status
		message      string
	}{
		"workflows in a repository": {simulator.Team, "level: repo, " + workflows, "acme", plan.Drifted, "only in an organization's"},
		"workflows on Free":         {simulator.Free, workflows, "acme", plan.Unsupported, "only in an organization's"},
		"no checks": {
			simulator.Team, "level: repo, rules: [{type: required_status_checks, parameters: {required_status_checks: []}}]",
			"acme/site", plan.Drifted, "empty list",
		},
		"a queue on a wildcard": {
			simulator.Team, "conditions: {ref_name: {include: ['release/*']}}, rules: [{type: merge_queue}]",
			"acme", plan.Drifted, "wildcard",
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t).Policy(noRulesetsPolicy + "rulesets: [{name: main, " + c.keys + "}]")
			w.AddOrg("acme", c.plan).Install().AddRepo("site", simulator.RepoSpec{Visibility: simulator.Public})
			if c.plan != simulator.Free { // validate does not know the plan
				w.Run("validate").Want(0, "warning", c.message)
			}
			w.Apply().WantFinding(c.target+" ruleset/main", c.status, c.message)
			w.NoWrites()
		})
	}
}

func TestRepairsGoOnWhileTheNewRulesetCannotBeWritten(t *testing.T) {
	t.Parallel()
	w, _, api, _ := rulesetWorld(t, simulator.Team)
	w.Policy(rulesetPolicy("level: repo")).Converge()
	w.Policy(rulesetPolicy("level: repo, rules: [{type: workflows, parameters: {workflows: [{repository: api, path: ci.yml}]}}]")).
		Serve()
	w.Idle()
	w.Disable("mallory", api.Ruleset)
}

const namePatterns = "repos: {include: ['svc-*', '*hub'], exclude: ['*-old']}"

func TestNamePatternsMeanTheSameHoweverGitHubMatches(t *testing.T) {
	t.Parallel()
	for name, quirks := range map[string]simulator.Quirks{"lenient": {}, "strict": {RepoPatternsAreStrict: true}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w, acme, api, _ := rulesetWorld(t, simulator.Team, simulator.Options{Quirks: quirks})
			upper, dotted, old := acme.AddRepo("SVC-cart"), acme.AddRepo(".github"), acme.AddRepo("svc-cart-OLD")
			w.Policy(rulesetPolicy(namePatterns)).Converge()
			wantProtectedBy(t, upper, "main")
			wantProtectedBy(t, dotted, "main")
			wantProtectedBy(t, old)
			wantProtectedBy(t, api)

			w.Serve()
			late := acme.AddRepo("Svc-late")
			w.Await("the new repository's protection", func() bool { return len(late.ProtectedBy("main")) == 1 })
		})
	}
}

// forgetInOrg makes what a control remembers of an org look as the first release left it, without a key added since.
func forgetInOrg(w *world, org *simulator.Org, control, key string) {
	w.t.Helper()
	ctx := w.t.Context()
	states, err := w.Store().StatesAt(ctx, org.ID, 0)
	must(w.t, err)
	for _, state := range states {
		if state.Control != control {
			continue
		}
		var memory map[string]json.RawMessage
		must(w.t, json.Unmarshal(state.Memory, &memory))
		delete(memory, key)
		state.Memory, err = json.Marshal(memory)
		must(w.t, err)
		must(w.t, w.Store().Update(ctx, func(tx *store.Tx) error { return tx.PutState(ctx, org.ID, state) }))
	}
}

func TestAnUpgradeAloneAddsNoNamesToARuleset(t *testing.T) {
	t.Parallel()
	w, acme, _, _ := rulesetWorld(t, simulator.Team, simulator.Options{Quirks: simulator.Quirks{RepoPatternsAreStrict: true}})
	w.Policy(rulesetPolicy(namePatterns)).Converge()
	upper := acme.AddRepo("SVC-cart")
	w.Converge()
	w.As("alice").Put(acme.Ruleset("main").Path, `{"conditions": {"ref_name": {"include": ["~DEFAULT_BRANCH"], "exclude": []},
		"repository_name": {"include": ["svc-*", "*hub"], "exclude": ["*-old"]}}}`)
	forgetInOrg(w, acme, "ruleset/main", "exact_names")
	w.ResetRequests()

	w.Serve()
	w.AwaitStatus(acme, plan.Held)
	w.Idle()
	if writes := w.Requests("PUT /orgs/*"); len(writes) > 0 {
		t.Errorf("the upgrade wrote %v", writes)
	}
	w.Disable("mallory", acme.Ruleset)
	wantProtectedBy(t, upper)

	w.Converge()
	wantProtectedBy(t, upper, "main")
	late := acme.AddRepo("Svc-late")
	w.Await("the new repository's protection", func() bool { return len(late.ProtectedBy("main")) == 1 })
}
