package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

func TestAHoldOutlastsWhatHidesRepositoriesForAWhile(t *testing.T) {
	t.Parallel()
	for name, hide := range map[string]func(*world, *simulator.Org, []*simulator.Repo){
		"archived":   func(_ *world, _ *simulator.Org, repos []*simulator.Repo) { repos[2].SetArchived(true) },
		"deselected": func(_ *world, acme *simulator.Org, repos []*simulator.Repo) { acme.SelectRepos(repos[0]) },
		"waived": func(w *world, _ *simulator.Org, _ []*simulator.Repo) {
			w.Run("waive", "ruleset/main", "--org", "acme", "--repo", "svc-3", "--for", "1h", "--because", "a test").Want(0)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t)
			acme := w.AddOrg("acme", simulator.Team).Install()
			repos := acme.AddRepos("svc", 3)
			w.Policy(reviewsPolicy("repo", 2, holdAtThree)).Converge()
			w.Policy(reviewsPolicy("repo", 0, holdAtThree)).Serve()
			w.AwaitStatus(acme, plan.Held)
			w.Idle()

			hide(w, acme, repos)
			w.Poll(acme)
			if got := reviewsOf(repos[0].Ruleset("main")); got != "2" || !isHeld(w, acme) {
				t.Fatalf("the ruleset needs %s reviews; held: %t", got, isHeld(w, acme))
			}
			w.Apply()
			if reviewsOf(repos[0].Ruleset("main")) != "0" {
				t.Error("apply did not release the rollout")
			}
		})
	}
}

func TestARulesetDeletedJustBeforeANewPolicyIsNoAddition(t *testing.T) {
	t.Parallel()
	for _, level := range []string{"org", "repo"} {
		t.Run(level, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t)
			acme := w.AddOrg("acme", simulator.Team).Install()
			read := acme.AddRepos("svc", 3)[0].Ruleset
			if level == "org" {
				read = acme.Ruleset
			}
			w.Policy(reviewsPolicy(level, 2, holdAtThree)).Converge()
			w.Silently(func() { w.As("mallory").Delete(read("main").Path) })
			w.Policy(reviewsPolicy(level, 0, holdAtThree)).Serve()
			w.Await("the repair", func() bool { return read("main").ID != 0 })
			w.Poll(acme)
			if got := reviewsOf(read("main")); got != "2" || !isHeld(w, acme) {
				t.Errorf("the ruleset needs %s reviews; held: %t", got, isHeld(w, acme))
			}
		})
	}
}

func TestRepositoriesAreNotSizedAgainstATemplateThatWasRepaired(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Team).Install()
	repos := acme.AddRepos("svc", 3)
	oidcPolicy(w, "include_claim_keys: [repo, context]", holdAtThree)
	w.Converge()
	relent := w.Fail("GET /repos/acme/*"+oidcPath, simulator.Always,
		simulator.Failure{Status: 403, Message: "Resource not accessible by integration"})
	oidcPolicy(w, "include_claim_keys: [repo, actor]", holdAtThree)
	w.Serve().AwaitLog("3 repositories could not be read")
	w.Idle()

	w.As("mallory").Put(oidcOrgPath, `{"include_claim_keys": ["repo", "actor"]}`)
	w.Poll(acme)
	relent()
	for _, repo := range repos {
		repo.SetTopics("touched")
	}
	w.Poll(acme)
	oidcWantKeys(t, "repo context", repos...)
}

func TestAWaiverDoesNotEndTheRepairsOfARegistryWhoseMoveIsHeld(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Set("SECRET_NPM", registrySecret)
	acme := w.AddOrg("acme", simulator.Team).Install()
	registryPolicy(w, []string{registryNPM})
	w.Converge()
	registryPolicy(w, []string{strings.Replace(registryNPM, registryURL, "https://npm.elsewhere.example", 1)})
	w.Serve()
	w.AwaitStatus(acme, plan.Held)
	w.Run("waive", "registry/npm", "--org", "acme", "--for", "1h", "--because", "a test").Want(0)
	w.Poll(acme)
	w.Run("unwaive", "W1", "--org", "acme").Want(0)

	w.As("mallory").Patch(registryPath+"/"+acme.Registries()[0].Name, `{"url": "https://evil.example"}`)
	w.Poll(acme)
	registryWant(t, acme, registryLine(registryURL, registrySecret))
}

