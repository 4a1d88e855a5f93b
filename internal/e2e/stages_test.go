package e2e

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/reconcile/stages"
	"github.com/plumbline-app/plumbline/internal/reconcile/staging"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

// Promote starts the next stage, or all of them, and reports whether there was one.
func (w *world) Promote(all bool) bool {
	w.t.Helper()
	err := w.Store().Update(w.t.Context(), func(tx *store.Tx) error {
		_, err := staging.Promote(w.t.Context(), tx, all, "dana", time.Now())
		return err
	})
	if !errors.Is(err, staging.ErrNothingToPromote) {
		must(w.t, err)
	}
	return err == nil
}

// AwaitStage waits until a revision's rollout is at a stage and in a state, and the servers are idle.
func (w *world) AwaitStage(revision int64, stage string, state stages.State) (found stages.Rollout) {
	w.t.Helper()
	w.Await(fmt.Sprintf("revision %d to be %s at %q", revision, state, stage), func() bool {
		rollouts, err := staging.Rollouts(w.t.Context(), w.Store().Queries)
		must(w.t, err)
		return slices.ContainsFunc(rollouts, func(r stages.Rollout) bool {
			found = r
			return r.Revision == revision && r.Current().Name == stage && r.State == state
		})
	})
	w.Idle()
	return found
}

// wantReviews checks how many reviews each repository's default branch needs, by all of its rulesets together.
func wantReviews(t *testing.T, want string, repos ...*simulator.Repo) {
	t.Helper()
	var got []string
	for _, repo := range repos {
		var most float64
		for _, rule := range repo.RulesOn("main") {
			reviews, _ := rule.Parameters["required_approving_review_count"].(float64)
			most = max(most, reviews)
		}
		got = append(got, fmt.Sprint(most))
	}
	if got := strings.Join(got, " "); got != want {
		t.Fatalf("the repositories need %s reviews, want %s", got, want)
	}
}

func TestAnOrgsRulesetGoesThroughTheStages(t *testing.T) {
	t.Parallel()
	const rollout = `unmanaged: {rulesets: delete}
		waivers: {approvals: 0}
		rollout:
		  stages:
		    - {name: labs, orgs: [org-labs], wait: 1h}
		    - {name: trial, evaluate: true, wait: 3d, halt_if_blocked: 1}
		    - {name: canary, repos: {include: [svc-1, svc-2]}}
		    - {name: rest, approve: true}`
	w := newWorld(t).Postgres().Policy(reviewsPolicy("org", 1, rollout))
	acme, team := w.AddOrg("acme", simulator.Enterprise).Install(), w.AddOrg("org-team", simulator.Team).Install()
	acme.AddRepos("svc", 3)
	labs := w.AddOrg("org-labs", simulator.Enterprise).Install().AddRepo("lab", simulator.RepoSpec{})
	repos := []*simulator.Repo{
		labs, acme.Repo("svc-1"), acme.Repo("svc-2"), acme.AddRepo("web", simulator.RepoSpec{}),
		team.AddRepo("svc-1", simulator.RepoSpec{}),
	}
	w.Converge()
	wantReviews(t, "1 1 1 1 1", repos...)

	first := w.Policy(reviewsPolicy("org", 2, rollout)).Serve()
	second := w.Serve()
	w.AwaitStage(2, "labs", stages.Waiting)
	wantReviews(t, "2 1 1 1 1", repos...)
	w.AwaitFinding(acme, "acme ruleset/main", plan.Pending, "later stage")
	w.Disable("mallory", acme.Ruleset)
	wantReviews(t, "2 1 1 1 1", repos...)

	w.Promote(false)
	wantText(t, w.AwaitStage(2, "trial", stages.Waiting).Notes["trial"], "Passed over in org-team")
	if next := acme.Ruleset("main (next)"); next.Enforcement != "evaluate" || reviewsOf(next) != "2" {
		t.Fatalf("the trial is %+v", next)
	}
	for _, repo := range repos[1:3] {
		repo.JudgePush(time.Now(), "eve", "main", "pull_request")
	}
	w.Poll(acme)
	wantText(t, w.AwaitStage(2, "trial", stages.Halted).Halt, "failed 2 of the pushes")

	first.Kill()
	w.Promote(false)
	w.AwaitStage(2, "canary", stages.Approval)
	wantReviews(t, "2 2 2 1 2", repos...)
	w.Run("waive", "ruleset/main", "--org", "acme", "--repo", "svc-2", "--for", "1h", "--because", "a test").Want(0)
	w.Idle()
	wantReviews(t, "2 2 0 1 2", repos...)

	// A newer version starts over, and takes the older one's trials with it.
	w.Policy(reviewsPolicy("org", 3, rollout))
	second.Reload()
	w.AwaitStage(3, "labs", stages.Waiting)
	wantReviews(t, "3 1 0 1 1", repos...)
	w.Promote(false)
	w.AwaitStage(3, "trial", stages.Waiting)
	w.Promote(true)
	w.AwaitStage(3, "everything", stages.Done)
	wantReviews(t, "3 3 0 3 3", repos...)
	if left := slices.Concat(acme.Rulesets(), team.Rulesets()); len(left) != 2 {
		t.Errorf("a trial was left behind: %+v", left)
	}
}

