package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

// reviewWorld serves a policy from a repository, and waits until the server has nothing left to do.
func reviewWorld(w *world, policy string, spec ...simulator.RepoSpec) (*simulator.Org, *simulator.Repo, *server) {
	acme, repo := sourceRepo(w, policy, spec...)
	s := w.Serve()
	sourceAwaitCheck(w, repo, repo.Head("main"), "success")
	w.Idle()
	w.ResetRequests()
	return acme, repo, s
}

func reviewPropose(repo *simulator.Repo, branch, policy string) *simulator.Pull {
	repo.Commit(simulator.Commit{Branch: branch, Files: map[string]string{sourceFile: policy}})
	return repo.OpenPull(simulator.PullSpec{Branch: branch})
}

func reviewWantOnlyChecks(w *world) {
	w.t.Helper()
	for _, write := range w.Writes() {
		if !write.Matches("* /repos/acme/policy/check-runs*") {
			w.t.Errorf("the review wrote %v", write)
		}
	}
}

// reviewStall makes the next read of beta's rulesets wait until release is called.
func reviewStall(w *world) (awaitStall, release func()) {
	var stalled atomic.Bool
	released := make(chan struct{})
	w.Intercept(func(r simulator.Request) *simulator.Failure {
		if r.Matches("GET /orgs/beta/rulesets*") && stalled.CompareAndSwap(false, true) {
			<-released
		}
		return nil
	})
	release = sync.OnceFunc(func() { close(released) })
	w.t.Cleanup(release)
	return func() { w.Await("the preview to stall", stalled.Load) }, release
}

func reviewInTwoOrgs(rule string) string {
	return strings.Replace(reportPolicy("enforce", rule), "[acme]", "[acme, beta]", 1)
}

func TestReviewShowsWhatMergingChanges(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Set("SECRET_NPM", "hunter2")
	beta := w.AddOrg("beta", simulator.Team).Install()
	beta.AddRepos("svc", 3)
	w.AddOrg("newcomer", simulator.Team).Install()
	policy := func(orgs, claims, host, more string, rules ...string) string {
		return "version: 1\nmode: enforce\norgs: " + orgs + "\nlimits: {max_changes: 2}\noidc: {include_claim_keys: " + claims + "}\n" +
			"registries: [{name: npm, registry_type: npm_registry, url: \"https://" + host + "\", secret: NPM}]\nrulesets:\n" +
			reportRuleset("main", rules...) +
			strings.Replace(reportRuleset("drifting", "update"), "{name", "{mode: report, name", 1) + more
	}
	_, repo, _ := reviewWorld(w, policy("[acme, beta]", "[repo, context]", "npm.acme.example", "", "deletion", "non_fast_forward"))

	more := reportRuleset(reportHostile, "creation") + "waivers: {max: 90d}\n"
	pull := reviewPropose(repo, "loosen", policy("[acme, beta, newcomer]", "[repo, context, job_workflow_ref]", "npm.other.example",
		more, "deletion"))
	run := sourceAwaitCheck(w, repo, pull.Head(), "success")
	wantText(t, run.Title, "Look closely", "in 2 orgs", "held", "OIDC subject")
	wantText(t, run.Summary, "the rule non_fast_forward is removed", "`limits.max_changes` is 2", "job_workflow_ref", "`beta/svc-",
		"npm.other.example",
		"`registry/npm` in `newcomer`: Sends the secret `NPM`", "`orgs` in `newcomer`", "waivers and pauses may last longer",
		"<img src=x>")
	wantText(t, run.Summary, "`oidc` in `beta` · _held_ · high severity\n\nReaches 3 repositories.",
		"`beta` · _held_ · medium severity\n\nReaches 4 repositories.")
	wantNoText(t, run.Summary, "drifting", "hunter2")
	reportWantInert(t, "# "+run.Title+"\n"+run.Summary)
	reviewWantOnlyChecks(w)
	if requests := w.Requests("/orgs/newcomer*"); len(requests) > 0 {
		t.Errorf("an org that only the pull request names was read: %v", requests)
	}

	repo.RerunCheck(run.ID)
	w.Await("a second check", func() bool { return len(repo.CheckRuns(pull.Head())) == 2 })
	wantText(t, sourceAwaitCheck(w, repo, pull.Head(), "success").Summary, run.Summary)
	reviewWantOnlyChecks(w)
}

