package e2e

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

const threeRules = "rules: [{type: creation}, {type: deletion}, {type: required_signatures}]"

func ruleTypesOn(repo *simulator.Repo) (types []string) {
	for _, rule := range repo.RulesOn("main") {
		types = append(types, rule.Type)
	}
	slices.Sort(types)
	return slices.Compact(types)
}

func wantRuleTypes(t *testing.T, repo *simulator.Repo, want ...string) {
	t.Helper()
	if got := ruleTypesOn(repo); !slices.Equal(got, want) {
		t.Errorf("%s has the rules %q, want %q", repo.Name(), got, want)
	}
}

// wantDeletionRuleThroughout checks after each write by the App that every repository still has that rule.
func wantDeletionRuleThroughout(w *world, repos ...*simulator.Repo) {
	w.Configure(func(o *simulator.Options) {
		o.Observe = func(x simulator.Exchange) {
			for _, repo := range repos {
				if isWriteByApp(x.Request) && !slices.Contains(ruleTypesOn(repo), "deletion") {
					w.t.Errorf("%s left %s without the rule deletion", x.Request, repo.Name())
				}
			}
		}
	})
}

func waiveRule(w *world, repo, rule string) result {
	return w.Run("waive", "ruleset/main", "--repo", repo, "--rule", rule, "--for", "1h", "--because", "hotfix")
}

func TestWaiverLiftsOneRuleWithoutAGap(t *testing.T) {
	t.Parallel()
	for name, keys := range map[string]string{
		"by name":           "mode: manual",
		"by id":             "repos: {topics: [prod]}, allow_stricter: true",
		"by property":       "repos: {properties: {tier: [critical]}}",
		"in the repository": "mode: manual, level: repo",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w, _, api, web := rulesetWorld(t, simulator.Team)
			w.As("alice").Put("/orgs/acme/properties/schema/tier", `{"value_type": "string"}`)
			api.SetProperty("tier", "critical")
			web.SetProperty("tier", "critical")
			w.Policy(rulesetPolicy(threeRules+", "+keys, "unmanaged: {rulesets: delete}")).Converge()
			before := w.Snapshot()
			wantDeletionRuleThroughout(w, api, web)

			wantText(t, waiveRule(w, "web", "required_signatures").Want(0).Stdout, "W1 is in force")
			wantRuleTypes(t, web, "creation", "deletion")
			wantRuleTypes(t, api, "creation", "deletion", "required_signatures")
			w.InLine()

			w.Run("pause", "--for", "1h").Want(0)
			waiveRule(w, "api", "required_signatures").Want(0)
			waiveRule(w, "web", "creation").Want(0)
			wantRuleTypes(t, web, "deletion")
			wantRuleTypes(t, api, "creation", "deletion")

			w.Run("unwaive", "W1").Want(0)
			wantRuleTypes(t, web, "deletion", "required_signatures")
			w.Run("unwaive", "W3").Want(0)
			w.Run("unwaive", "W4").Want(0)
			wantRuleTypes(t, web, "creation", "deletion", "required_signatures")
			wantRuleTypes(t, api, "creation", "deletion", "required_signatures")
			if left := len(w.Snapshot()) - len(before); left != 0 {
				t.Errorf("the waivers left %d things behind: %v", left, before.Diff(w.Snapshot()))
			}
			w.InLine()
		})
	}
}

