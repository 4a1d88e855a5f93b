package e2e

import (
	"fmt"
	"sync/atomic"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

const holdAtThree = "limits: {max_changes: 2}"

func TestAPolicyWithANameThatResolvesLaterIsStillSized(t *testing.T) {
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
			w.Policy(reviewsPolicy(level, 0, "    bypass_actors: [{team: later}]\n"+holdAtThree)).Serve()
			w.AwaitFinding(acme, "acme ruleset/main", plan.Drifted, "later")
			w.Disable("mallory", read)

			acme.AddTeam("later")
			w.AwaitStatus(acme, plan.Held)
			w.Idle()
			if got := reviewsOf(read("main")); got != "2" {
				t.Errorf("the ruleset needs %s reviews", got)
			}
		})
	}
}

func TestDriftDoesNotReleaseAHold(t *testing.T) {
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
			s := w.Policy(reviewsPolicy(level, 0, holdAtThree)).Serve()
			w.AwaitStatus(acme, plan.Held)
			w.Idle()
			s.Stop()

			// With the ruleset gone, the held policy would only add something there.
			w.Silently(func() { w.As("mallory").Delete(read("main").Path) })
			w.Plan().WantFinding("acme ruleset/main", plan.Held, "3 repositories")
			s = w.Serve()
			w.Await("the repair", func() bool { return read("main").ID != 0 })
			w.Idle()
			if got := reviewsOf(read("main")); got != "2" || !isHeld(w, acme) {
				t.Fatalf("the ruleset needs %s reviews; held: %t", got, isHeld(w, acme))
			}

			w.Policy(reviewsPolicy(level, 0, ""))
			s.Reload()
			w.Await("a higher limit to end the hold", func() bool { return reviewsOf(read("main")) == "0" })
		})
	}
}

func TestDriftInTheOrgDoesNotShrinkAHoldInItsRepositories(t *testing.T) {
	t.Parallel()
	const policy = "{version: 1, mode: enforce, orgs: [acme], oidc: {include_claim_keys: [repo, %s]}, limits: {max_changes: 2}}"
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Team).Install()
	repos := acme.AddRepos("svc", 3)
	w.Policy(fmt.Sprintf(policy, "context")).Converge()
	s := w.Policy(fmt.Sprintf(policy, "actor")).Serve()
	w.AwaitStatus(acme, plan.Held)
	w.Idle()

	w.As("mallory").Put("/orgs/acme/actions/oidc/customization/sub", `{"include_claim_keys": ["repo", "actor"]}`)
	s = s.Restart()
	w.Await("the repair", func() bool { return acme.OIDC().Keys[1] == "context" })
	// The repositories are planned again before the org is, so against the template that mallory set.
	for _, repo := range repos {
		repo.SetTopics("touched")
	}
	w.Idle()
	s.Restart()
	w.Idle()
	if keys := acme.OIDC().Keys; keys[1] != "context" || !isHeld(w, acme) {
		t.Errorf("the template is %v; held: %t", keys, isHeld(w, acme))
	}
}

func TestApplyDoesNotReleaseWhatItsPlanCouldNotShow(t *testing.T) {
	t.Parallel()
	const oidc = "{version: 1, mode: enforce, orgs: [acme], oidc: {include_claim_keys: [repo, %s]}, limits: {max_changes: 2}}"
	for name, c := range map[string]struct{ before, after, hidden string }{
		"repositories": {reviewsPolicy("repo", 2, holdAtThree), reviewsPolicy("repo", 0, holdAtThree),
			"GET /repos/acme/svc-*/rulesets*"},
		"their list": {fmt.Sprintf(oidc, "context"), fmt.Sprintf(oidc, "actor"), "GET /orgs/acme/repos*"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t)
			acme := w.AddOrg("acme", simulator.Team).Install()
			acme.AddRepos("svc", 4)
			w.Policy(c.before).Converge()
			w.ResetRequests()
			// The reads fail until apply has shown its plan and put the policy in force.
			db := w.Store()
			w.Intercept(func(r simulator.Request) *simulator.Failure {
				if head, _ := db.Head(t.Context()); head.Number == 1 && r.Matches(c.hidden) {
					return &simulator.Failure{Status: 403, Message: "Resource not accessible by integration"}
				}
				return nil
			})
			w.Policy(c.after).Run("apply", "--yes").Want(2, "4 repositories", "max_changes")
			w.NoWrites()
			w.Converge()
		})
	}
}