func TestReviewOfModesAndDrift(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, repo, _ := reviewWorld(w, reportPolicy("manual", "deletion"))
	summary := func(branch, policy string) string {
		t.Helper()
		run := sourceAwaitCheck(w, repo, reviewPropose(repo, branch, policy).Head(), "success")
		return run.Title + "\n" + run.Summary
	}
	wantText(t, summary("enforce", reportPolicy("enforce", "deletion")), "1 change in 1 org", "**Create** `ruleset/main`")
	wantText(t, summary("report", reportPolicy("report", "deletion")), "Look closely", "No changes", "from `manual` to `report`")
	wantText(t, summary("leave", strings.Replace(reportPolicy("manual", "deletion"), "[acme]", "[beta]", 1)), "no longer managed")

	w.ResetRequests()
	wantText(t, summary("comment", "# Why.\n"+reportPolicy("manual", "deletion")), "No changes")
	if requests := w.Requests("/orgs/*"); len(requests) > 0 {
		t.Errorf("a comment in the policy had the org read: %v", requests)
	}

	w.Apply()
	w.As("mallory").Put(acme.Ruleset("main").Path, `{"enforcement":"disabled"}`)
	added := summary("add", reportPolicy("manual", "deletion", "creation"))
	wantText(t, added, "rules.creation")
	wantNoText(t, added, "disabled")
	fitted := strings.Replace(reportPolicy("manual", "deletion"), "{name", "{enforcement: disabled, name", 1)
	wantText(t, summary("fit", fitted), "Look closely · No changes", "from active to disabled")
	reworded := strings.Replace(reportPolicy("manual", "deletion"), "{name", "{allow_stricter: true, name", 1)
	wantText(t, summary("reword", reworded), "No changes", "does not ask for less")
	misspelt := strings.Replace(reportPolicy("manual", "deletion"), "{name", "{bypass_actors: [{team: nosuch}], name", 1)
	wantText(t, summary("misspelt", misspelt), "No changes on GitHub · 1 newly drifted\n", "nosuch")
}

func TestReviewWarnsOfWhatWeakensWithoutAWrite(t *testing.T) {
	t.Parallel()
	const head = "version: 1\norgs: [acme]\n"
	const strict = head + `apps: {allow: [renovate]}
credentials: {deny_scopes: [repo, "admin:org"]}
attestations: {signer_workflow: acme/ci/.github/workflows/release.yml}
repositories: [{name: tidy, settings: {has_wiki: false, visibility: [private]}}]
audit: {alerts: [{name: public, query: "action:repo.access"}]}
`
	const loose = head + `apps: {allow: [renovate, "*"]}
credentials: {deny_scopes: [repo], except: [mallory]}
attestations: {repos: {include: [web]}}
repositories: [{name: tidy, repos: {exclude: [web]}, settings: {visibility: [private, public]}}]
report: {repo: everyone}
`
	w := newWorld(t)
	_, repo, _ := reviewWorld(w, strict)
	run := sourceAwaitCheck(w, repo, reviewPropose(repo, "loosen", loose).Head(), "success")
	wantText(t, run.Title, "Look closely")
	wantText(t, run.Summary, "`allow`", "`deny_scopes`", "`except`", "`repos.include`", "`signer_workflow`", "`repos.exclude`",
		"`has_wiki`", "`visibility`",
		"no longer archived", "`audit.alerts`", "`report.repo`")
	tighter := strings.NewReplacer("[renovate]", "[]", "[repo, ", "[gist, repo, ", "attestations: {", "attestations: {grace: 1m, ").
		Replace(strict)
	wantNoText(t, sourceAwaitCheck(w, repo, reviewPropose(repo, "tighten", tighter).Head(), "success").Title, "Look closely")
}