func TestRefusedStepOfARuleWaiverLeavesNoGap(t *testing.T) {
	t.Parallel()
	w, acme, _, web := rulesetWorld(t, simulator.Team)
	w.Policy(rulesetPolicy(threeRules)).Converge()
	wantDeletionRuleThroughout(w, web)
	var refusing atomic.Value
	w.Intercept(func(r simulator.Request) *simulator.Failure {
		if isWriteByApp(r) && r.Method == refusing.Load() {
			return &simulator.Failure{Status: 422}
		}
		return nil
	})

	refusing.Store("POST")
	wantText(t, waiveRule(w, "web", "creation").Stdout, "has not been lifted")
	wantRuleTypes(t, web, "creation", "deletion", "required_signatures")

	refusing.Store("")
	w.Run("unwaive", "W1").Want(0)
	waiveRule(w, "web", "required_signatures").Want(0)
	refusing.Store("PUT")
	wantText(t, w.Run("unwaive", "W2").Stdout, "has not been put back")
	wantRuleTypes(t, web, "creation", "deletion")

	refusing.Store("")
	w.Policy(noRulesetsPolicy).Configure(func(o *simulator.Options) { o.Observe = nil })
	w.Converge()
	if left := acme.Rulesets(); len(left) > 0 {
		t.Errorf("the ruleset has left the policy, and GitHub still has %v", left)
	}
}

func TestHandMadeRulesetWithTheNameOfARemainderIsLeftAlone(t *testing.T) {
	t.Parallel()
	w, acme, api, web := rulesetWorld(t, simulator.Team)
	w.Policy(rulesetPolicy(threeRules+", repos: {exclude: [api]}", "unmanaged: {rulesets: report}")).Converge()
	const name = "main (without creation)"
	waiveRule(w, "web", "creation").Want(0)
	var copied map[string]json.RawMessage
	must(t, json.Unmarshal(w.As("alice").Get(acme.Ruleset(name).Path).Body, &copied))
	w.Run("unwaive", "W1").Want(0)

	// It differs from a remainder only in its repository, which has no other protection.
	conditions := strings.Replace(string(copied["conditions"]), fmt.Sprint(web.ID), fmt.Sprint(api.ID), 1)
	w.As("alice").Post("/orgs/acme/rulesets",
		fmt.Sprintf(`{"name": %q, "enforcement": "active", "rules": %s, "conditions": %s}`, name, copied["rules"], conditions))
	w.Plan().WantChanges().WantFinding("acme ruleset/main", plan.Drifted, "left alone")
	wantText(t, waiveRule(w, "web", "creation").Stdout, "has not been lifted", "Rename or delete it")
	w.Run("unwaive", "W2")
	wantRuleTypes(t, api, "deletion", "required_signatures")
	wantRuleTypes(t, web, "creation", "deletion", "required_signatures")
}

func TestRemainderThatABackupDoesNotKnowIsDeleted(t *testing.T) {
	t.Parallel()
	w, acme, _, web := rulesetWorld(t, simulator.Team)
	w.Policy(rulesetPolicy(threeRules)).Converge()
	restore := w.Backup()
	wantDeletionRuleThroughout(w, web)
	waiveRule(w, "web", "creation").Want(0)
	restore()
	w.Converge()
	wantRuleTypes(t, web, "creation", "deletion", "required_signatures")
	if left := acme.Rulesets(); len(left) != 1 {
		t.Errorf("the org has %v", left)
	}
}

func TestRemainderThatAnUndoBringsBackIsDeletedAfterwards(t *testing.T) {
	t.Parallel()
	for name, isLost := range map[string]bool{"GitHub answers": false, "the answer is lost": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w, acme, _, _ := rulesetWorld(t, simulator.Team)
			w.Policy(rulesetPolicy(threeRules)).Converge()
			waiveRule(w, "web", "creation").Want(0)
			w.Policy(rulesetPolicy(threeRules + ", level: repo")).Apply()
			writes, err := w.Store().Writes(t.Context(), store.Filter{})
			must(t, err)
			i := slices.IndexFunc(writes, func(write store.Write) bool { return write.Change.Part == "the rules other than creation" })
			status := 0
			if isLost {
				status = 1
				w.Fail("POST /orgs/acme/rulesets", 1, simulator.Failure{Status: 502, AfterWrite: true})
			}
			w.Run("undo", writes[i].ID).Want(status)
			if back := acme.Rulesets(); len(back) != 1 {
				t.Fatalf("after the undo, the org has %v", back)
			}
			w.Run("unwaive", "W1").Want(0)
			w.Run("resume", "--org", "acme").Want(0)
			w.Converge()
			if left := acme.Rulesets(); len(left) != 0 {
				t.Errorf("the org has %v", left)
			}
		})
	}
}

