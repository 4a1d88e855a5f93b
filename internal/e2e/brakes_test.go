package e2e

import (
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

const stopsEveryPush = "Stops every push and merge to the default branch"

func TestApplyOnAMergedPullLeavesWhatItDidNotShow(t *testing.T) {
	t.Parallel()
	for _, edited := range []string{"baseline", "other"} {
		t.Run(edited, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t)
			beta := w.AddOrg("beta", simulator.Team).Install()
			prod := simulator.RepoSpec{Topics: []string{"prod"}}
			leaver, report := beta.AddRepo("leaver", prod), beta.AddRepo(".plumbline")
			beta.AddRepo("api", prod)
			beta.AddRepo("web", prod)
			rules := map[string]string{"baseline": "deletion", "other": "deletion"}
			policy := func() string {
				return "version: 1\nmode: enforce\nadmins: [\"user:root\"]\norgs: [acme, beta]\n" +
					"limits: {max_changes: 1}\nrulesets:\n" +
					strings.Replace(reportRuleset("baseline", rules["baseline"]), "{name", "{repos: {topics: [prod]}, name", 1) +
					reportRuleset("other", rules["other"]) +
					strings.Replace(reportRuleset("asked", "creation"), "{name", "{mode: manual, name", 1)
			}
			w.AddUser("root")
			acme, repo, _ := reviewWorld(w, policy())
			acme.AddMember("root")
			w.As("alice").Put(leaver.Path()+"/topics", `{"names": []}`)
			reportAwait(w, report, "open", "left the selection")

			rules[edited] = "non_fast_forward"
			pull := reviewPropose(repo, "edit", policy())
			wantNoText(t, sourceAwaitCheck(w, repo, pull.Head(), "success").Summary, "left the selection", "ruleset/asked")
			sourceAwaitCheck(w, repo, pull.Merge(), "success")
			reportAwait(w, report, "open", "left the selection", "max_changes")
			w.Idle()

			th := thread{&desk{world: w}, repo, pull.Number}
			th.say("root", "/plumbline apply", "Applying in", "Not everything was applied",
				"leaver left the selection", "ruleset/asked")
			sourceAwaitRules(w, beta, edited, "non_fast_forward")
			w.Idle()
			wantProtectedBy(t, leaver, "baseline", "other")

			th.say("root", "/plumbline apply", "Applying in")
			w.Idle()
			wantProtectedBy(t, leaver, "asked", "other")
		})
	}
}

func TestAdditionsWaitOnlyInAnOrgThatWasManaged(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ rule, limits, hold string }{
		"blocks":    {"update", "max_changes: 1", "would stop every push and merge to the default branch of 2 repositories"},
		"additions": {"deletion", "max_additions: 1", "would newly bind 2 repositories"},
	} {
		for _, level := range []string{"org", "repo"} {
			t.Run(name+" at "+level, func(t *testing.T) {
				t.Parallel()
				w, acme, api, _ := rulesetWorld(t, simulator.Team)
				beta := w.AddOrg("beta", simulator.Team).Install()
				newcomer := beta.AddRepos("svc", 2)[0]
				w.Policy(noRulesetsPolicy).Converge()

				policy := rulesetPolicy("level: "+level+", rules: [{type: "+c.rule+"}]", "limits: {"+c.limits+"}")
				w.Policy(strings.Replace(policy, "[acme]", "[acme, beta]", 1))
				w.Run("plan", "--org", "acme").Want(2, c.hold)
				wantNoText(t, w.Run("plan", "--org", "beta").Want(2).Stdout, "Held")
				if level == "org" {
					w.Run("plan", "--org", "acme", "--all").Want(2, "Reaches 2 repositories. Gaining it: api, web.")
				}
				w.Serve()
				w.AwaitStatus(acme, plan.Held)
				w.Await("the new org's first rollout", func() bool { return len(newcomer.ProtectedBy("main")) > 0 })
				w.Idle()
				wantProtectedBy(t, api)

				w.Converge()
				wantProtectedBy(t, api, "main")
			})
		}
	}
}

func TestAlwaysHoldCreateCoversEveryKind(t *testing.T) {
	t.Parallel()
	w, acme, _, _ := rulesetWorld(t, simulator.Team)
	w.Set("SECRET_NPM", "hunter2").Policy(rulesetPolicy("level: repo", "limits: {always_hold: [create]}",
		`registries: [{name: npm, registry_type: npm_registry, url: "https://npm.acme.example", secret: NPM}]`,
		"properties: [{name: tier, value_type: string}]", "code_security: [{name: base, dependabot_alerts: enabled}]")).Serve()
	w.AwaitStatus(acme, plan.Held)
	w.Idle()
	w.NoWrites()

	w.Converge()
	fresh := acme.AddRepo("fresh")
	w.Await("a new repository's ruleset, which is no rollout", func() bool { return fresh.Ruleset("main").ID != 0 })
}

func TestReviewSaysWhatAChangeReaches(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	beta := w.AddOrg("beta", simulator.Team).Install()
	for _, name := range []string{"api", "web", "docs"} {
		beta.AddRepo(name)
	}
	policy := func(orgs, repos, more string) string {
		return "version: 1\nmode: enforce\norgs: " + orgs + "\nrulesets:\n" + more +
			strings.Replace(reportRuleset("main", "deletion"), "{name", "{repos: {include: "+repos+"}, name", 1)
	}
	_, repo, _ := reviewWorld(w, policy("[beta]", "[api, web]", ""))
	check := func(branch, policy string) simulator.CheckRun {
		return sourceAwaitCheck(w, repo, reviewPropose(repo, branch, policy).Head(), "success")
	}
	wantText(t, check("move", policy("[beta]", "[api, docs]", "")).Summary,
		"Reaches 2 repositories. Losing it: `beta/web`. Gaining it: `beta/docs`.")

	frozen := check("freeze", policy("[beta, newcomer]", "[api, web]", reportRuleset("freeze", "update")))
	wantText(t, frozen.Title, "Look closely")
	wantText(t, frozen.Summary, "`ruleset/freeze` in `beta`, `newcomer`: "+stopsEveryPush, "Reaches 3 repositories.")

	grown := check("grow", policy("[beta, newcomer]", "[api, web]", ""))
	wantText(t, grown.Title, "Adds newcomer")
	wantNoText(t, grown.Title, "No changes")
}

func TestReviewShowsARulesetThatCannotBeWritten(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	policy := func(mode, rule string) string {
		return rulesetPolicy("mode: " + mode + ", bypass_actors: [{team: release}], rules: [{type: " + rule + "}]")
	}
	_, repo, _ := reviewWorld(w, policy("report", "deletion"))
	run := sourceAwaitCheck(w, repo, reviewPropose(repo, "enforce", policy("enforce", "deletion")).Head(), "success")
	wantText(t, run.Title+run.Summary, "1 cannot be written", "`ruleset/main` in `acme`", "does not find the team")
	wantNoText(t, run.Title, "No changes", "newly")

	run = sourceAwaitCheck(w, repo, reviewPropose(repo, "reword", policy("report", "creation")).Head(), "success")
	wantNoText(t, run.Title, "cannot be written")
}
