package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

func TestANarrowedApplyChangesNothingElse(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(`
		version: 1
		mode: enforce
		orgs: [acme, beta]
		rulesets:
		  - {name: main, level: repo, conditions: {ref_name: {include: ["~ALL"]}}, rules: [{type: deletion}]}
		  - {name: extra, level: repo, mode: manual, conditions: {ref_name: {include: ["~ALL"]}}, rules: [{type: creation}]}
		  - {name: wide, level: org, conditions: {ref_name: {include: ["~ALL"]}}, rules: [{type: deletion}]}`)
	acme := w.AddOrg("acme", simulator.Team).Install()
	repos := acme.AddRepos("svc", 3)
	w.AddOrg("beta", simulator.Team).Install()

	for flag, fault := range map[string]string{
		"--repo=svc-1": "--repo ORG/svc-1", "--repo=acme/": "one repository", "--repo=acme/gone": `no repository "gone"`,
		"--control=ruleset/mian": "Did you mean `ruleset/main`", "--control=": "--control is empty",
	} {
		w.Run("apply", "--yes", flag).Want(1, fault)
	}
	shown := w.Run("plan", "--repo=acme/svc-1").Want(2, "2 to create", "itself has changes", "covers only acme/svc-1")
	wantNoText(t, shown.Stdout, "svc-2", "beta")
	w.NoWrites()

	w.Apply("--repo=acme/SVC-1").WantChanges("create acme/svc-1 ruleset/main", "create acme/svc-1 ruleset/extra").Want(0)
	w.Apply("--org=acme", "--control=extra").
		WantChanges("create acme/svc-2 ruleset/extra", "create acme/svc-3 ruleset/extra").Want(0)

	// The rest is left in the queue, so a server need not wait for its sweep.
	w.Serve()
	w.Await("the rest", func() bool { return repos[2].Ruleset("main").ID != 0 && acme.Ruleset("wide").ID != 0 })
}

func TestApplyInOneRepositoryReleasesNoRollout(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Team).Install()
	acme.AddRepos("svc", 3)
	w.Policy(reviewsPolicy("repo", 2, holdAtThree)).Converge()
	w.Policy(reviewsPolicy("repo", 0, holdAtThree)).ResetRequests()

	// The first finds that the rollout has to be held, and the second knows it.
	w.Run("apply", "--yes", "--repo=svc-1").Want(2, "Applied: 0 created, 0 updated", "max_changes")
	w.Run("apply", "--yes", "--repo=svc-1").Want(2, "Applied: 0 created, 0 updated", "A held rollout stays held")
	w.NoWrites()
	w.Run("apply", "--yes", "--control=main").Want(0, "3 updated")
}

func TestAHoldIsNeverSeenWithoutItsPlan(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Team).Install()
	acme.AddRepos("svc", 3)
	w.Policy(reviewsPolicy("org", 2, holdAtThree)).Converge()
	s := w.Policy(reviewsPolicy("org", 1, holdAtThree)).Serve()
	w.AwaitStatus(acme, plan.Held)
	w.Idle()
	s.Stop()
	w.Silently(func() {
		w.As("mallory").Put(acme.Ruleset("main").Path, `{"bypass_actors": [{"actor_type": "OrganizationAdmin"}]}`)
	})

	// The pass that holds the new version goes on to repair the old one.
	db, during := w.Store(), make(chan plan.Plan, 10)
	w.Intercept(func(r simulator.Request) *simulator.Failure {
		if r.Matches("PUT /orgs/acme/rulesets/*") {
			current, _ := db.CurrentStatus(t.Context(), acme.ID)
			during <- current
		}
		return nil
	})
	w.Policy(reviewsPolicy("org", 0, holdAtThree)).Serve()
	w.Await("the repair", func() bool { return len(during) > 0 })
	seen := <-during
	wantText(t, seen.Text(plan.TextOptions{}), "Held: ", "required_approving_review_count: 2 → 0")
}

func TestAPlanNamesWhatThePolicyDoesNot(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Team).Install()
	team := acme.AddTeam("interns")
	acme.InstallApp("ci", nil)
	w.Policy(reviewsPolicy("org", 2, "")).Converge()
	w.As("mallory").Put(acme.Ruleset("main").Path,
		fmt.Sprintf(`{"bypass_actors": [{"actor_type": "Team", "actor_id": %d, "bypass_mode": "always"}]}`, team))
	w.Policy(reviewsPolicy("org", 2, "    bypass_actors: [{app: ci}]"))
	w.Run("plan").Want(2, `["team interns (always)"] → ["app ci (always)"]`)
	if inJSON := w.Plan().Stdout; !strings.Contains(inJSON, fmt.Sprint("Team ", team)) || strings.Contains(inJSON, "interns") {
		t.Errorf("the JSON has changed:\n%s", inJSON)
	}
	w.Converge()

	w.Policy(reviewsPolicy("org", 2, "")).Run("plan").Want(2, `["app ci (always)"] → []`)
}