func TestReviewWarnsOfLooserValuesThatNeedNoWrite(t *testing.T) {
	t.Parallel()
	policy := func(values ...any) string {
		return fmt.Sprintf(`version: 1
mode: enforce
orgs: [acme]
organization: {two_factor_requirement_enabled: %v, members_can_delete_repositories: %v}
apps: {deny_permissions: {administration: %v}}
credentials: {max_unused: %v}
rulesets: [{name: main, level: repo, repos: {exclude: [%v]}, conditions: {ref_name: {include: ["~ALL"]}},
    rules: [{type: deletion}]}]
checks: [{name: named, expr: '%v'}]
`, values...)
	}
	const named = `repo.name != ""`
	strict := policy(true, false, "read", "90d", "old", named)
	w := newWorld(t)
	_, repo, _ := reviewWorld(w, strict)
	run := sourceAwaitCheck(w, repo, reviewPropose(repo, "loosen", policy(false, true, "write", "100d", "old, new", "true")).
		Head(), "success")
	wantText(t, run.Title, "Look closely")
	wantText(t, run.Summary, "`two_factor_requirement_enabled`", "`members_can_delete_repositories`",
		"`deny_permissions.administration`",
		"`max_unused`", "`repos.exclude`", "`expr`")
	repo.Push(map[string]string{sourceFile: policy(false, true, "write", "100d", "old, new", named)})
	w.Idle()
	wantNoText(t, sourceAwaitCheck(w, repo, reviewPropose(repo, "tighten", strict).Head(), "success").Title, "Look closely")
}

func TestReviewWarnsOfALooserRulesetThatIsNotOnGitHubYet(t *testing.T) {
	t.Parallel()
	strict := reportPolicy("report", "deletion", "non_fast_forward",
		"pull_request, parameters: {required_approving_review_count: 2}")
	loose := strings.Replace(reportPolicy("report", "deletion", "pull_request"), "{name",
		"{enforcement: disabled, bypass_actors: [{role: write}, {app: dependabot}], name", 1)
	w := newWorld(t)
	_, repo, _ := reviewWorld(w, strict)
	run := sourceAwaitCheck(w, repo, reviewPropose(repo, "loosen", loose).Head(), "success")
	wantText(t, run.Title, "Look closely")
	wantText(t, run.Summary, "from active to disabled", "role write may bypass", "app dependabot may bypass", "forward is removed",
		"count is looser")
	repo.Push(map[string]string{sourceFile: loose})
	w.Idle()
	wantNoText(t, sourceAwaitCheck(w, repo, reviewPropose(repo, "tighten", strict).Head(), "success").Title, "Look closely")
}

func TestReviewValidates(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	valid := reportPolicy("enforce", "deletion")
	_, repo, _ := reviewWorld(w, valid)

	broken := reviewPropose(repo, "broken", valid+fmt.Sprintf("%q: 1\n", reportHostile))
	run := sourceAwaitCheck(w, repo, broken.Head(), "failure")
	if notes := run.Annotations; len(notes) != 1 || notes[0].Path != sourceFile || notes[0].StartLine != 6 ||
		notes[0].Level != "failure" {
		t.Errorf("want one failure on line 6 of %s, got %+v", sourceFile, notes)
	}
	reportWantInert(t, run.Summary)
	var many strings.Builder
	for i := range 400 {
		fmt.Fprintf(&many, "key%d: 1\n", i)
	}
	flooded := repo.Commit(simulator.Commit{Branch: "broken", Files: map[string]string{sourceFile: valid + many.String()}})
	wantText(t, sourceAwaitCheck(w, repo, flooded, "failure").Summary, "more did not fit")

	readme := repo.Commit(simulator.Commit{Branch: "readme", Files: map[string]string{"baseline/README.md": "More."}})
	repo.OpenPull(simulator.PullSpec{Branch: "readme"})
	wantText(t, sourceAwaitCheck(w, repo, readme, "success").Title, "not touched")

	twin := repo.Commit(simulator.Commit{Branch: "twin", Files: map[string]string{"baseline/plumbline.yaml": valid}})
	repo.OpenPull(simulator.PullSpec{Branch: "twin", Base: "readme"})
	w.Idle()
	if runs := repo.CheckRuns(twin); len(runs) > 0 {
		t.Errorf("a pull request for another branch got %+v", runs)
	}
	repo.OpenPull(simulator.PullSpec{Branch: "twin"})
	wantText(t, sourceAwaitCheck(w, repo, twin, "failure").Summary, "keep one of the two")

	fork := repo.Fork(w.AddPersonalAccount("mallory"))
	forked := fork.Commit(simulator.Commit{Branch: "probe",
		Files: map[string]string{sourceFile: reportPolicy("enforce", "creation")}})
	repo.OpenPull(simulator.PullSpec{Branch: "probe", Fork: fork, By: "mallory"})
	wantText(t, sourceAwaitCheck(w, repo, forked, "success").Summary, "comes from a fork")
	if requests := w.Requests("/orgs/*"); len(requests) > 0 {
		t.Errorf("validation read the org: %v", requests)
	}
	reviewWantOnlyChecks(w)

	late := repo.Commit(simulator.Commit{Branch: "late", Files: map[string]string{sourceFile: reportPolicy("enforce", "creation")}})
	repo.Push(map[string]string{sourceFile: reportPolicy("enforce", "update")})
	repo.OpenPull(simulator.PullSpec{Branch: "late"})
	wantText(t, sourceAwaitCheck(w, repo, late, "neutral").Summary, "conflicts")
}