func TestWhatANewPolicyLeavesUnmanagedIsSizedBeforeItIsDeleted(t *testing.T) {
	t.Parallel()
	const policy = "{version: 1, mode: enforce, orgs: [acme], unmanaged: {%s: delete}, limits: {always_hold: [delete]}, %s}"
	for kind, declared := range map[string]string{
		"rulesets":   "rulesets: [{name: theirs, mode: 'off', rules: [{type: deletion}]}]",
		"registries": "registries: [{mode: 'off', " + registryNPM + "}]",
	} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t).Set("SECRET_NPM", registrySecret)
			acme := w.AddOrg("acme", simulator.Team).Install()
			web := acme.AddRepo("web")
			addRulesetByHand(w, web.Path(), "theirs")
			registryByHand(w, acme, nil)
			w.Policy(fmt.Sprintf(policy, kind, declared)).Converge()
			w.ResetRequests()
			w.Policy(fmt.Sprintf(policy, kind, "")).Serve()
			w.Poll(acme)
			web.SetTopics("touched")
			w.Idle()
			w.NoWrites()
			w.Converge()
			if len(web.Rulesets())+len(acme.Registries()) != 1 {
				t.Error("apply did not delete it")
			}
		})
	}
}

func TestARepositoryThatLeftByItselfOutlastsAnEditOfTheSelector(t *testing.T) {
	t.Parallel()
	for _, levels := range [][2]string{{"org", "org"}, {"repo", "repo"}, {"org", "repo"}, {"repo", "org"}} {
		t.Run(levels[0]+" to "+levels[1], func(t *testing.T) {
			t.Parallel()
			w, acme, api, web := rulesetWorld(t, simulator.Team)
			w.Policy(rulesetPolicy("level: " + levels[0] + ", repos: {topics: [prod]}")).Converge()
			s := w.Serve()
			w.Idle()
			web.SetTopics()
			w.AwaitStatus(acme, plan.Held)

			w.Policy(rulesetPolicy("level: " + levels[1] + ", repos: {topics: [prod, live]}"))
			s.Restart()
			w.Poll(acme)
			wantProtectedBy(t, web, "main")
			w.Converge()
			wantProtectedBy(t, web)
			wantProtectedBy(t, api, "main")
		})
	}
}

func TestOIDCWritesNothingToRepositoriesThatEchoATamperedTemplate(t *testing.T) {
	t.Parallel()
	w := newWorld(t, simulator.Options{Quirks: simulator.Quirks{OIDCEchoesOrgKeys: true}})
	acme := w.AddOrg("acme", simulator.Team).Install()
	web := acme.AddRepo("web")
	oidcPolicy(w, "include_claim_keys: [repo, actor]")
	w.Converge()
	w.Serve()
	w.Poll(acme)
	w.As("mallory").Put(oidcOrgPath, `{"include_claim_keys": ["repo"]}`)
	w.ResetRequests()
	web.SetTopics("touched")
	w.Idle()
	w.NoWrites()
	w.Poll(acme)
	oidcWantKeys(t, "repo actor", web)
}

func TestARefusedRepairBesideWhatCannotBeFixedIsStillARepair(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Set("POLL", "100ms")
	acme := w.AddOrg("acme", simulator.Team).Install()
	w.Policy("{version: 1, mode: enforce, orgs: [acme], organization: {default_repository_permission: none, " +
		"two_factor_requirement_enabled: true}}")
	w.Apply().Want(2)
	w.Fail("PATCH /orgs/acme", 1, simulator.Failure{Status: 403, Message: "Not today"})
	acme.SetSetting("default_repository_permission", "admin")
	w.Serve()
	var writes []store.Write
	w.Await("the second attempt", func() bool {
		writes, _ = w.Store().Writes(t.Context(), store.Filter{})
		return len(writes) == 3
	})
	if writes[1].Result != store.Refused || writes[0].Reason != store.ForRepair {
		t.Errorf("after a write that was %s, the next is for %s", writes[1].Result, writes[0].Reason)
	}
}