func TestRepositoriesKeepTheEarlierVersionUntilTheirStage(t *testing.T) {
	t.Parallel()
	const rollout = "rollout: {stages: [{name: trial, evaluate: true, wait: 3d}, {name: canary, repos: {include: [a]}, wait: 1h}]}\n"
	const extra = `  - {name: extra, level: repo, conditions: {ref_name: {include: [main]}}, rules: [{type: deletion}]}` + "\n"
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Team).Install()
	a, b := acme.AddRepo("a", simulator.RepoSpec{}), acme.AddRepo("b", simulator.RepoSpec{})
	w.Policy(reviewsPolicy("repo", 1, rollout)).Converge()

	// `apply` releases the hold, and skips no stage.
	const rest = rollout + "limits: {max_changes: 1}"
	s := w.Policy(reviewsPolicy("repo", 2, rest)).Serve()
	w.AwaitStatus(acme, plan.Held)
	w.Idle()
	wantReviews(t, "1 1", a, b)
	s.Stop()
	w.Run("apply", "--yes").Want(0, "pending")
	wantReviews(t, "2 1", a, b)
	s = w.Serve()
	wantText(t, w.AwaitStage(2, "canary", stages.Waiting).Notes["trial"], "Passed over")
	w.AwaitFinding(acme, "acme/b ruleset/main", plan.Pending, "later stage")
	w.Disable("mallory", a.Ruleset)
	w.Disable("mallory", b.Ruleset)
	fresh := acme.AddRepo("fresh", simulator.RepoSpec{})
	w.Await("the new repository's ruleset", func() bool { return fresh.Ruleset("main").ID != 0 })
	wantReviews(t, "2 1 2", a, b, fresh)

	// Another control has a rollout of its own. What that made goes when the control does.
	w.Policy(reviewsPolicy("repo", 2, extra+rest))
	s.Reload()
	w.AwaitStage(3, "canary", stages.Waiting)
	if a.Ruleset("extra").ID == 0 || b.Ruleset("extra").ID != 0 {
		t.Fatalf("the new ruleset is in a as %+v, and in b as %+v", a.Ruleset("extra"), b.Ruleset("extra"))
	}
	w.Policy(reviewsPolicy("repo", 2, rest))
	s.Reload()
	w.Await("the new ruleset to go", func() bool { return a.Ruleset("extra").ID == 0 })
	w.Idle()
	wantReviews(t, "2 1 2", a, b, fresh)

	s.Stop()
	w.TimePasses(time.Hour)
	w.Serve()
	w.AwaitStage(2, "everything", stages.Done)
	wantReviews(t, "2 2 2", a, b, fresh)
}

func TestWhatDoesNotWaitForAHaltedStage(t *testing.T) {
	t.Parallel()
	const policy = `{version: 1, mode: enforce, orgs: [acme, labs], rollout: {stages: [{name: labs, orgs: [labs]}]},
		organization: {default_repository_permission: %s}, teams: [{name: platform, members: [%s]}],
		registries: [{name: npm, registry_type: npm_registry, url: "https://npm.acme.example", secret: NPM, visibility: %s}]}`
	w := newWorld(t).Set("SECRET_NPM", "the old value")
	acme, labs := w.AddOrg("acme", simulator.Team).Install(), w.AddOrg("labs", simulator.Team).Install()
	acme.AddMember("dana", "eve")
	labs.AddMember("dana", "eve")
	w.Policy(fmt.Sprintf(policy, "read", "dana, eve", "all")).Converge()

	w.ResetRequests()
	w.Fail("PATCH /orgs/labs", 1000, simulator.Failure{Status: 422})
	s := w.Policy(fmt.Sprintf(policy, "write", "dana", "private")).Serve()
	wantText(t, w.AwaitStage(2, "labs", stages.Halted).Halt, "In labs, organization could not be written")
	s.Stop()
	w.Set("SECRET_NPM", "the new value").Serve()
	w.Await("the rotation", func() bool { return acme.Registries()[0].Secret == "the new value" })
	w.Idle()

	var written []string
	for _, r := range w.Writes() {
		if r.Org == "acme" {
			written = append(written, r.Method+" "+r.Path)
		}
	}
	wantText(t, strings.Join(written, "\n"), "DELETE", "/memberships/eve")
	if len(written) != 2 || acme.Registries()[0].Fields["visibility"] != "all" {
		t.Errorf("acme got %q, and has %+v", written, acme.Registries())
	}
}
