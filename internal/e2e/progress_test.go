package e2e

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

func TestABotThatUndoesRepairsIsSlowedAndNamed(t *testing.T) {
	t.Parallel()
	const bot = "terraform[bot]"
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Team).Install().AddOwner("owner")
	repos, home := acme.AddRepos("svc", 4), acme.AddRepo(".plumbline")
	s := w.Policy(reviewsPolicy("repo", 1, "")).Serve()
	awaitRepoMain(w, home)
	w.Idle()
	w.ResetRequests()
	// The thirtieth repair, which is in the first repository, starts the slow-down.
	for i := range 30 {
		w.Disable(bot, repos[(i+1)%3].Ruleset)
		w.Idle()
	}
	if requests := w.Requests("GET /repos/acme/svc-*", "PUT /repos/acme/svc-*"); len(requests) != 2*30 {
		t.Errorf("want a read and a write for each repair, got %v", requests)
	}
	w.ResetRequests()
	w.As(bot).Put(repos[0].Ruleset("main").Path, `{"enforcement":"disabled"}`)
	w.AwaitFinding(acme, "acme/svc-1 ruleset/main", plan.Drifted, bot+" keeps changing this", "once a minute")
	if writes := w.Requests("PUT /repos/*"); len(writes) > 0 {
		t.Errorf("the repair did not wait: %v", writes)
	}
	later := work.Check(acme.ID, repos[0].ID, "ruleset", fmt.Sprint(repos[0].Ruleset("main").ID))
	if queued, err := w.Store().IsQueued(t.Context(), later.WorkKey); !queued {
		t.Errorf("no later repair is queued (%v)", err)
	}
	s.AwaitLog(bot + " has changed this 30 times")
	w.Await("the report to name the bot", func() bool {
		issues := home.Issues()
		return len(issues) > 0 && strings.Contains(strings.ReplaceAll(issues[0].Body, `\`, ""), bot+" has changed this 30 times")
	})

	// Neither the bot's first change elsewhere waits, nor someone else's in the same place.
	w.Disable(bot, repos[3].Ruleset)
	w.Disable("mallory", repos[0].Ruleset)
}

func TestALongPassMakesWayForApprovalsRepairsAndPolls(t *testing.T) {
	t.Parallel()
	const count = 40
	d := newDesk(newWorld(t).Set("POLL", "300ms"), simulator.Enterprise)
	for range count {
		d.acme.AuthorizeCredential(simulator.Credential{Login: "member", Scopes: []string{"admin:org"}})
	}
	d.start("mode: enforce\ncredentials: {mode: manual, deny_scopes: ['admin:org']}\nlimits: {max_changes: 100}\n" + deskRuleset)
	th := d.thread(d.report)
	var hurry atomic.Bool
	d.Intercept(func(r simulator.Request) *simulator.Failure {
		if r.Matches("DELETE /orgs/*") && !hurry.Load() {
			return &simulator.Failure{Delay: 500 * time.Millisecond}
		}
		return nil
	})
	th.repo.Comment(th.number, "admin", "/plumbline apply org")
	d.Await("the first revocation", func() bool { return len(d.acme.Credentials()) < count })
	since := time.Now()

	th.repo.Comment(th.number, "admin2", "/plumbline apply org")
	d.Disable("mallory", d.acme.Ruleset)
	d.Await("a poll, and the second approval", func() bool {
		org, orgErr := d.Store().Org(t.Context(), d.acme.ID)
		writes, err := d.Store().Writes(t.Context(), store.Filter{Control: "credentials", Limit: 1})
		must(t, orgErr)
		must(t, err)
		return org.PolledAt.After(since) && writes[0].By == "admin2" || len(d.acme.Credentials()) == 0
	})
	if len(d.acme.Credentials()) == 0 {
		t.Fatal("the other work waited for all of the revocations")
	}

	hurry.Store(true)
	d.Await("the other revocations", func() bool { return len(d.acme.Credentials()) == 0 })
	if sent := d.Requests("DELETE /orgs/*"); len(sent) != count {
		t.Errorf("%d revocations took %d requests", count, len(sent))
	}
}
