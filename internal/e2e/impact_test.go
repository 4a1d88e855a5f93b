package e2e

import (
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

func impactRequiring(checks ...string) string {
	return reportPolicy("enforce", "deletion", "required_status_checks, parameters: {required_status_checks: [{context: "+
		strings.Join(checks, "}, {context: ")+"}]}")
}

// impactPull opens a pull request with the check run ci/build and the commit status jenkins.
func impactPull(repo *simulator.Repo) {
	repo.Push(map[string]string{"README.md": "Hello"})
	head := repo.Commit(simulator.Commit{Branch: "work", Files: map[string]string{"main.go": "package main"}})
	repo.OpenPull(simulator.PullSpec{Branch: "work"})
	repo.AddCheckRun(head, "ci/build")
	repo.AddStatus(head, "jenkins")
}

func TestReviewSaysWhereACheckHasNeverRun(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, repo, _ := reviewWorld(w, impactRequiring("old"))
	impactPull(acme.AddRepo("shop"))

	pull := reviewPropose(repo, "typo", impactRequiring("old", "jenkins", "ci/buidl"))
	run := sourceAwaitCheck(w, repo, pull.Head(), "success")
	wantText(t, run.Title, "Look closely")
	// The policy's own repository is selected too, and has neither check.
	wantText(t, run.Summary, "`ci/buidl` has never run on the latest pull requests in 2 of 2 repositories",
		"The nearest name that has run is `ci/build`", "`jenkins` has never run on the latest pull requests in 1 of 2 repositories")
	wantNoText(t, run.Summary, "`old` has never run")
}

func TestPlanSamplesChecksWithWhatItMayRead(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(strings.Replace(impactRequiring("jenkins", "ci/build"), "{name", "{level: repo, name", 1))
	acme := w.AddOrg("acme", simulator.Team).Install()
	shop := acme.AddRepo("shop")
	w.Plan().WantFinding("acme ruleset/main", plan.OK, "No sampled repository has a pull request")
	impactPull(shop)
	warnings := func() string { return strings.Join(w.Plan().Changes[0].Warnings, "\n") }
	wantNoText(t, warnings(), "never run")

	w.Fail("GET /repos/acme/shop/commits/*/status", 9, simulator.Failure{Status: 403})
	wantText(t, warnings(), "`jenkins` has never run", "in 1 of 1 repository sampled (shop)", "`statuses: read`")
	w.Fail("GET /repos/acme/shop/commits/*/check-runs", 9, simulator.Failure{Status: 403})
	w.Plan().WantFinding("acme ruleset/main", plan.OK, "could not be looked for", "`checks: read`")
}

func TestACheckIsNewToARepositoryThatComesUnderItsRuleset(t *testing.T) {
	t.Parallel()
	selecting := func(names string) string {
		return strings.Replace(impactRequiring("e2e"), "{name", "{repos: {include: ["+names+"]}, name", 1)
	}
	w := newWorld(t).Policy(selecting("web"))
	acme := w.AddOrg("acme", simulator.Team).Install()
	for _, name := range []string{"web", "shop", "other"} {
		impactPull(acme.AddRepo(name))
	}
	w.Apply()
	text := w.Policy(selecting("web, shop")).Run("plan").Stdout
	wantText(t, strings.Join(strings.Fields(text), " "), "in 1 of 1 repository sampled (shop)", "These have run: ci/build, jenkins.")
}

func TestARulesetInEvaluateSaysWhomItWouldBlock(t *testing.T) {
	t.Parallel()
	policy := strings.Replace(reportPolicy("enforce", "required_signatures"), "{name", "{enforcement: evaluate, name", 1)
	w := newWorld(t).Policy(policy)
	acme := w.AddOrg("acme", simulator.Enterprise).Install()
	home, shop := acme.AddRepo(".plumbline"), acme.AddRepo("shop")
	wantNoText(t, w.Run("plan").Stdout, "would have failed")
	w.Serve()
	w.Idle()
	w.Poll(acme)
	reportAwait(w, home, "closed", "it would have failed no push")

	shop.JudgePush(time.Now(), "dana", "main", "required_signatures")
	shop.JudgePush(time.Now(), "eli", "main")
	const counted = "would have failed 1 push (by rule: `required_signatures` 1; by repository: `shop` 1; by person: `dana` 1)"
	w.InLine().WantFinding("acme ruleset/main", plan.OK, counted)
	w.Poll(acme)
	reportAwait(w, home, "closed", "would have failed 1 push", "`required_signatures` 1", "`dana` 1")

	w.Fail("GET /orgs/acme/rulesets/rule-suites", 9, simulator.Failure{Status: 403})
	w.Poll(acme)
	reportAwait(w, home, "closed", "at least 1 push", "`organization_administration: write`")
}

func TestABypassNamesItsRules(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(reportPolicy("enforce", "deletion", "non_fast_forward"))
	acme := w.AddOrg("acme", simulator.Team).Install()
	shop := acme.AddRepo("shop")
	w.Apply()
	shop.BypassRules(time.Now().Add(-time.Hour), "dana", "main", "non_fast_forward")

	stop := w.Fail("GET /orgs/acme/rulesets/rule-suites/*", 9, simulator.Failure{Status: 403})
	w.Run("evidence", "--since=2020-01-01").Want(0, "| dana | rulesets |")
	stop()
	w.Run("evidence", "--since=2020-01-01", "--format=csv").Want(0, "main: non_fast_forward")
	w.Run("evidence", "--since=2020-01-01", "--format=json").Want(0, `"ruleset": "main"`, `"rule": "non_fast_forward"`)
	entries, err := w.Store().Entries(t.Context(), store.Filter{Types: []store.EntryType{store.Bypassed}})
	if len(entries) != 1 || entries[0].Bypass.Rules.String() != "main: non_fast_forward" {
		t.Errorf("the journal has %+v, %v", entries, err)
	}
}
