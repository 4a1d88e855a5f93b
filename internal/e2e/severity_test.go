package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/stages"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/policy"
)

func wantTextInOrder(t *testing.T, text string, parts ...string) {
	t.Helper()
	rest := text
	for _, part := range parts {
		var found bool
		if _, rest, found = strings.Cut(rest, part); !found {
			t.Fatalf("want %q in this order, in:\n%s", parts, text)
		}
	}
}

func TestTheWorstComesFirstEverywhere(t *testing.T) {
	t.Parallel()
	text := func(about string) string {
		return "version: 1\nmode: manual\norgs: [acme]\n" +
			"actions: {mode: report, artifact_and_log_retention_days: 7}\n" +
			"organization: {mode: report, two_factor_requirement_enabled: true, blog: \"https://acme.example\"}\n" +
			"repositories: [{name: tidy, repos: {include: [svc-*]}, settings: {delete_branch_on_merge: true}" + about + "}]\n"
	}
	onBothDatabases(t, func(t *testing.T, w *world) {
		acme := w.AddOrg("acme", simulator.Team).Install()
		acme.AddOwner("olive")
		acme.AddRepos("svc", 3)
		home := acme.AddRepo(".plumbline")
		w.Policy(text(""))
		const totals = "By severity: 1 critical, 5 low."
		wantTextInOrder(t, w.Run("plan").Want(2).Stdout, "organization · critical severity", "two_factor", "actions", totals)
		wantTextInOrder(t, w.Run("plan", "--format=markdown").Want(2).Stdout, totals, "two_factor", "retention_days")
		if p := w.Plan(); p.Findings[0].Severity != policy.SeverityCritical || p.Changes[0].Severity != policy.SeverityLow {
			t.Errorf("the JSON is\n%s", p.Stdout)
		}

		s := w.Serve()
		issue := reportAwait(w, home, "open", totals)
		wantTextInOrder(t, issue.Body, "_critical_ · **`organization`**", "_low_ · **`actions`**", "_low_ · **`repository/tidy`**")
		awaitMetrics(s, `plumbline_findings{control="organization",org="acme",severity="critical"} 1`,
			`plumbline_findings{control="repository/tidy",org="acme",severity="low"} 3`)

		// An edit of the severity shows at once, although no repository is read again.
		w.Policy(text(", about: {severity: high}"))
		s.Reload()
		reportAwait(w, home, "open", "By severity: 1 critical, 3 high, 2 low.")
		awaitMetrics(s, `plumbline_findings{control="repository/tidy",org="acme",severity="high"} 3`)
		status := thread{&desk{world: w}, home, issue.Number}.say("olive", "/plumbline status org", "| Severity |")
		wantTextInOrder(t, status, "| `organization` |", "| critical |", "| `repository/tidy` |", "| high |", "| `actions` |")

		if p := w.Apply(); len(p.Changes) != 3 || p.Changes[0].Severity != policy.SeverityHigh ||
			p.Findings[0].Severity != policy.SeverityCritical {
			t.Errorf("apply printed\n%s", p.Stdout)
		}
	})
}

func withAbout(ruleset, about string) string {
	return strings.Replace(ruleset, "{name", "{about: {"+about+"}, name", 1)
}

func TestEditingAboutKeepsAHoldAndWhatWasShownOfIt(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Team).Install()
	acme.AddOwner("olive")
	acme.AddRepos("svc", 3)
	home := acme.AddRepo(".plumbline")
	w.Policy(reportPolicy("enforce", "deletion")).Converge()
	held := reportPolicy("enforce", "non_fast_forward") + "limits: {max_changes: 1}\n"
	s := w.Policy(held).Serve()
	reportAwait(w, home, "open", "1 held", "1 high")
	w.Idle()
	versions := func() (all string) {
		controls, err := w.Store().Controls(t.Context(), acme.ID)
		must(t, err)
		return fmt.Sprintf("%+v %+v %s", *controls[0].Accepted, *controls[0].Candidate, controls[0].Hold)
	}
	before := versions()
	w.ResetRequests()

	w.Policy(withAbout(held, "why: History is evidence., severity: critical"))
	s.Reload()
	issue := reportAwait(w, home, "open", "1 held", "1 critical")
	w.Idle()
	if after := versions(); after != before {
		t.Errorf("the control went from %s to %s", before, after)
	}
	for _, write := range w.Writes() {
		if !write.Matches("PATCH /repos/acme/.plumbline/issues/*") {
			t.Errorf("the edit wrote %v", write)
		}
	}
	home.Comment(issue.Number, "olive", "/plumbline apply org")
	sourceAwaitRules(w, acme, "main", "non_fast_forward")
}

func TestEditingAboutLeavesAStagedRolloutWhereItIs(t *testing.T) {
	t.Parallel()
	const rollout = "rollout: {stages: [{name: canary, repos: {include: [svc-1]}, wait: 1d}, {name: rest, approve: true}]}\n"
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Team).Install()
	acme.AddRepos("svc", 2)
	w.Policy(reportPolicy("enforce", "deletion") + rollout).Converge()
	staged := reportPolicy("enforce", "deletion", "non_fast_forward") + rollout
	s := w.Policy(staged).Serve()
	before := w.AwaitStage(2, "canary", stages.Waiting)
	w.ResetRequests()

	w.Policy(withAbout(staged, "ask: olive"))
	s.Reload()
	w.Await("the edit", func() bool {
		abouts, err := w.Store().Abouts(t.Context(), control.NewIndex(nil), acme.ID)
		return err == nil && abouts.Of("ruleset/main"+control.NextSuffix).Ask == "olive"
	})
	if after := w.AwaitStage(2, "canary", stages.Waiting); !after.StartedAt.Equal(before.StartedAt) {
		t.Errorf("the rollout went from %+v to %+v", before, after)
	}
	w.NoWrites()
}

func TestAnOrgsOwnRulesetHasItsAbout(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, repo, _ := delegateWorld(w, delegateCentral("report"))
	// The entry that takes a central name is ignored, and so is its severity.
	repo.Push(delegateFile(withAbout(reportRuleset("own", "creation"), "severity: critical"),
		withAbout(reportRuleset("main", "creation"), "severity: low")))
	w.AwaitFinding(acme, "acme ruleset/own", plan.Drifted)
	issue := reportAwait(w, repo, "open", "_critical_", "uses names of central")
	wantTextInOrder(t, issue.Body, "_critical_ · **`ruleset/own`**", "_high_ · **`ruleset/main`**")
}

func TestReviewOfANewSeverityShowsNoOldFinding(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	const head = "version: 1\norgs: [acme]\norganization: {two_factor_requirement_enabled: true"
	_, repo, _ := reviewWorld(w, head+"}\n")
	reviewPropose(repo, "calm", head+", blog: \"https://acme.example\", about: {severity: high}}\n")
	check := sourceAwaitCheck(w, repo, repo.Head("calm"), "success")
	wantText(t, check.Summary, "By severity: 1 high.", "high severity")
	const lowered = "the severity of `two_factor_requirement_enabled` goes from `critical` to `high`"
	wantText(t, check.Summary, lowered)
	wantNoText(t, strings.Replace(check.Summary, lowered, "", 1), "two_factor")
}
