package e2e

import (
	"net/http"
	"slices"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

func TestRulesetLevelFollowsThePlan(t *testing.T) {
	t.Parallel()
	w, acme, _, web := rulesetWorld(t, simulator.Free)
	site := acme.AddRepo("site", simulator.RepoSpec{Visibility: simulator.Public})
	w.Policy(rulesetPolicy("level: org")).InLine().WantFinding("acme ruleset/main", plan.Unsupported)

	w.Policy(rulesetPolicy("")).Converge().WantChanges("create acme/site ruleset/main").
		WantFinding("acme/web ruleset/main", plan.Unsupported)

	acme.SetPlan(simulator.Team)
	w.Converge().WantChanges("create acme ruleset/main", "delete acme/site ruleset/main")
	wantProtectedBy(t, web, "main")

	id := acme.Ruleset("main").ID
	acme.SetPlan(simulator.Free)
	w.Apply()
	if site.Ruleset("main").ID == 0 {
		t.Error("after the downgrade, the public repository has no ruleset")
	}
	acme.SetPlan(simulator.Team)
	w.Converge().WantChanges("delete acme/site ruleset/main")
	if acme.Ruleset("main").ID != id {
		t.Errorf("the org's ruleset was not taken up again: %+v", acme.Rulesets())
	}
}

func TestRulesetThatThePlanRefusesIsUnsupported(t *testing.T) {
	t.Parallel()
	for name, keys := range map[string]string{
		"evaluate": "enforcement: evaluate",
		"patterns": "rules: [{type: commit_message_pattern, parameters: {operator: contains, pattern: x}}]",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w, acme, _, _ := rulesetWorld(t, simulator.Team)
			w.Policy(rulesetPolicy(keys)).Apply().WantFinding("acme ruleset/main", plan.Unsupported, "Enterprise").Want(0)
			w.InLine().WantFinding("acme ruleset/main", plan.Unsupported, "Enterprise")
			if len(acme.Rulesets()) > 0 {
				t.Errorf("written in its place: %+v", acme.Rulesets())
			}
		})
	}
}

func TestApplySaysWhyAChangeTurnedOutUnsupported(t *testing.T) {
	t.Parallel()
	w, _, _, _ := rulesetWorld(t, simulator.Team)
	applied := w.Policy(rulesetPolicy("enforcement: evaluate")).Run("apply", "--yes").Want(0)
	wantText(t, applied.Stdout, "Not in line:", "needs GitHub Enterprise", "1 finding left")
}

func TestRulesetMovesBetweenLevelsWithoutAGap(t *testing.T) {
	t.Parallel()
	w, acme, api, web := rulesetWorld(t, simulator.Team)
	w.Policy(rulesetPolicy("level: org")).Converge()
	w.Intercept(func(r simulator.Request) *simulator.Failure {
		if len(api.ProtectedBy("main")) == 0 || len(web.ProtectedBy("main")) == 0 {
			t.Errorf("a repository is unprotected before %s", r)
		}
		return nil
	})
	refusal := simulator.Failure{Status: http.StatusUnprocessableEntity, Message: "Not today"}

	stop := w.Fail("POST /repos/acme/web/rulesets", simulator.Always, refusal)
	w.Policy(rulesetPolicy("level: repo")).Apply()
	stop()
	w.Converge().WantChanges("create acme/web ruleset/main", "delete acme ruleset/main")

	stop = w.Fail("POST /orgs/acme/rulesets", simulator.Always, refusal)
	w.Policy(rulesetPolicy("level: auto")).Apply()
	stop()
	w.Converge().WantChanges("create acme ruleset/main", "delete acme/api ruleset/main", "delete acme/web ruleset/main")

	w.ResetRequests()
	w.Fail("GET /orgs/acme/rulesets*", simulator.Always,
		simulator.Failure{Status: http.StatusForbidden, Message: "Resource not accessible by integration"})
	w.Apply().WantChanges().WantFinding("acme ruleset/main", plan.Unknown)
	w.NoWrites()
	if len(acme.Rulesets()) != 1 {
		t.Errorf("the org has %+v", acme.Rulesets())
	}
}

func TestRulesetIgnoresAnInheritedOneOfTheSameName(t *testing.T) {
	t.Parallel()
	w, acme, api, web := rulesetWorld(t, simulator.Team)
	addRulesetByHand(w, "/orgs/acme", "main")
	legacy := acme.AddRepo("web-legacy")
	api.SetArchived(true)
	w.Policy(rulesetPolicy("level: repo, repos: {include: [WEB, api]}")).Converge().WantChanges("create acme/web ruleset/main")
	wantProtectedBy(t, web, "main", "main")
	if asked := w.Requests(legacy.Path()+"*", api.Path()+"*", "/orgs/acme/rulesets*"); len(asked) > 0 {
		t.Errorf("needless requests: %v", asked)
	}
	w.Serve()
	w.Idle()
	api.SetArchived(false)
	w.Await("the unarchived repository's ruleset", func() bool { return api.Ruleset("main").ID != 0 })
}

