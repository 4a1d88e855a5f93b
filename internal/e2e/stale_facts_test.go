package e2e

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

const privateRepos = "repos: {visibility: [private]}"

// hideOnce has the next read of a repository by name, and the next by id, answer 404.
func hideOnce(w *world, name string, id int64) {
	w.Fail("GET /repos/acme/"+name, 1, simulator.Failure{Status: 404})
	w.Fail(fmt.Sprint("GET /repositories/", id), 1, simulator.Failure{Status: 404})
}

// deleteBeforePageTwo deletes a repository, with no webhook, when the second page of a listing is first asked for.
func deleteBeforePageTwo(w *world, repo *simulator.Repo) {
	var once sync.Once
	w.Intercept(func(r simulator.Request) *simulator.Failure {
		if strings.HasSuffix(r.Path, "/repos") && strings.Contains(r.Query, "page=2") {
			once.Do(func() { w.Silently(repo.Delete) })
		}
		return nil
	})
}

func TestOne404DoesNotDropARepository(t *testing.T) {
	t.Parallel()
	w, _, api, _ := rulesetWorld(t, simulator.Team)
	w.Policy(rulesetPolicy(privateRepos)).Converge()
	w.Serve()
	w.Idle()
	w.ResetRequests()
	hideOnce(w, "api", api.ID)
	api.SetTopics("edited")
	w.Await("another read", func() bool { return len(w.Requests("GET /repos/acme/api")) > 1 })
	w.Idle()
	w.NoWrites()
}

func TestANewRepositoryIsReadAgainAfterA404(t *testing.T) {
	t.Parallel()
	w, acme, _, _ := rulesetWorld(t, simulator.Team)
	w.Policy(rulesetPolicy(privateRepos)).Converge()
	w.Serve()
	w.Idle()
	w.Fail("GET /repos/acme/late", 2, simulator.Failure{Status: 404})
	w.Fail("GET /repositories/*", 2, simulator.Failure{Status: 404})
	late := acme.AddRepo("late")
	w.Await("its ruleset", func() bool { return len(late.ProtectedBy("main")) == 1 })
}

func TestARepositoryThatIsDeletedUnannouncedLeavesTheListOfIDs(t *testing.T) {
	t.Parallel()
	w, acme, api, _ := rulesetWorld(t, simulator.Team)
	w.Policy(rulesetPolicy(privateRepos)).Converge()
	w.Serve()
	w.Idle()
	w.Silently(api.Delete)

	// GitHub refuses the deleted repository's id, and the repair must not wait for a sweep to learn why.
	disableMain(w, "mallory", acme)
	awaitMain(w, acme)
	w.Idle()
	w.InLine()
}

func TestRepositoriesMadeBackToBackAllJoinARegistry(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Set("SECRET_NPM", registrySecret)
	acme := w.AddOrg("acme", simulator.Team).Install()
	repos := acme.AddRepos("svc", 2)
	registryPolicy(w, []string{registryNPM + ", visibility: selected, repos: {include: ['svc-*', 'new-*']}"})
	w.Converge()
	w.Serve()
	w.Idle()
	for i := range 30 {
		repos = append(repos, acme.AddRepo(fmt.Sprint("new-", i)))
		registryAwait(w, acme, registryLine(registryURL, registrySecret, repos...))
	}
}

func TestAWriteDoesNotGoToTheRepositoryThatTookAName(t *testing.T) {
	t.Parallel()
	for name, keys := range map[string]string{
		"ruleset":    `rulesets: [{name: main, level: repo, repos: {topics: [prod]}, rules: [{type: deletion}]}]`,
		"oidc":       `oidc: {level: repo, include_claim_keys: [repo, actor], repos: {topics: [prod]}}`,
		"repository": `repositories: [{name: tidy, repos: {topics: [prod]}, settings: {has_wiki: false}}]`,
	} {
		for _, listing := range []string{"works", "fails"} {
			t.Run(name+", and listing "+listing, func(t *testing.T) {
				t.Parallel()
				w, acme, api, _ := rulesetWorld(t, simulator.Team)
				const listed = noRulesetsPolicy + `checks: [{name: named, each: repository, expr: 'repo.name != ""', message: Name it.}]` +
					"\n"
				s := w.Policy(listed).Serve()
				w.Idle()
				w.Silently(func() {
					api.Rename("api-v1")
					acme.AddRepo("api")
				})
				if listing == "fails" {
					w.Fail("GET /orgs/acme/repos", simulator.Always, simulator.Failure{Status: 403})
				}
				w.Policy(listed + keys)
				s.Reload()
				w.Await("the write", func() bool { return len(w.Requests("P* /repos/acme/api-v1*")) > 0 })
				w.Idle()
				if wrong := w.Requests("P* /repos/acme/api", "P* /repos/acme/api/*"); len(wrong) > 0 {
					t.Errorf("the new repository got %v", wrong)
				}
			})
		}
	}
}

