package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

func TestAnExhaustedOrFailingOrgDelaysNoOther(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Set("WORKERS", "1").Policy(reviewsPolicy("org", 1, ""))
	acme := w.AddOrg("acme", simulator.Team).Install()
	limited, failing := w.AddOrg("org-limited", simulator.Team).Install(), w.AddOrg("org-failing", simulator.Team).Install()
	w.Converge("--org=acme", "--org=org-limited", "--org=org-failing")
	s := w.Serve()
	w.Idle()
	w.Fail("/orgs/org-limited/*", 1, simulator.Failure{SecondaryLimit: true, RetryAfter: time.Hour})
	relent := w.Fail("/orgs/org-failing/*", simulator.Always, simulator.Failure{Status: 503})
	for _, org := range []*simulator.Org{limited, failing} {
		w.As("mallory").Put(org.Ruleset("main").Path, `{"enforcement":"disabled"}`)
	}
	s.AwaitLog("waiting for GitHub's rate limit")
	w.AwaitStatus(failing, plan.Unknown)
	w.Disable("mallory", acme.Ruleset)

	// The wait outlasts the process.
	s.Restart()
	relent()
	w.Await("the retry", func() bool { return failing.Ruleset("main").Enforcement == "active" })
	w.Disable("mallory", acme.Ruleset)
	if early := w.Counts().Early; early > 0 || limited.Ruleset("main").Enforcement == "active" {
		t.Errorf("%d requests were sent during the wait", early)
	}
}

func TestARolloutGoesOnAfterARateLimit(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Set("CONCURRENCY", "1").Policy(reviewsPolicy("repo", 1, ""))
	w.AddOrg("acme", simulator.Team).Install().AddRepos("svc", 8)
	w.Fail("GET /repos/acme/svc-3/*", 1, simulator.Failure{SecondaryLimit: true, RetryAfter: time.Second})
	w.Fail("POST /repos/acme/svc-5/*", 1, simulator.Failure{PrimaryLimit: true, RetryAfter: time.Second})
	w.Converge()
	if early := w.Counts().Early; early > 0 {
		t.Errorf("%d requests were sent during a wait", early)
	}
}

func TestASweepLeavesHalfOfTheBudgetForRepairs(t *testing.T) {
	t.Parallel()
	w := newWorld(t, simulator.Options{Limits: simulator.Limits{Hourly: 1000}}).Set("CONCURRENCY", "1").
		Policy(reviewsPolicy("repo", 1, ""))
	acme := w.AddOrg("acme", simulator.Team).Install()
	repos := acme.AddRepos("svc", 60)
	w.Converge()
	// Each repository is due to be read by REST.
	w.readsGrowOlder(acme, 24*time.Hour)
	acme.SetRemaining(520)
	w.ResetRequests()
	w.Serve()
	w.Await("the sweep", func() bool { return len(w.Requests("GET /repos/acme/svc-*")) > 0 })
	w.Idle()
	if billed := w.Counts().Billed; billed > 25 {
		t.Errorf("the sweep spent %d requests, with 20 left above half of the budget", billed)
	}
	w.Disable("mallory", repos[59].Ruleset)
}

func TestASweepIsSpreadOutAndKeepsItsPlace(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy("version: 1\nmode: enforce\norgs: [acme]\noidc: {include_claim_keys: [repo, context]}")
	acme := w.AddOrg("acme", simulator.Team).Install()
	acme.AddRepos("svc", 150)
	w.Apply().Want(0)
	sweep := func(start func()) (repos int) {
		w.ResetRequests()
		start()
		w.Await("the sweep", func() bool { return len(w.Requests("GET /repos/acme/svc-*")) > 0 })
		w.Idle()
		return len(w.Requests("GET /repos/acme/svc-*"))
	}
	var s *server
	if got := sweep(func() { s = w.Serve() }); got != 100 {
		t.Errorf("the sweep began with %d repositories, want 100", got)
	}
	if got := sweep(func() { s.Kill(); w.Serve() }); got != 50 || len(w.Requests("/repos/acme/svc-1/*")) > 0 {
		t.Errorf("after a restart the sweep read %d repositories, want the other 50", got)
	}
}

