package e2e

import (
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

func deskRules(mode, level, rules string) string {
	return "mode: " + mode + "\nlimits: {max_changes: 1}\nrulesets: [{name: main, level: " + level +
		`, conditions: {ref_name: {include: ["~DEFAULT_BRANCH"]}}, rules: [` + rules + "]}]\n"
}

func TestApplyInOneRepositoryOrTheOrg(t *testing.T) {
	t.Parallel()
	d := newDesk(newWorld(t), simulator.Team).start(deskRules("manual", "repo", "{type: deletion}"))
	th := d.thread(d.web)
	th.say("writer", "/plumbline plan", "ruleset/main")
	th.say("keeper", "/plumbline apply", "Made 1 change")
	if !d.protects(d.web) || d.protects(d.site) {
		t.Errorf("web is protected by %v, and site by %v", d.web.ProtectedBy("main"), d.site.ProtectedBy("main"))
	}
	th.say("keeper", "/plumbline apply", "nothing to apply")
	wantNoText(t, th.say("owner", "/plumbline apply org", "Made 2 changes"), "site")
	if !d.protects(d.site) {
		t.Error("site is not protected")
	}
	d.Run("history").Want(0, "apply by keeper", "apply by owner")
}

func TestApplyLeavesReportModeAndTheOrgAlone(t *testing.T) {
	t.Parallel()
	d := newDesk(newWorld(t), simulator.Team).start(deskRules("manual", "org", "{type: deletion}"))
	d.thread(d.web).say("keeper", "/plumbline apply", "nothing to apply", "The org itself has changes")
	d.amend(deskRules("report", "org", "{type: deletion}"))
	d.thread(d.report).say("admin", "/plumbline apply org", "nothing to apply", "only reports these changes")
	d.Idle()
	if d.acme.Ruleset("main").ID != 0 {
		t.Error("the ruleset was made")
	}
}

func TestApplyReleasesOnlyWhatWasShown(t *testing.T) {
	t.Parallel()
	for _, level := range []string{"org", "repo"} {
		t.Run(level, func(t *testing.T) {
			t.Parallel()
			// Without a report repository, only answers show plans.
			const noReport = "report: {repo: desk}\n"
			d := newDesk(newWorld(t), simulator.Team).start(noReport + deskRules("enforce", level, "{type: deletion}"))
			read := map[string]func(string) simulator.Ruleset{"org": d.acme.Ruleset, "repo": d.web.Ruleset}[level]
			wantRule := func(rule string) {
				t.Helper()
				d.Idle()
				if len(read("main").Rules) != 1 || read("main").Rules[0].Type != rule {
					t.Fatalf("the rules are %v, want %s", read("main").Rules, rule)
				}
			}
			d.amend(noReport + deskRules("enforce", level, "{type: creation}"))
			web := d.thread(d.web)
			web.say("owner", "/plumbline apply org", "Only the policy's admins may release")
			web.say("admin", "/plumbline apply")
			web.say("admin", "/plumbline apply org", "Nothing was applied", "report repository")
			wantRule("deletion")

			// An issue of the report repository, which takes no new ones, so that no report shows the next plan.
			d.Fail("POST /repos/acme/desk/issues", simulator.Always,
				simulator.Failure{Status: 403, Message: "Resource not accessible by integration"})
			th := d.thread(d.acme.AddRepo("desk"))
			d.Idle()
			th.say("admin", "/plumbline plan org", "creation")
			d.amend(noReport + deskRules("enforce", level, "{type: non_fast_forward}"))
			th.say("admin", "/plumbline apply org", "Nothing was applied", "non_fast_forward")
			wantRule("deletion")
			th.say("admin", "/plumbline apply org ruleset/main", "Made ")
			wantRule("non_fast_forward")
		})
	}
}

func TestApplyReleasesWhatTheReportShows(t *testing.T) {
	t.Parallel()
	d := newDesk(newWorld(t), simulator.Team).start(deskRules("enforce", "repo", "{type: deletion}"))
	d.amend(deskRules("enforce", "repo", "{type: creation}"))
	issue := d.reportIssue()
	d.Await("the report to show the hold", func() bool { return strings.Contains(d.report.Issue(issue.number).Body, "max_changes") })
	d.Idle()
	issue.say("admin", "/plumbline apply org", "Made 3 changes")
}

func TestOnlyAdminsReleaseARepositorysHold(t *testing.T) {
	t.Parallel()
	d := newDesk(newWorld(t), simulator.Team)
	d.As("owner").Put(d.web.Path()+"/actions/oidc/customization/sub", `{"use_default": false, "include_claim_keys": ["actor"]}`)
	d.start("mode: enforce\noidc: {include_claim_keys: [repo, context]}\n")
	th := d.thread(d.web)
	th.say("keeper", "/plumbline plan", "held")
	th.say("keeper", "/plumbline apply", "Nothing was applied", "Only the policy's admins")
	th.say("admin", "/plumbline apply oidc", "Made 1 change")
	if keys := d.web.SubjectKeys(); len(keys) != 2 {
		t.Errorf("the keys are %v", keys)
	}
}

func TestApplyOnTheMergedPolicyReachesEveryOrg(t *testing.T) {
	t.Parallel()
	d := newDesk(newWorld(t).Set("POLICY", "github:acme/rules"), simulator.Team)
	eu, lab := d.AddOrg("eu", simulator.Team).Install().AddOwner("owner"), d.AddOrg("lab", simulator.Team).Install()
	eu.AddRepos("shop", 2)
	lab.AddRepos("test", 2)
	rules := d.acme.AddRepo("rules").AddCollaborator("keeper", "admin")
	files := func(rule string) map[string]string {
		return map[string]string{"plumbline.yml": "version: 1\norgs: [acme, eu, lab]\nreport: {repo: none}\n" +
			deskRules("enforce", "org", "{type: "+rule+"}") +
			"organization: {mode: report, two_factor_requirement_enabled: true, default_repository_permission: none}\n"}
	}
	rulesOf := func() (types []string) {
		for _, org := range []*simulator.Org{d.acme, eu, lab} {
			for _, rule := range org.Ruleset("main").Rules {
				types = append(types, rule.Type)
			}
		}
		return types
	}
	merge := func(rule string) thread {
		rules.Commit(simulator.Commit{Branch: rule, Files: files(rule)})
		pull := rules.OpenPull(simulator.PullSpec{Branch: rule})
		pull.Merge()
		d.Idle()
		return thread{d, rules, pull.Number}
	}
	rules.Push(files("deletion"))
	d.Serve()
	d.Await("the baseline", func() bool { return len(rulesOf()) == 3 })
	superseded, latest := merge("update"), merge("creation")

	superseded.say("owner", "/plumbline apply", "not the one that this pull request left")
	latest.say("keeper", "/plumbline apply", "Only the policy's admins may apply the policy in every org")
	shown := latest.say("owner", "/plumbline apply", "Nothing was applied in 2 orgs", "creation")
	wantNoText(t, shown, "two_factor", "default_repository_permission")
	d.Idle()
	if slices.Contains(rulesOf(), "creation") {
		t.Fatal("a plan was applied before it was shown")
	}
	latest.say("owner", "/plumbline apply", "Applying in 2 orgs", "Nothing was applied in 1 org")
	d.Idle()
	if !slices.Equal(rulesOf(), []string{"creation", "creation", "deletion"}) {
		t.Errorf("the rules are %v, want the new one only where the author is an owner", rulesOf())
	}
}

func TestSlowPlanHoldsUpNothing(t *testing.T) {
	t.Parallel()
	d := newDesk(newWorld(t).Set("POLL", "200ms"), simulator.Team)
	d.start("mode: enforce\noidc: {include_claim_keys: [repo, context]}\n" + deskRuleset)
	reached, proceed := make(chan struct{}), make(chan struct{})
	var once sync.Once
	stop := d.Intercept(func(r simulator.Request) *simulator.Failure {
		if r.Matches("GET /repos/acme/site/actions/oidc/*") {
			once.Do(func() { close(reached) })
			<-proceed
		}
		return nil
	})
	defer stop()
	release := sync.OnceFunc(func() { close(proceed) })
	defer release()
	slow := d.thread(d.report)
	const plans = 6 // more than run at once
	for range plans {
		d.report.Comment(slow.number, "owner", "/plumbline plan org")
	}
	<-reached

	d.As("mallory").Put(d.acme.Ruleset("main").Path, `{"enforcement":"disabled"}`)
	d.As("mallory").Put("/orgs/acme/actions/oidc/customization/sub", `{"include_claim_keys": ["repo"]}`)
	d.Await("the repairs, by webhook and by poll", func() bool { return d.isActive() && len(d.acme.OIDC().Keys) == 2 })
	slow.say("admin", "/plumbline pause", "paused until")
	release()
	wantText(t, slow.awaitAnswer(1+plans), "plan org")
}

func TestUndo(t *testing.T) {
	t.Parallel()
	onBothDatabases(t, func(t *testing.T, w *world) {
		d := newDesk(w, simulator.Team).start("mode: enforce\n" + deskRuleset)
		th := d.thread(d.report)
		d.tamper()
		th.say("admin", "/plumbline undo "+d.lastChange(), "is undone", "disabled")
		d.Idle()
		if d.isActive() {
			t.Fatal("the undone repair was made again")
		}
		d.Run("history").Want(0, "undo by admin")
		th.say("admin", "/plumbline resume", "Resumed")
		d.Await("the repair", d.isActive)

		d.Idle()
		th.say("admin", "/plumbline undo "+d.lastChange(), "is undone")
		d.amend("mode: enforce\n" + strings.Replace(deskRuleset, "deletion", "creation", 1))
		d.Await("a new policy to end the pause", d.isActive)
		wantText(t, th.awaitAnswer(4), "has ended with a new policy")

		d.amend("mode: enforce\n")
		d.Await("the deletion", func() bool { return d.acme.Ruleset("main").ID == 0 })
		th.say("admin", "/plumbline undo "+d.lastChange(), "is undone")
		d.Idle()
		if !d.isActive() {
			t.Error("the deleted ruleset is not back")
		}
	})
}

func TestUndoInARepositoryPausesOnlyThere(t *testing.T) {
	t.Parallel()
	d := newDesk(newWorld(t), simulator.Team).start(deskRules("enforce", "repo", "{type: deletion}"))
	fresh := d.acme.AddRepo("fresh")
	d.Await("the ruleset", func() bool { return d.protects(fresh) })
	d.Idle()
	wantNoText(t, d.thread(d.web).say("admin", "/plumbline undo "+d.lastChange(), "is undone"), "fresh")
	d.As("mallory").Delete(d.web.Ruleset("main").Path)
	d.Idle()
	if d.protects(fresh) || !d.protects(d.web) {
		t.Errorf("fresh is protected by %v, and web by %v", fresh.ProtectedBy("main"), d.web.ProtectedBy("main"))
	}
}

func TestUndoRefusals(t *testing.T) {
	t.Parallel()
	const registry = `registries: [{name: npm, registry_type: npm_registry, url: "https://npm.acme.example", secret: NPM}]` + "\n"
	d := newDesk(newWorld(t).Set("SECRET_NPM", "hunter2"), simulator.Team).start("mode: enforce\n" + registry)
	th := d.thread(d.report)
	th.say("admin", "/plumbline undo "+d.lastChange(), "a secret's old value cannot be read")
	th.say("admin", "/plumbline undo C9999", "There is no change C9999")

	d.amend("mode: enforce\n" + registry + deskRuleset)
	d.Fail("DELETE /orgs/acme/rulesets/*", 1, simulator.Failure{Status: 422, Message: "Not today"})
	th.say("admin", "/plumbline undo "+d.lastChange(), "GitHub refused", "Not today")
	d.tamper()
	if !d.isActive() {
		t.Error("a refused undo left its control paused")
	}
}