func TestShiftingPagesHideNoRepository(t *testing.T) {
	t.Parallel()
	for name, run := range map[string]func(*world){"server": func(w *world) { w.Serve(); w.Idle() }, "apply": func(w *world) {
		w.Apply()
	}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t).Policy(rulesetPolicy(privateRepos, "limits: {max_changes: 1000}"))
			acme := w.AddOrg("acme", simulator.Team).Install()
			repos := acme.AddRepos("svc", 103)
			addRulesetByHand(w, "/orgs/acme", "main")
			neverUnprotected(w, repos[100])
			deleteBeforePageTwo(w, repos[0])
			run(w)
			w.Await("the ruleset", func() bool { return acme.Ruleset("main").Rule("deletion").Type != "" })
			wantProtectedBy(t, repos[100], "main")
		})
	}
}

func TestARepositoryThatNoWebhookToldOfKeepsItsProtection(t *testing.T) {
	t.Parallel()
	for name, next := range map[string]string{
		"a list of ids":              rulesetPolicy(privateRepos),
		"a move to the repositories": rulesetPolicy("level: repo"),
		"a successor":                strings.Replace(rulesetPolicy("level: repo"), "name: main", "name: next", 1),
		"a successor with ids":       strings.Replace(rulesetPolicy(privateRepos), "name: main", "name: next", 1),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w, acme, _, _ := rulesetWorld(t, simulator.Team)
			const listed = "\noidc: {include_claim_keys: [repo, actor]}"
			s := w.Policy(rulesetPolicy("") + listed).Serve()
			w.Idle()
			var unknown *simulator.Repo
			w.Silently(func() { unknown = acme.AddRepo("unknown") })
			neverUnprotected(w, unknown)

			w.Policy(next + listed)
			s.Reload()
			w.Await("the change", func() bool { return acme.Ruleset("main").Conditions["repository_name"] == nil })
			w.Idle()
			if len(unknown.ProtectedBy("main")) != 1 {
				t.Errorf("it is protected by %v", unknown.ProtectedBy("main"))
			}
		})
	}
}

func TestARepositoryIsReadBeforeItLosesAnything(t *testing.T) {
	t.Parallel()
	for name, keys := range map[string]string{
		"org ruleset":        "rulesets: [{name: main, repos: {topics: %s}, rules: [{type: deletion}]}]",
		"repository ruleset": "rulesets: [{name: main, level: repo, repos: {topics: %s}, rules: [{type: deletion}]}]",
		"registry":           "registries: [{" + registryNPM + ", visibility: selected, repos: {topics: %s}}]",
		"actions":            "actions: {repos: {topics: %s}}",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w, acme, api, web := rulesetWorld(t, simulator.Team)
			api.SetTopics("live")
			w.Set("SECRET_NPM", registrySecret).Policy(noRulesetsPolicy + fmt.Sprintf(keys, "[prod, live]")).Converge()
			s := w.Serve()
			w.Idle()
			w.Silently(func() { web.SetTopics("live") })
			w.ResetRequests()

			w.Policy(noRulesetsPolicy + fmt.Sprintf(keys, "[live]"))
			s.Reload()
			w.Await("the new policy", func() bool { return strings.Count(s.Log(), "a new policy is in force") > 0 })
			w.Poll(acme)
			w.NoWrites()
			w.AwaitStatus(acme, plan.OK)
		})
	}
}

func TestOneListingDoesNotMakeASelectedInstallationForget(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(rulesetPolicy("level: repo"))
	acme := w.AddOrg("acme", simulator.Team)
	api, web := acme.AddRepo("api"), acme.AddRepo("web")
	acme.Install(api, web)
	s := w.Serve()
	awaitRepoMain(w, web)
	w.Idle()
	w.Silently(func() { acme.SelectRepos(api) })
	s = s.Restart()
	w.Idle()

	// Under another name, only its id shows that the ruleset is Plumbline's.
	w.Silently(func() {
		w.As("mallory").Put(web.Ruleset("main").Path, `{"name": "mine now"}`)
		acme.SelectRepos(api, web)
	})
	s.Restart()
	must(t, w.Store().Enqueue(t.Context(), work.Rollout(acme.ID, "ruleset")))
	awaitRepoMain(w, web)
	wantProtectedBy(t, web, "main")
}