func TestARepairIsTheNextWriteOfAPacedRollout(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Set("WRITES_PER_MINUTE", "120").Policy(reviewsPolicy("repo", 1, ""))
	repos := w.AddOrg("acme", simulator.Team).Install().AddRepos("svc", 200)
	w.Serve()
	w.Await("the burst to be spent", func() bool {
		writes := w.Writes()
		return len(writes) > 4 && writes[len(writes)-1].Time.Sub(writes[len(writes)-2].Time) > 400*time.Millisecond
	})
	w.Disable("mallory", repos[0].Ruleset)

	requests := w.Requests("GET /repos/acme/svc-1/rulesets/*", "POST /repos/*", "PUT /repos/*")
	read := slices.IndexFunc(requests, func(r simulator.Request) bool { return r.Method == http.MethodGet })
	repair := slices.IndexFunc(requests, func(r simulator.Request) bool { return r.Method == http.MethodPut })
	// One write may have had its turn while the repair was still comparing.
	if repair-read > 2 {
		t.Errorf("the repair waited behind %v", requests[read+1:repair])
	}
}

func BenchmarkRepairDuringARollout(b *testing.B) {
	w := newWorld(b, simulator.Options{Latency: 50 * time.Millisecond}).Policy(reviewsPolicy("repo", 1, ""))
	repos := w.AddOrg("acme", simulator.Team).Install().AddRepos("svc", 2000)
	w.Serve()
	w.Await("the rollout", func() bool { return repos[100].Ruleset("main").ID != 0 })
	var slowest time.Duration
	for i := 0; b.Loop(); i++ {
		began := time.Now()
		w.Disable("mallory", repos[i%80].Ruleset)
		slowest = max(slowest, time.Since(began))
	}
	if repos[1999].Ruleset("main").ID != 0 {
		b.Fatal("the rollout ended first: use a shorter -benchtime")
	}
	b.ReportMetric(float64(slowest.Milliseconds()), "slowest-ms")
}

// A pass over a repository should cost the same, however many controls the org itself has.
func BenchmarkRepositoriesBesideOrgControls(b *testing.B) {
	for _, checks := range []int{1, 1000} {
		b.Run(strconv.Itoa(checks), func(b *testing.B) {
			var text strings.Builder
			for i := range checks {
				fmt.Fprintf(&text, `{name: check-%d, each: organization, expr: "true"}, `, i)
			}
			w := newWorld(b).Set("POLL", "1h").Set("SWEEP", "24h").Policy(reviewsPolicy("repo", 1, "checks: ["+text.String()+"]"))
			acme := w.AddOrg("acme", simulator.Team).Install()
			repos := acme.AddRepos("svc", 200)
			w.Serve()
			w.Await("the rollout", func() bool { return repos[199].Ruleset("main").ID != 0 })
			w.Idle()
			for b.Loop() {
				must(b, w.Store().Enqueue(b.Context(), work.Rollout(acme.ID, "ruleset")))
				w.Idle()
			}
		})
	}
}

// The audit log's task puts only itself off, since that log also has a limit of its own.
func TestAWaitThatATaskKeepsToItselfOutlastsTheProcess(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, _, _ := auditOrg(w, simulator.Enterprise)
	s := w.Policy(auditPolicy + "audit: {}").Serve()
	w.Await("the baseline", func() bool { return acme.Ruleset("main").ID != 0 })
	w.Idle()
	w.Intercept(func(r simulator.Request) *simulator.Failure {
		if !r.Matches(auditLogRoute) {
			return nil
		}
		// No other task may meet the limit.
		eventually(func() bool {
			backlogs, err := w.Store().Backlogs(t.Context())
			return err == nil && len(backlogs) == 1 && backlogs[0].Items == 1
		})
		return &simulator.Failure{SecondaryLimit: true, RetryAfter: time.Hour}
	})
	must(t, w.Store().Enqueue(t.Context(), work.Poll(acme.ID)))
	s.AwaitLog("GitHub asks us to wait")
	s.Stop()
	if org, err := w.Store().Org(t.Context(), acme.ID); err != nil || time.Until(org.ResumeAt) < 50*time.Minute {
		t.Errorf("another process would go on at %v: %v", org.ResumeAt, err)
	}
}