func TestKeptRulesAreRepairedDuringARuleWaiver(t *testing.T) {
	t.Parallel()
	for level, name := range map[string]string{"org": "main (without creation)", "repo": "main"} {
		t.Run(level, func(t *testing.T) {
			t.Parallel()
			d := newDesk(newWorld(t), simulator.Team).start("mode: enforce\n" +
				`rulesets: [{name: main, conditions: {ref_name: {include: ["~ALL"]}}, level: ` + level + ", " + threeRules + "}]")
			th := d.thread(d.web)
			th.say("keeper", "/plumbline waive main rule update for 1h because x", "has no rule `update`", "creation, deletion")
			th.say("oncall", "/plumbline waive main rule `creation` for 1h because x", "W1 is in force", "The rule is lifted")
			wantRuleTypes(t, d.web, "deletion", "required_signatures")

			kept := func() simulator.Ruleset {
				if level == "org" {
					return d.acme.Ruleset(name)
				}
				return d.web.Ruleset(name)
			}
			isRepaired := func() bool {
				return slices.Equal(ruleTypesOn(d.web), []string{"deletion", "required_signatures"}) && kept().ID != 0
			}
			d.As("mallory").Put(kept().Path, `{"name": "mine", "rules": [{"type": "deletion"}]}`)
			d.Await("the edit to be repaired", isRepaired)
			d.Idle()
			d.As("mallory").Delete(kept().Path)
			d.Await("the ruleset to be made again", isRepaired)

			d.afterDowntime(func(x *store.Exception) { x.End = time.Now() })
			d.Await("the rule to be back", func() bool {
				return len(ruleTypesOn(d.web)) == 3 && len(d.acme.Rulesets())+len(d.web.Rulesets()) == 1
			})
		})
	}
}

func TestRuleWaiverFollowsThePolicy(t *testing.T) {
	t.Parallel()
	w, acme, api, web := rulesetWorld(t, simulator.Team)
	const unmanaged = "unmanaged: {rulesets: delete}"
	w.Policy(rulesetPolicy("rules: [{type: creation}, {type: deletion}]", unmanaged)).Converge()
	wantDeletionRuleThroughout(w, api, web)
	waiveRule(w, "web", "creation").Want(0)
	for _, step := range []struct {
		keys  string
		inOrg int
	}{
		{threeRules, 2},
		{threeRules + ", level: repo", 0},
		{threeRules + ", level: org", 2},
		{"rules: [{type: deletion}, {type: required_signatures}]", 1},
	} {
		w.Policy(rulesetPolicy(step.keys, unmanaged)).Converge()
		wantRuleTypes(t, web, "deletion", "required_signatures")
		if got := len(acme.Rulesets()); got != step.inOrg {
			t.Errorf("under %s the org has %d rulesets, want %d", step.keys, got, step.inOrg)
		}
	}
}

func TestExceptionStopsRepairsOfAnyControl(t *testing.T) {
	t.Parallel()
	w, _, _, web := rulesetWorld(t, simulator.Team)
	const tidy = noRulesetsPolicy + "repositories: [{name: tidy, settings: {has_wiki: false}}]\n"
	w.Policy(tidy).Converge()
	w.As("alice").Patch(web.Path(), `{"has_wiki": true}`)
	w.Policy(tidy + "exceptions: [{repo: acme/web, control: repository/tidy, until: 2999-01-01, because: the manual}]").Apply()
	w.InLine().WantFinding("acme/web repository/tidy", plan.Waived)
	if changes := w.Policy(tidy).Plan().Changes; len(changes) != 1 {
		t.Errorf("without the exception, the plan has %v", changes)
	}
	w.Converge()
}