func TestAnOrgTemplateWaitsWhereItsRepositoriesCannotBeCounted(t *testing.T) {
	t.Parallel()
	const policy = "{version: 1, mode: enforce, orgs: [acme], oidc: {include_claim_keys: [repo, actor]}, limits: {max_changes: 2}}"
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Team)
	w.As("alice").Put("/orgs/acme/actions/oidc/customization/sub", `{"include_claim_keys": ["repo", "context"]}`)
	for _, repo := range acme.AddRepos("hidden", 3) {
		w.As("alice").Put(repo.Path()+"/actions/oidc/customization/sub", `{"use_default": false}`)
	}
	acme.Install(acme.AddRepo("shown"))
	w.Policy(policy).Serve()
	w.Await("a hold or a write", func() bool { return len(w.Writes()) > 0 || isHeld(w, acme) })
	w.Idle()
	w.NoWrites()
	w.Apply().WantChanges("update acme oidc", "update acme/shown oidc")
}

func isHeld(w *world, org *simulator.Org) bool {
	controls, err := w.Store().Controls(w.t.Context(), org.ID)
	return err == nil && len(controls) > 0 && controls[0].Hold != ""
}

func TestAnOverridesCeilingCoversARemoval(t *testing.T) {
	t.Parallel()
	const removed = "{version: 1, mode: enforce, orgs: [acme], overrides: [{orgs: [acme], mode: %q}]}"
	for _, ceiling := range []string{"off", "report", "manual"} {
		t.Run(ceiling, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t)
			acme := w.AddOrg("acme", simulator.Team).Install()
			w.Policy(reviewsPolicy("org", 1, "")).Converge()
			w.ResetRequests()
			w.Policy(fmt.Sprintf(removed, ceiling)).Serve()
			w.Idle()
			w.NoWrites()
			w.Converge()
			if (acme.Ruleset("main").ID == 0) != (ceiling == "manual") {
				t.Errorf("after apply the org has %+v", acme.Rulesets())
			}
		})
	}
}

// The policy is reverted while the first write of its rollout is in flight, and the others wait for their turn.
func TestANewerPolicyStopsTheRolloutOfAnOlderOne(t *testing.T) {
	t.Parallel()
	for _, by := range []string{"server", "apply"} {
		t.Run(by, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t).Set("CONCURRENCY", "1")
			acme := w.AddOrg("acme", simulator.Team).Install()
			acme.AddRepos("svc", 6)
			s := w.Policy("{version: 1, orgs: [acme]}").Serve()
			w.Idle()
			db := w.Store()
			var reverted atomic.Bool
			w.Intercept(func(r simulator.Request) *simulator.Failure {
				if r.Matches("POST /repos/*/rulesets") && !reverted.Swap(true) {
					w.Policy(reviewsPolicy("repo", 1, "    mode: report"))
					s.Reload()
					eventually(func() bool { head, _ := db.Head(t.Context()); return head.Number == 3 })
				}
				return nil
			})
			w.Policy(reviewsPolicy("repo", 1, ""))
			if by == "server" {
				s.Reload()
			} else {
				w.Run("apply", "--yes").Want(1, "1 created", "another policy came into force")
			}
			w.Await("the revert", reverted.Load)
			w.AwaitStatus(acme, plan.Drifted)
			w.Idle()
			if writes := w.Writes(); len(writes) != 1 {
				t.Errorf("want only the write that was in flight, got %v", writes)
			}
		})
	}
}

func TestAnInstallationThatWidensToAllRepositoriesIsSizedAgain(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Team)
	hidden, shown := acme.AddRepos("hidden", 3), acme.AddRepo("shown")
	acme.Install(shown)
	w.Policy("{version: 1, mode: enforce, orgs: [acme], oidc: {level: repo, include_claim_keys: [repo, actor]}, limits: " +
		"{max_changes: 2}}").Serve()
	hasKeys := func(repo *simulator.Repo) func() bool {
		return func() bool { return len(repo.OIDC().Keys) > 0 && repo.OIDC().OptedIn }
	}
	w.Await("the trial", hasKeys(shown))
	w.Idle()
	w.ResetRequests()

	acme.SelectAllRepos()
	w.Await("a hold or a write", func() bool { return len(w.Writes()) > 0 || isHeld(w, acme) })
	w.Idle()
	w.NoWrites()
	w.As("mallory").Put(shown.Path()+"/actions/oidc/customization/sub", `{"use_default": true}`)
	shown.SetTopics("touched")
	w.Await("the repair during the hold", hasKeys(shown))
	w.Converge()
	if !hasKeys(hidden[2])() {
		t.Error("apply did not release the rollout")
	}
}
