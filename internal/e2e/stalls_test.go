package e2e

import (
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

// eventually is Await for other goroutines than the test's. It gives up silently.
func eventually(condition func() bool) {
	for end := time.Now().Add(patience); !condition() && time.Now().Before(end); {
		time.Sleep(5 * time.Millisecond)
	}
}

func TestAListingThatFailsIsAFinding(t *testing.T) {
	t.Parallel()
	for name, keys := range map[string]string{"in each repository": "level: repo", "by id": "repos: {topics: [prod]}"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t).Set("SWEEP", "300ms").Policy(rulesetPolicy(keys))
			acme := w.AddOrg("acme", simulator.Team).Install()
			web := acme.AddRepo("web")
			web.SetTopics("prod")
			// First the listing that the rollout waits for fails, and then a sweep's.
			for round := range 2 {
				relent := w.Fail("GET /orgs/acme/repos*", simulator.Always, simulator.Failure{Status: 403, Message: "Not today"})
				if round == 0 {
					w.Serve()
				}
				w.AwaitFinding(acme, "acme ruleset/main", plan.Unknown, "could not be listed", "Not today")
				relent()
				w.AwaitStatus(acme, plan.OK)
				w.Await("the ruleset", func() bool { return len(web.ProtectedBy("main")) == 1 })
			}
		})
	}
}

func TestRepositoriesAreListedOnlyWhileAControlNeedsThem(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Set("SWEEP", "200ms")
	acme := w.AddOrg("acme", simulator.Team).Install()
	web := acme.AddRepo("web")
	s := w.Policy(reviewsPolicy("repo", 1, "")).Serve()
	awaitRepoMain(w, web)
	awaitSweeps := func(n int) {
		for range n {
			since := time.Now()
			w.Await("a sweep", func() bool {
				org, err := w.Store().Org(t.Context(), acme.ID)
				return err == nil && org.SweptAt.After(since)
			})
		}
	}

	w.Policy(reviewsPolicy("org", 1, ""))
	s.Reload()
	w.Await("the move to the org", func() bool { return len(web.Rulesets()) == 0 })
	w.Idle()
	awaitSweeps(2)
	w.ResetRequests()
	awaitSweeps(2)
	if reads := w.Requests("/repos/acme/web*", "POST */graphql"); len(reads) > 0 {
		t.Errorf("the record of coverage needs only the list, but sweeps send %v", reads)
	}

	w.Policy("version: 1\nmode: enforce\norgs: [acme]")
	s.Reload()
	w.Await("the ruleset to go", func() bool { return len(acme.Rulesets()) == 0 })
	w.Idle()
	awaitSweeps(2)
	w.ResetRequests()
	awaitSweeps(2)
	if lists := w.Requests("GET /orgs/acme/repos*"); len(lists) > 0 {
		t.Errorf("sweeps still list the repositories: %v", lists)
	}

	added := acme.AddRepo("added")
	w.Policy(reviewsPolicy("repo", 1, ""))
	s.Reload()
	awaitRepoMain(w, web)
	awaitRepoMain(w, added)
}

func TestANewRepositoryCostsNoReadOfTheOthers(t *testing.T) {
	t.Parallel()
	w := newWorld(t, simulator.Options{Quirks: simulator.Quirks{AnnouncesNewRepos: true}})
	acme := w.AddOrg("acme", simulator.Team).Install()
	repos := acme.AddRepos("svc", 3)
	w.Policy(reviewsPolicy("repo", 1, "")).Serve()
	awaitRepoMain(w, repos[2])
	w.Idle()
	w.ResetRequests()
	awaitRepoMain(w, acme.AddRepo("added"))
	w.Idle()
	if others := w.Requests("GET /repos/acme/svc-*"); len(others) > 0 {
		t.Errorf("want no request about the others, got %v", others)
	}
}

func TestAGrantedPermissionEndsTheBackOff(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Team).Install()
	acme.SetPermission("administration", "read")
	web := acme.AddRepo("web")
	w.Policy(reviewsPolicy("repo", 1, "")).Serve()
	w.Await("the refusal", func() bool { return len(w.Writes()) > 0 })
	w.Idle()
	acme.SetPermission("administration", "write")
	awaitRepoMain(w, web)
}

func TestAPauseInACommentStopsALongApply(t *testing.T) {
	t.Parallel()
	d := newDesk(newWorld(t), simulator.Team).start("")
	d.acme.AddRepos("svc", 60)
	th := d.thread(d.report)
	d.Idle()
	var once sync.Once
	d.Intercept(func(r simulator.Request) *simulator.Failure {
		if r.Matches("POST /repos/*/rulesets") {
			once.Do(func() { d.report.Comment(th.number, "admin", "/plumbline pause for 1h") })
			return &simulator.Failure{Delay: 300 * time.Millisecond}
		}
		return nil
	})
	d.Set("CONCURRENCY", "1").Policy(deskPolicy + deskRules("enforce", "repo", "{type: deletion}"))
	applied := d.Apply()
	applied.Want(2, "paused")
	if writes := d.Requests("POST /repos/*/rulesets"); len(applied.Changes) != len(writes) {
		t.Errorf("apply says that it made %d changes, and GitHub had %d", len(applied.Changes), len(writes))
	}
}

func TestApplyGivesUpOnAnOrgThatKeepsFailing(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.AddOrg("acme", simulator.Team).Install().AddRepos("svc", 2)
	healthy := w.AddOrg("org-healthy", simulator.Team).Install().AddRepo("web")
	var failures atomic.Int64
	w.Intercept(func(r simulator.Request) *simulator.Failure {
		if r.Matches("GET /orgs/acme/repos*") {
			failures.Add(1)
			return &simulator.Failure{Status: 500}
		}
		return nil
	})
	w.Policy(reviewsPolicy("repo", 1, "")).Apply().WantFinding("acme ruleset/main", plan.Unknown, "could not be listed").Want(1)
	if healthy.Ruleset("main").ID == 0 || failures.Load() > 20 {
		t.Errorf("the healthy org has %v, after %d failures in the other", healthy.Rulesets(), failures.Load())
	}
}

func TestAnEventIsBlamedOnlyForWhatItChanged(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	web := w.AddOrg("acme", simulator.Team).Install().AddRepo("web")
	w.Policy("{version: 1, mode: enforce, orgs: [acme], repositories: [{name: all, settings: {has_wiki: false, description: " +
		"Ours}}]}").Converge()
	w.Serve()
	repairAfter := func(act func()) string {
		w.Idle()
		w.ResetRequests()
		act()
		w.Await("the repair", func() bool { return len(w.Writes()) > 0 })
		w.Idle()
		writes, err := w.Store().Writes(t.Context(), store.Filter{Limit: 1})
		must(t, err)
		return writes[0].Why()
	}
	wantText(t, repairAfter(func() {
		w.As("mallory").Patch(web.Path(), `{"has_wiki": true}`)
		w.As("bystander").Patch(web.Path(), `{"name": "site"}`)
	}), "cause unknown")
	wantText(t, repairAfter(func() { w.As("mallory").Patch(web.Path(), `{"description": "Mine"}`) }), "after mallory")
}