func TestRuleThatCannotBeLifted(t *testing.T) {
	t.Parallel()
	w, _, _, _ := rulesetWorld(t, simulator.Team)
	w.Policy(rulesetPolicy(threeRules, "repositories: [{name: tidy, settings: {has_wiki: false}}]")).Converge()
	for want, args := range map[string][]string{
		"only from one repository": {"ruleset/main", "--rule", "creation"},
		"has no rules":             {"repository/tidy", "--repo", "web", "--rule", "creation"},
		"needs a rule's type":      {"ruleset/main", "--repo", "web", "--rule", ""},
	} {
		wantText(t, w.Run(append([]string{"waive", "--for", "1h", "--because", "x"}, args...)...).Stderr, want)
	}
}

func exceptionUntil(repo string, days int) string {
	return "exceptions: [{repo: acme/" + repo + ", control: ruleset/main, rule: creation, because: SEC-412, until: " +
		time.Now().UTC().AddDate(0, 0, days).Format(time.DateOnly) + "}]"
}

func TestExceptionInThePolicy(t *testing.T) {
	t.Parallel()
	atBothRulesetLevels(t, func(t *testing.T, w *world, at rulesetLevel) {
		rules := func() (count int) {
			repo := w.Org("acme").Repos()[0]
			return len(ruleTypesOn(repo))
		}
		keys := threeRules + ", level: " + at.name
		w.Policy(rulesetPolicy(keys)).Converge()
		before := w.Snapshot()

		w.Policy(rulesetPolicy(keys, exceptionUntil("web", 90)))
		if len(w.Plan().Changes) == 0 {
			t.Error("the plan does not show the exception")
		}
		w.Converge()
		w.InLine().WantFinding(at.target+" ruleset/main", plan.Waived)
		if rules() != 2 {
			t.Errorf("%d rules apply, want 2", rules())
		}
		wantText(t, w.Run("unwaive", "W1").Stderr, "take it out of the policy")
		wantText(t, w.Run("evidence").Stdout, "SEC-412", "only the rule creation, an exception in the policy")

		w.Policy(rulesetPolicy(keys, exceptionUntil("web", -1))).Converge()
		if rules() != 3 || len(w.Snapshot()) != len(before) {
			t.Errorf("after its end %d rules apply, and these differ: %v", rules(), before.Diff(w.Snapshot()))
		}
	})
}

func TestExceptionIsReviewedWarnsAndStaysWithItsRepository(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, repo, _ := reviewWorld(w, rulesetPolicy(threeRules))
	web, home := acme.AddRepo("legacy"), acme.AddRepo(".plumbline")
	w.Idle()
	review := func(branch, exceptions string) string {
		t.Helper()
		run := sourceAwaitCheck(w, repo, reviewPropose(repo, branch, rulesetPolicy(threeRules, exceptions)).Head(), "success")
		return run.Title + "\n" + run.Summary
	}
	wantText(t, review("new", exceptionUntil("legacy", 3)), "Look closely", "a new exception waives the rule `creation` in `legacy`")
	wantText(t, review("typo", exceptionUntil("legcy", 30)), "no repository of that name")
	wantRuleTypes(t, web, "creation", "deletion", "required_signatures")

	repo.Push(map[string]string{sourceFile: rulesetPolicy(threeRules, exceptionUntil("legacy", 3))})
	w.Await("the rule to be lifted", func() bool { return len(ruleTypesOn(web)) == 2 })
	w.Await("the report to warn", func() bool {
		return slices.ContainsFunc(home.Issues(), func(issue simulator.Issue) bool {
			return strings.Contains(issue.Body, "Exceptions that end within a week")
		})
	})
	wantText(t, review("longer", exceptionUntil("legacy", 30)), "Look closely", "instead of")
	wantNoText(t, review("shorter", exceptionUntil("legacy", 2)), "Look closely")

	web.Rename("older")
	newcomer := acme.AddRepo("legacy")
	w.Poll(acme)
	w.Idle()
	wantRuleTypes(t, web, "deletion", "required_signatures")
	wantRuleTypes(t, newcomer, "creation", "deletion", "required_signatures")
}
