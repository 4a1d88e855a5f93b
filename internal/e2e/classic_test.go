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
	w.Converge()
	if left := append(web.ClassicPatterns(), api.ClassicPatterns()...); len(left) > 0 {
		t.Errorf("classic rules are left: %q", left)
	}
	if got := web.ProtectedBy("main"); slices.Contains(got, "classic-any-history") {
		t.Errorf("main is under the rulesets of the pattern too: %q", got)
	}
}
