package e2e

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/reconcile/stages"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

const canaryStages = `rollout: {stages: [{name: labs, orgs: [beta], wait: 1h},
  {name: canary, repos: {include: [web]}, wait: 1h}]}`

func TestAClassicRuleIsNotDeletedInFavourOfAStage(t *testing.T) {
	t.Parallel()
	for _, level := range []string{"org", "repo"} {
		t.Run(level, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t)
			acme := w.AddOrg("acme", simulator.Enterprise).Install()
			web := acme.AddRepo("web")
			w.As(simulator.Owner).Protect(web, "main", `"allowsForcePushes": true`)
			policyWith := func(rule string) string {
				return rollbackPolicy("rollout: {stages: [{name: canary, repos: {include: [web]}, wait: 1h}]}",
					"classic_protection: {mode: enforce}", strings.Replace(rulesetsOf(rule, "main"), "{", "{level: "+level+", ", 1))
			}
			w.Policy(policyWith("creation")).Apply()
			w.Policy(policyWith("deletion")).Serve()
			w.AwaitStage(2, "canary", stages.Waiting)
			w.Sweep(acme)
			w.Idle()
			if len(web.ClassicPatterns()) == 0 {
				t.Fatal("the classic rule is gone, though a newer revision would take the staged ruleset away")
			}
			w.Promote(true)
			w.Await("the deletion", func() bool { return len(web.ClassicPatterns()) == 0 })
		})
	}
}

func TestStartingOverDeletesNothingThatAStageAdopted(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, _ := twoOrgs(w)
	web := acme.Repo("web")
	w.As("ann").Post("/repos/acme/web/rulesets", `{"name": "main", "enforcement": "active", "rules": [{"type": "deletion"}],
		"conditions": {"ref_name": {"include": ["~DEFAULT_BRANCH"], "exclude": []}}}`)
	handMade := web.Ruleset("main").ID
	policyWith := func(rule string) string {
		return rollbackPolicy(canaryStages, strings.Replace(rulesetsOf(rule, "main"), "{", "{level: repo, ", 1))
	}
	w.Policy(rollbackPolicy(canaryStages)).Converge()
	s := w.Policy(policyWith("deletion")).Serve()
	w.AwaitStage(2, "labs", stages.Waiting)
	w.Promote(false)
	w.AwaitStage(2, "canary", stages.Waiting)

	w.Policy(policyWith("creation"))
	s.Reload()
	w.AwaitStage(3, "labs", stages.Waiting)
	w.Sweep(acme)
	w.Idle()
	if got := web.Ruleset("main"); got.ID != handMade || got.Rules[0].Type != "deletion" {
		t.Fatalf("before its stage, the repository has %+v", got)
	}
	w.Promote(false)
	w.AwaitStage(3, "canary", stages.Waiting)
	if got := web.Ruleset("main"); got.ID != handMade || got.Rules[0].Type != "creation" {
		t.Errorf("in its stage, the repository has %+v", got)
	}
}

func TestNoStageWaitsForAnOrgThatHasLeftThePolicy(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, _ := twoOrgs(w)
	const rollout = `rollout: {stages: [{name: canary, repos: {include: [web]}}]}`
	w.Policy(rollbackPolicy(rollout, rulesetsOf("deletion", "main"))).Converge()
	w.Policy(strings.Replace(rollbackPolicy(rollout, rulesetsOf("creation", "main")), ", beta", "", 1))
	w.Run("apply", "--yes").Want(0, "skips no stage")
	wantRulesets(t, acme, "main creation")
}

func TestRollbackDoesNotWaitInAnOrgThatJoinedAfterTheEdit(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.AddOrg("acme", simulator.Enterprise).Install()
	const rollout = `rollout: {stages: [{name: first, orgs: [acme], wait: 1h}]}`
	w.Policy(rollbackPolicy(rollout, rulesetsOf("deletion", "main"))).Apply()
	w.Policy(rollbackPolicy(rollout, rulesetsOf("creation", "main"))).Apply()
	beta := w.AddOrg("beta", simulator.Enterprise).Install()
	w.Apply()
	wantRulesets(t, beta, "main creation")
	w.Run("rollback", "--yes").Want(0)
	wantRulesets(t, beta, "main deletion")
}

func TestAnExceptionOfOneRuleHoldsThroughTheStages(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, _ := twoOrgs(w)
	exception := "exceptions: [{repo: acme/web, control: ruleset/main, rule: deletion, because: a test, until: " +
		time.Now().AddDate(0, 1, 0).Format(time.DateOnly) + "}]"
	wantRules := func(want ...string) {
		t.Helper()
		var got []string
		for _, rule := range acme.Repo("web").RulesOn("main") {
			got = append(got, rule.Type)
		}
		if slices.Sort(got); !slices.Equal(got, want) {
			t.Errorf("the rules are %q, want %q", got, want)
		}
	}
	w.Policy(rollbackPolicy(canaryStages, exception, rulesetsOf("deletion}, {type: non_fast_forward", "main"))).Apply()
	w.Policy(rollbackPolicy(canaryStages, exception, rulesetsOf("deletion}, {type: creation", "main"))).Serve()
	w.AwaitStage(2, "labs", stages.Waiting)
	wantRules("non_fast_forward")
	w.Promote(false)
	w.AwaitStage(2, "canary", stages.Waiting)
	wantRules("creation", "non_fast_forward")
	w.Promote(false)
	w.AwaitStage(2, "everything", stages.Done)
	wantRules("creation")
	if left := acme.Rulesets(); len(left) != 2 {
		t.Errorf("the org should have its ruleset and one for the exception, and has %+v", left)
	}
}

func TestUndoDoesNotBringATrialBack(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, _ := twoOrgs(w)
	const rollout = `rollout: {stages: [{name: canary, repos: {include: [web]}, wait: 1h}]}`
	w.Policy(rollbackPolicy(rollout, rulesetsOf("deletion", "main"))).Apply()
	w.Policy(rollbackPolicy(rollout, rulesetsOf("creation", "main"))).Apply()
	w.Promote(true)
	w.Converge()
	var writes []store.Write
	w.Run("history", "--format=json", "--org=acme", "--limit=1").Want(0).Decode(&writes)
	w.Run("undo", writes[0].ID, "--org", "acme").Want(1, "only for the stages")
	wantRulesets(t, acme, "main creation")
}