func TestRulesetStaysOnARepositoryThatLeavesByItself(t *testing.T) {
	t.Parallel()
	for level, place := range map[string]string{"org": "acme", "repo": "acme/web"} {
		t.Run(level, func(t *testing.T) {
			t.Parallel()
			w, acme, api, web := rulesetWorld(t, simulator.Team)
			server := w.Policy(rulesetPolicy("level: " + level + ", repos: {topics: [prod]}")).Serve()
			w.Await("the rollout", func() bool { return len(web.ProtectedBy("main")) > 0 })
			w.Idle()

			web.SetTopics()
			w.Idle()
			wantProtectedBy(t, web, "main")
			w.Plan().WantFinding(place+" ruleset/main", plan.Held, "left the selection")

			// Neither a newcomer nor a repair waits for the hold.
			newcomer := acme.AddRepo("new", simulator.RepoSpec{Topics: []string{"prod"}})
			w.Await("the newcomer's ruleset", func() bool { return len(newcomer.ProtectedBy("main")) > 0 })
			newcomer.Delete()
			w.Idle()
			w.As("alice").Delete(slices.Concat(acme.Rulesets(), web.Rulesets())[0].Path)
			w.Await("the repair", func() bool { return len(web.ProtectedBy("main")) > 0 })
			w.Idle()

			w.Converge()
			w.Idle()
			wantProtectedBy(t, web)
			wantProtectedBy(t, api, "main")

			w.Policy(rulesetPolicy("level: " + level + ", repos: {topics: [prod], exclude: [api]}"))
			server.Reload()
			w.Await("the new selector", func() bool { return len(api.ProtectedBy("main")) == 0 })
		})
	}
}

func TestOrgRulesetCountsAsTheRepositoriesThatItChanges(t *testing.T) {
	t.Parallel()
	w, acme, api, web := rulesetWorld(t, simulator.Team)
	const limit = "limits: {max_changes: 1}"
	server := w.Policy(rulesetPolicy("", limit)).Serve()
	w.Await("a ruleset that only adds", func() bool { return acme.Ruleset("main").ID != 0 })

	w.Policy(rulesetPolicy("repos: {exclude: [api]}", limit))
	server.Reload()
	w.Await("a change to one repository", func() bool { return len(api.ProtectedBy("main")) == 0 })
	w.Policy(rulesetPolicy("", limit))
	server.Reload()
	w.Await("one more repository", func() bool { return len(api.ProtectedBy("main")) == 1 })

	server.Stop()
	w.Policy(rulesetPolicy("rules: [{type: creation}]", limit)).Serve()
	w.Idle()
	w.Plan().WantFinding("acme ruleset/main", plan.Held)
	w.As("alice").Put(acme.Ruleset("main").Path, `{"enforcement": "disabled"}`)
	w.Await("the repair", func() bool { return len(web.ProtectedBy("main")) == 1 })
	if acme.Ruleset("main").Rule("deletion").Type == "" {
		t.Errorf("the repair rolled out the held policy: %+v", acme.Ruleset("main"))
	}
	w.Converge().WantChanges("update acme ruleset/main")
}

func TestRulesetRequestCounts(t *testing.T) {
	t.Parallel()
	for level, rollout := range map[string]int{"org": 2, "repo": 2 * 120} {
		t.Run(level, func(t *testing.T) {
			t.Parallel()
			w, acme, _, web := rulesetWorld(t, simulator.Team)
			acme.AddRepos("more", 118)
			acme.AddTeam("release")
			w.Policy(rulesetPolicy("level: " + level + ", bypass_actors: [{team: release}]")).Serve()
			w.Await("the rollout", func() bool { return len(w.Writes()) >= rollout/2 })
			w.Idle()
			if got := w.Requests("*/rulesets*"); len(got) != rollout {
				t.Errorf("the rollout took %d requests, want %d: %v", len(got), rollout, got[max(0, len(got)-6):])
			}
			// The record of coverage takes one listing: two pages, of which the first is read again.
			if listed := w.Requests("/installation/repositories", "/orgs/acme/repos"); level == "org" && len(listed) != 3 {
				t.Errorf("for an org's ruleset it listed the repositories with %v", listed)
			}

			w.ResetRequests()
			path := slices.Concat(acme.Rulesets(), web.Rulesets())[0].Path
			w.As("alice").Put(path, `{"enforcement": "disabled"}`)
			w.Await("the repair", func() bool { return len(web.ProtectedBy("main")) == 1 })
			w.Idle()
			if got := w.Requests(); len(got) != 2 || !got[0].Matches("GET "+path) || !got[1].Matches("PUT "+path) {
				t.Errorf("the repair took %v", got)
			}
		})
	}
}