func TestReviewInAPublicRepositoryOnlyValidates(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	_, repo, _ := reviewWorld(w, reportPolicy("enforce", "deletion"), simulator.RepoSpec{Visibility: "public"})
	run := sourceAwaitCheck(w, repo, reviewPropose(repo, "change", reportPolicy("enforce", "creation")).Head(), "success")
	wantText(t, run.Summary, "this repository is public")
	if requests := w.Requests("/orgs/*"); len(requests) > 0 {
		t.Errorf("validation read the org: %v", requests)
	}
}

func TestReviewAlwaysCompletes(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.AddOrg("beta", simulator.Team).Install()
	_, repo, _ := reviewWorld(w, reviewInTwoOrgs("deletion"))
	under := func(branch, pattern string, times int, failure simulator.Failure, conclusion string, parts ...string) {
		t.Helper()
		defer w.Fail(pattern, times, failure)()
		head := reviewPropose(repo, branch, reviewInTwoOrgs("creation")).Head()
		wantText(t, sourceAwaitCheck(w, repo, head, conclusion).Summary, parts...)
		if runs := repo.CheckRuns(head); len(runs) != 1 {
			t.Errorf("%s: want one check, got %+v", branch, runs)
		}
	}
	under("lost", "POST */check-runs", 1, simulator.Failure{AfterWrite: true, Status: http.StatusBadGateway}, "success",
		"`acme`, `beta`")
	under("wait", "PATCH */check-runs/*", 1, simulator.Failure{PrimaryLimit: true, RetryAfter: time.Second}, "success",
		"`acme`, `beta`")
	under("unreadable", "GET */git/blobs/*", simulator.Always, simulator.Failure{Status: http.StatusNotFound}, "failure", "Re-run")
	under("forbidden", "GET /orgs/beta/rulesets*", simulator.Always, simulator.Failure{Status: http.StatusForbidden}, "neutral",
		"**Unknown** `ruleset/main` in `beta`")
	under("limited", "GET /orgs/beta/rulesets*", 1, simulator.Failure{PrimaryLimit: true, RetryAfter: time.Hour}, "neutral",
		"rate limit", "`ruleset/main` in `acme`")
}

func TestReviewHoldsUpNothing(t *testing.T) {
	t.Parallel()
	onBothDatabases(t, func(t *testing.T, w *world) {
		beta := w.AddOrg("beta", simulator.Team).Install()
		acme, repo, _ := reviewWorld(w, reviewInTwoOrgs("deletion"))
		awaitStall, _ := reviewStall(w)
		pull := reviewPropose(repo, "slow", reviewInTwoOrgs("creation"))
		first := pull.Head()
		awaitStall()

		w.As("mallory").Delete(acme.Ruleset("main").Path)
		sourceAwaitRules(w, acme, "main", "deletion")
		sourceAwaitCheck(w, repo, repo.Push(map[string]string{"README.md": "More."}), "success")
		if status := repo.CheckRuns(first)[0].Status; status != "in_progress" {
			t.Errorf("the stalled check is %s", status)
		}

		second := repo.Commit(simulator.Commit{Branch: "slow", Files: map[string]string{sourceFile: reviewInTwoOrgs("update")}})
		sourceAwaitCheck(w, repo, first, "cancelled")
		wantText(t, sourceAwaitCheck(w, repo, second, "success").Summary, "rules.update")
		pull.Merge()
		sourceAwaitRules(w, beta, "main", "update")
	})
}

