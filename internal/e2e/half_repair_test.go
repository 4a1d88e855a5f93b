package e2e

import (
	"fmt"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

func prodReviewsPolicy(reviews int) string {
	const keys = "repos: {topics: [prod]}, rules: [{type: pull_request, parameters: {required_approving_review_count: %d}}]"
	return rulesetPolicy(fmt.Sprintf(keys, reviews), holdAtThree)
}

func TestARepairAfterARestoreAddsARepositoryAndLowersNothing(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, prod := w.AddOrg("acme", simulator.Team).Install(), simulator.RepoSpec{Topics: []string{"prod"}}
	acme.AddRepos("svc", 4, prod)
	restoreAround(w, acme, true, prodReviewsPolicy(1), prodReviewsPolicy(2))
	late := acme.AddRepo("late", prod)
	w.Serve()
	w.Await("the new repository's ruleset", func() bool { return len(late.ProtectedBy("main")) == 1 })
	w.Idle()
	if got := reviewsOf(acme.Ruleset("main")); got != "2" {
		t.Errorf("the ruleset needs %s reviews", got)
	}
}

func TestAHeldChangeThatAddsAndRemovesCannotBeMadeByHand(t *testing.T) {
	t.Parallel()
	atBothRulesetLevels(t, func(t *testing.T, w *world, level rulesetLevel) {
		acme := w.Org("acme")
		acme.AddRepos("svc", 3)
		w.Policy(reviewsPolicy(level.name, 2, holdAtThree)).Converge()
		w.Policy(rulesetPolicy("level: "+level.name, holdAtThree)).Serve()
		w.AwaitStatus(acme, plan.Held)
		w.Idle()
		w.As("mallory").Put(level.ruleset("main").Path, `{"rules": [{"type": "deletion"}]}`)
		w.Poll(acme)
		if got := reviewsOf(level.ruleset("main")); got != "2" || !isHeld(w, acme) {
			t.Errorf("the ruleset needs %s reviews; held: %t", got, isHeld(w, acme))
		}
	})
}

func TestARestoreAcrossAChangeOfLevelWritesNothing(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Team).Install()
	acme.AddRepos("svc", 4)
	restoreAround(w, acme, false, reviewsPolicy("org", 2, holdAtThree), reviewsPolicy("repo", 2, holdAtThree))
	w.Serve()
	w.Idle()
	w.NoWrites()
}

func TestARepairWaitsNeitherForARepositoryNorForAListing(t *testing.T) {
	t.Parallel()
	w, acme, api, web := rulesetWorld(t, simulator.Team)
	w.Policy(rulesetPolicy(privateRepos)).Converge()
	w.Fail("GET /orgs/acme/repos", simulator.Always, simulator.Failure{Status: 403})
	w.Fail("GET /repos/acme/web", simulator.Always, simulator.Failure{Status: 403})
	w.Serve()
	w.Idle()
	cover := func(condition string) {
		const body = `{"conditions": {"ref_name": {"include": ["~DEFAULT_BRANCH"], "exclude": []}, %s}}`
		w.As("mallory").Put(acme.Ruleset("main").Path, fmt.Sprintf(body, condition))
		w.Await("the repair", func() bool { return len(api.ProtectedBy("main")) == 1 })
	}
	cover(`"repository_name": {"include": ["none"], "exclude": []}`)

	outside := publicRepo(acme, "outside")
	w.Idle()
	w.Fail("GET /repos/acme/outside", simulator.Always, simulator.Failure{Status: 403})
	cover(fmt.Sprintf(`"repository_id": {"repository_ids": [%d, %d]}`, web.ID, outside.ID))
}

func TestARepairDoesNotTrustAListFromBeforeTheStart(t *testing.T) {
	t.Parallel()
	w, acme, api, _ := rulesetWorld(t, simulator.Team)
	w.Policy(rulesetPolicy(privateRepos)).Converge()
	late := acme.AddRepo("late")
	const everyRepo = `{"conditions": {"ref_name": {"include": ["~DEFAULT_BRANCH"], "exclude": []},
		"repository_name": {"include": ["~ALL"], "exclude": []}}}`
	w.As("mallory").Put(acme.Ruleset("main").Path, everyRepo)
	outside := publicRepo(acme, "outside")
	w.Fail("GET /app/hook/deliveries", simulator.Always, simulator.Failure{Status: 502})
	relent := w.Fail("GET /orgs/acme/repos", simulator.Always, simulator.Failure{Status: 502})
	w.Serve()
	w.AwaitStatus(acme, plan.Unknown)
	w.Poll(acme)
	wantProtectedBy(t, late, "main")

	relent()
	w.Await("the repair", func() bool { return len(outside.ProtectedBy("main")) == 0 })
	wantProtectedBy(t, late, "main")
	wantProtectedBy(t, api, "main")
}

func TestOne404DoesNotEndAWaiver(t *testing.T) {
	t.Parallel()
	w, acme, _, web := rulesetWorld(t, simulator.Team)
	w.Policy(rulesetPolicy("")).Converge()
	w.Run("waive", "ruleset/main", "--repo", "web", "--for", "1h", "--because", "a test").Want(0)
	w.Serve()
	w.Idle()
	hideOnce(w, "web", web.ID)
	w.Poll(acme)
	wantProtectedBy(t, web)
}
