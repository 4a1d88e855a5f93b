package e2e

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

func TestClassicProtectionIsDeletedOnceCoveredAndRestoredByUndo(t *testing.T) {
	t.Parallel()
	const onlyDeletion = `"allowsForcePushes": true`
	d := newDesk(newWorld(t), simulator.Enterprise)
	has := func(repo *simulator.Repo, patterns ...string) func() bool {
		return func() bool { return slices.Equal(repo.ClassicPatterns(), patterns) }
	}
	d.site.ProtectBranch("release/*")
	d.start("mode: enforce\nclassic_protection: {mode: enforce}\n" + deskRuleset)
	d.As("keeper").Protect(d.web, "main", onlyDeletion)
	d.Await("the deletion", has(d.web))
	d.Idle()
	d.CurrentStatus(d.acme).WantFinding("acme/site classic_protection", plan.Drifted, "They lack the ban on force pushes")
	d.Run("history").Want(0, "classic_protection", "keeper")

	d.Run("undo", d.lastChange()).Want(0)
	d.Idle()
	wantText(t, d.Snapshot()["acme/web:classic/main"], `"allowsForcePushes":true`, `"allowsDeletions":false`)

	// This waiver only stops repairs, so the ruleset is still active.
	d.Run("waive", "ruleset/main", "--org", "acme", "--for", "1h", "--because", "a test").Want(0)
	d.As("keeper").Protect(d.site, "main", onlyDeletion)
	d.Await("the finding", func() bool {
		status := d.CurrentStatus(d.acme)
		return strings.Contains(status.Text(plan.TextOptions{}), "while a waiver")
	})
	if !has(d.site, "release/*", "main")() {
		t.Error("a rule was deleted during a waiver")
	}
}

func TestDeletionsThatANewRulesetAllowsCountTowardTheLimits(t *testing.T) {
	t.Parallel()
	const keys = "mode: enforce\nlimits: {max_changes: 1}\nclassic_protection: {mode: enforce}\n"
	d := newDesk(newWorld(t), simulator.Enterprise)
	for _, repo := range []*simulator.Repo{d.web, d.site} {
		d.As("keeper").Protect(repo, "main", `"allowsForcePushes": true`)
	}
	left := func() int { return len(d.web.ClassicPatterns()) + len(d.site.ClassicPatterns()) }
	d.Policy("version: 1\norgs: [acme]\n" + keys)
	d.Run("apply", "--yes")
	d.Policy("version: 1\norgs: [acme]\n" + keys + deskRuleset)
	d.Run("plan").Want(2, "only once these rulesets are written")

	d.Serve()
	d.AwaitFinding(d.acme, "acme classic_protection", plan.Held, "2 repositories")
	d.Await("the ruleset", func() bool { return d.protects(d.web) })
	d.Idle()
	if left() != 2 {
		t.Fatal("a rule was deleted while the rollout was held")
	}
	d.Run("apply", "--yes").Want(0)
	d.Await("the deletions", func() bool { return left() == 0 })
}

func classicDeletions(p planned) (count int) {
	for _, change := range p.Changes {
		if change.Control == "classic_protection" {
			count++
		}
	}
	return count
}

func TestARulesetThatHasLeftThePolicyCoversNoClassicRule(t *testing.T) {
	t.Parallel()
	const keys = "version: 1\norgs: [acme]\nmode: enforce\n"
	d := newDesk(newWorld(t), simulator.Enterprise)
	d.As("keeper").Protect(d.web, "main", `"allowsForcePushes": true`)
	d.Policy(keys+deskRuleset).Run("apply", "--yes").Want(0)
	for rulesets, want := range map[string]int{deskRuleset: 1, "": 0} {
		d.Policy(keys + "classic_protection: {mode: enforce}\n" + rulesets)
		if shown := classicDeletions(d.Plan()); shown != want {
			t.Errorf("with %q, the plan shows %d deletions", rulesets, shown)
		}
	}
}

func TestImportedRulesetsCoverClassicProtection(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Team).Install()
	acme.AddTeam("ops")
	acme.AddApp("github-actions")
	ops := `["` + w.Get("/orgs/acme/teams/ops").Object()["node_id"].(string) + `"]`
	web, api := acme.AddRepo("web").AddTeam("ops", "write"), acme.AddRepo("api")
	w.As("ann").Protect(web, "main", `"requiresApprovingReviews": true, "requiredApprovingReviewCount": 2,
		"bypassPullRequestActorIds": `+ops+`, "restrictsReviewDismissals": true, "reviewDismissalActorIds": `+ops+`,
		"restrictsPushes": true, "pushActorIds": `+ops+`, "requiresStatusChecks": true, "requiredStatusChecks": [{"context": "ci"}]`)
	web.ProtectBranch("*")
	api.ProtectBranch("release/**/*")
	w.Run("import", "org", "acme", "--out", "policy").Want(0, `classic rule "main" of web: it became rulesets`)
	file := filepath.Join(w.Dir, "policy", "plumbline.yml")
	written, err := os.ReadFile(file)
	must(t, err)
	wantText(t, string(written), "classic-main-reviews", "team: ops", "app: github-actions", "classic-release-any")

	must(t, os.WriteFile(file, []byte(strings.ReplaceAll(string(written), "mode: report", "mode: enforce")), 0o600))
	if shown := classicDeletions(w.Plan()); shown != 3 {
		t.Errorf("the plan shows %d deletions of 3", shown)
	}
	w.Converge()
	if left := append(web.ClassicPatterns(), api.ClassicPatterns()...); len(left) > 0 {
		t.Errorf("classic rules are left: %q", left)
	}
	if got := web.ProtectedBy("main"); slices.Contains(got, "classic-any-history") {
		t.Errorf("main is under the rulesets of the pattern too: %q", got)
	}
}