func TestReviewSurvivesItsServer(t *testing.T) {
	t.Parallel()
	for name, end := range map[string]func(*server){"stop": (*server).Stop, "kill": (*server).Kill} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t)
			w.AddOrg("beta", simulator.Team).Install()
			_, repo, s := reviewWorld(w, reviewInTwoOrgs("deletion"))
			awaitStall, release := reviewStall(w)
			head := reviewPropose(repo, "slow", reviewInTwoOrgs("creation")).Head()
			awaitStall()
			end(s)
			release()
			if name == "kill" {
				// A server that is killed cannot hand the review back, so its lease has to run out.
				w.TimePasses(time.Minute)
			}
			w.Serve()
			wantText(t, sourceAwaitCheck(w, repo, head, "success").Title, "2 changes in 2 orgs")
			if runs := repo.CheckRuns(head); len(runs) != 1 {
				t.Errorf("want one check, got %+v", runs)
			}
		})
	}
}

func TestReviewWorkflowUnderFaults(t *testing.T) {
	t.Parallel()
	w := newWorld(t, simulator.Options{Faults: simulator.MixedFaults(0.1), Seed: 4}).Set("POLL", "500ms")
	acme, repo := sourceRepo(w, reportPolicy("report", "deletion"))
	home := acme.AddRepo(".plumbline")
	w.Serve()
	reportAwait(w, home, "open", "1 drifted")
	pull := reviewPropose(repo, "enforce", reportPolicy("enforce", "creation"))
	w.Await("every check to complete, and one to pass", func() bool {
		runs := repo.CheckRuns(pull.Head())
		return !slices.ContainsFunc(runs, func(run simulator.CheckRun) bool { return run.Status != "completed" }) &&
			slices.ContainsFunc(runs, func(run simulator.CheckRun) bool { return strings.Contains(run.Summary, "The policy is valid") })
	})
	if made := acme.Rulesets(); len(made) > 0 {
		t.Errorf("before the merge there is %+v", made)
	}
	sourceAwaitCheck(w, repo, pull.Merge(), "success")
	sourceAwaitRules(w, acme, "main", "creation")
	reportAwait(w, home, "closed", "Nothing to do")
}

func TestReviewRunsAgainWithItsSuite(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	_, repo, _ := reviewWorld(w, reportPolicy("enforce", "deletion"))
	files := map[string]string{sourceFile: reportPolicy("enforce", "update")}
	fork := repo.Fork(w.AddPersonalAccount("mallory"))
	forked := fork.Commit(simulator.Commit{Branch: "probe", Files: files})
	repo.OpenPull(simulator.PullSpec{Branch: "probe", Fork: fork, By: "mallory"})
	for _, commit := range []string{reviewPropose(repo, "change", reportPolicy("enforce", "creation")).Head(),
		repo.Head("main"), forked} {
		first := sourceAwaitCheck(w, repo, commit, "success")
		w.Idle()
		repo.RerunSuite(commit)
		w.Await("a second check", func() bool { return len(repo.CheckRuns(commit)) == 2 })
		wantText(t, sourceAwaitCheck(w, repo, commit, "success").Summary, first.Summary)
	}
}

func TestReviewOfAMergeQueue(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	_, repo, _ := reviewWorld(w, reportPolicy("enforce", "deletion"))
	for i, c := range []struct{ file, text, conclusion, title string }{
		{sourceFile, reportPolicy("enforce", "creation"), "success", "The policy is valid"},
		{sourceFile, reportPolicy("enforce", "deletion") + "mode: report\n", "failure", "1 error"},
		{"README.md", "Hello.", "success", "not touched"},
	} {
		commit := repo.Commit(simulator.Commit{Branch: fmt.Sprintf("gh-readonly-queue/main/pr-%d", i),
			Files: map[string]string{c.file: c.text}})
		wantText(t, sourceAwaitCheck(w, repo, commit, c.conclusion).Title, c.title)
	}
	w.Idle()
	reviewWantOnlyChecks(w)
}
