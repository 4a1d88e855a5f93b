package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

// reviewsPolicy has one ruleset, "main", at a level and with a number of required reviews.
func reviewsPolicy(level string, reviews int, more string) string {
	return fmt.Sprintf(`
		version: 1
		mode: enforce
		orgs: [acme, "org-*"]
		rulesets:
		  - name: main
		    level: %s
		    conditions: {ref_name: {include: ["~DEFAULT_BRANCH"]}}
		    rules: [{type: pull_request, parameters: {required_approving_review_count: %d}}]
		%s`, level, reviews, more)
}

func reviewsOf(ruleset simulator.Ruleset) string {
	return fmt.Sprint(ruleset.Rule("pull_request").Parameters["required_approving_review_count"])
}

// Disable switches a ruleset off by hand, and waits for the repair.
func (w *world) Disable(by string, read func(name string) simulator.Ruleset) {
	w.t.Helper()
	w.As(by).Put(read("main").Path, `{"enforcement":"disabled"}`)
	w.Await("the repair", func() bool { return read("main").Enforcement == "active" })
}

func TestALargeRolloutWaitsWhileRepairsRestoreTheLastAcceptedPolicy(t *testing.T) {
	t.Parallel()
	onBothDatabases(t, func(t *testing.T, w *world) {
		acme, small := w.AddOrg("acme", simulator.Team).Install(), w.AddOrg("org-small", simulator.Team).Install()
		repos, few := acme.AddRepos("svc", 4), small.AddRepos("svc", 3)
		const limits = "limits: {max_changes: 3}"
		s := w.Raced().Policy(reviewsPolicy("repo", 1, limits)).Serve()
		w.Await("what is only added", func() bool { return repos[3].Ruleset("main").ID != 0 && few[2].Ruleset("main").ID != 0 })
		w.Idle()

		w.Policy(reviewsPolicy("repo", 2, limits+"\nproperties: [{name: tier, value_type: string}]"))
		s.Reload()
		w.AwaitFinding(acme, "acme/svc-1 ruleset/main", plan.Held, "4 repositories", "is 3", "apply")
		w.Await("the small org's rollout", func() bool { return reviewsOf(few[2].Ruleset("main")) == "2" })
		w.Await("the other control", func() bool {
			return w.As("alice").Try("GET", "/orgs/acme/properties/schema/tier", nil).Status == 200
		})

		s.Restart()
		w.Disable("mallory", repos[0].Ruleset)
		added := acme.AddRepo("added")
		w.Await("the new repository's ruleset", func() bool { return added.Ruleset("main").ID != 0 })
		w.Idle()
		for _, repo := range append(repos, added) {
			if got := reviewsOf(repo.Ruleset("main")); got != "1" {
				t.Errorf("during the hold, %s needs %s reviews", repo.Name(), got)
			}
		}
		w.Plan().WantFinding("acme/added ruleset/main", plan.Held, "5 repositories").Want(2)

		if applied := w.Converge(); len(applied.Changes) != 5 {
			t.Errorf("apply made %d changes, want 5", len(applied.Changes))
		}
		w.Disable("mallory", repos[0].Ruleset)
		if got := reviewsOf(repos[0].Ruleset("main")); got != "2" {
			t.Errorf("after apply, the repair restored %s reviews", got)
		}
	})
}

func TestRevertingAHeldPolicyEndsTheHold(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Team).Install()
	acme.AddRepos("svc", 2)
	good := reviewsPolicy("repo", 2, "limits: {max_changes: 1}")
	w.Policy(good).Converge()
	s := w.Serve()
	w.ResetRequests()

	w.Policy(reviewsPolicy("repo", 0, "limits: {max_changes: 1}"))
	s.Reload()
	w.AwaitStatus(acme, plan.Held)
	w.Policy(good)
	s.Reload()
	w.AwaitStatus(acme, plan.OK)
	w.NoWrites()
}

func TestRepositoriesThatCannotBeReadCountTowardsAHold(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Team).Install()
	repos := acme.AddRepos("svc", 4)
	w.Policy(reviewsPolicy("repo", 1, "limits: {max_changes: 2}")).Converge()
	w.ResetRequests()
	relent := w.Intercept(func(r simulator.Request) *simulator.Failure {
		if r.Matches("GET /repos/acme/*") && !r.Matches("/repos/acme/svc-1/*") {
			return &simulator.Failure{Status: 403, Message: "Resource not accessible by integration"}
		}
		return nil
	})
	w.Policy(reviewsPolicy("repo", 0, "limits: {max_changes: 2}")).Serve().AwaitLog("3 repositories could not be read")
	relent()
	w.Disable("mallory", repos[2].Ruleset)
	if got := reviewsOf(repos[2].Ruleset("main")); got != "1" || len(w.Writes()) != 1 {
		t.Errorf("the rollout slipped past its hold: %s reviews, %v", got, w.Writes())
	}
}

func TestAlwaysHoldWaitsAtAnySize(t *testing.T) {
	t.Parallel()
	const head = "version: 1\nmode: enforce\norgs: [acme]\n"
	for kind, next := range map[string]string{
		"delete":       head,
		"oidc_subject": reviewsPolicy("org", 1, "oidc: {include_claim_keys: [repo, actor]}\n"),
		"adopt": reviewsPolicy("org", 1,
			"  - {name: theirs, conditions: {ref_name: {include: ['~ALL']}}, rules: [{type: deletion}]}\n"),
	} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t)
			acme := w.AddOrg("acme", simulator.Team).Install()
			acme.AddRepo("web")
			w.As("alice").Post("/orgs/acme/rulesets", `{"name":"theirs","enforcement":"active","rules":[{"type":"deletion"}],
				"conditions":{"ref_name":{"include":["~ALL"],"exclude":[]},"repository_name":{"include":["~ALL"],"exclude":[]}}}`)
			w.Policy(reviewsPolicy("org", 1, "")).Converge()
			w.ResetRequests()
			w.Policy(next + "limits: {always_hold: [" + kind + "]}").Serve()
			w.AwaitStatus(acme, plan.Held)
			w.Idle()
			held := w.CurrentStatus(acme)
			wantText(t, held.Text(plan.TextOptions{}), "always_hold", kind)
			w.NoWrites()
			w.Converge()
			if current := w.CurrentStatus(acme); current.Status() != plan.OK {
				t.Errorf("after apply the server says %+v", current.Findings)
			}
		})
	}
}

func TestARefusedWriteIsTriedAgainWithBackOff(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Set("POLL", "100ms")
	acme := w.AddOrg("acme", simulator.Team).Install()
	relent := w.Fail("POST /orgs/acme/rulesets", simulator.Always, simulator.Failure{Status: 422, Message: "Not today"})
	w.Policy(reviewsPolicy("org", 1, "")).Serve()
	w.AwaitFinding(acme, "acme ruleset/main", plan.Drifted, "refused", "Not today")
	w.Await("a third attempt", func() bool { return len(w.Writes()) >= 3 })
	relent()
	w.AwaitStatus(acme, plan.OK)

	attempts := w.Writes()
	if first, third := attempts[1].Time.Sub(attempts[0].Time), attempts[3].Time.Sub(attempts[2].Time); first.Milliseconds() < 100 ||
		third.Milliseconds() < 1600 {
		t.Errorf("the waits were %v and then %v, want at least one poll and then sixteen", first, third)
	}
	writes, err := w.Store().Writes(t.Context(), store.Filter{})
	must(t, err)
	if len(writes) != len(attempts) || writes[0].Result != store.Applied ||
		slices.ContainsFunc(writes[1:], func(w store.Write) bool { return w.Result != store.Refused }) {
		t.Errorf("the journal has %+v", writes)
	}
}

func TestTheLastGoodPolicyOutlastsABadOneAndARestart(t *testing.T) {
	t.Parallel()
	for name, breakIt := range map[string]func(*world){
		"invalid": func(w *world) { w.Policy(reviewsPolicy("org", 0, "rulesetz: []")) },
		"empty":   func(w *world) { w.Policy("") },
		"missing": func(w *world) { must(w.t, os.RemoveAll(filepath.Join(w.Dir, "policy"))) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t)
			acme := w.AddOrg("acme", simulator.Team).Install()
			s := w.Policy(reviewsPolicy("org", 2, "")).Serve()
			w.AwaitStatus(acme, plan.OK)
			rejected := func() bool {
				rejection, err := revision.PolicyRejection.Get(t.Context(), w.Store().Queries, store.App)
				return err == nil && rejection.Message != ""
			}

			breakIt(w)
			s.Reload()
			w.Await("the policy to be rejected", rejected)
			s = s.Restart()
			s.AwaitLog("the last good one stays in force")
			w.Disable("mallory", acme.Ruleset)
			if got := reviewsOf(acme.Ruleset("main")); got != "2" {
				t.Errorf("the ruleset needs %s reviews", got)
			}

			w.Policy(reviewsPolicy("org", 3, ""))
			s.Reload()
			w.Await("the corrected policy", func() bool { return reviewsOf(acme.Ruleset("main")) == "3" && !rejected() })
		})
	}
}

func TestAnUnsetPolicySettingDeletesNothing(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Team).Install()
	w.Policy(reviewsPolicy("org", 2, "")).Converge()
	w.Set("POLICY", "").Serve().AwaitLog("PLUMBLINE_POLICY is not set")
	w.Disable("mallory", acme.Ruleset)
}

func TestWhatWasInLineAndIsNoLongerOfferedIsDrift(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, never := w.AddOrg("acme", simulator.Team).Install(), w.AddOrg("org-free", simulator.Free).Install()
	w.Policy(reviewsPolicy("org", 1, "")).Converge()
	acme.SetPlan(simulator.Free)
	w.Plan().WantFinding("acme ruleset/main", plan.Drifted, "no longer offers").
		WantFinding("org-free ruleset/main", plan.Unsupported).Want(2)
	w.Serve()
	w.AwaitStatus(acme, plan.Drifted)
	w.AwaitStatus(never, plan.Unsupported)
}

func TestEachGapInCoverageHasItsOwnFinding(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.AddOrg("org-fine", simulator.Team).Install()
	w.AddOrg("org-bare", simulator.Team)
	w.AddOrg("other", simulator.Team)
	w.AddOrg("org-suspended", simulator.Team).Install().Suspend()
	w.AddOrg("org-short", simulator.Team).Install().SetPermission("administration", "read")
	w.Org("org-short").AddRepo("web")
	some := w.AddOrg("org-some", simulator.Team)
	some.AddRepo("hidden")
	some.Install(some.AddRepo("shown"))

	applied := w.Policy(reviewsPolicy("repo", 1, "")).Apply().
		WantFinding("acme installation", plan.Unknown, "not installed").
		WantFinding("org-bare installation", plan.Unknown, "not installed").
		WantFinding("org-suspended installation", plan.Unknown, "unsuspend").
		WantFinding("org-short installation", plan.Unknown, "administration: write").
		WantFinding("org-some ruleset/main", plan.Unknown, "selected repositories only")
	wantNoText(t, applied.Want(1).Stdout, `"other"`)
	if some.Repo("shown").Ruleset("main").ID == 0 {
		t.Error("the selected repository got no ruleset")
	}
}

func TestOnlyAnOrgThatCouldPassTheLimitsGetsAnImpactScan(t *testing.T) {
	t.Parallel()
	for limits, scanned := range map[string]bool{"max_changes: 60": false, "max_changes: 59": true, "always_hold: [adopt]": true} {
		w := newWorld(t).Policy(reviewsPolicy("repo", 1, "limits: {"+limits+"}"))
		w.AddOrg("acme", simulator.Team).Install().AddRepos("svc", 60)
		w.Serve()
		w.Await("the rollout", func() bool { return len(w.Writes()) == 60 })
		requests := w.Requests("/repos/{owner}/{repo}/rulesets")
		if readFirst := slices.IndexFunc(requests, simulator.Request.IsWrite); (readFirst >= 60) != scanned {
			t.Errorf("with %s, %d repositories were read before the first write", limits, readFirst)
		}
	}
}

func TestTheLogNamesTheOrgThatGitHubAsksToWait(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.AddOrg("acme", simulator.Team).Install()
	w.Fail("GET /orgs/acme/rulesets", 1, simulator.Failure{Status: 429, RetryAfter: time.Second})
	s := w.Policy(reviewsPolicy("org", 1, "")).Serve()
	s.AwaitLog("GitHub asks us to wait")
	for line := range strings.Lines(s.Log()) {
		if strings.Contains(line, "GitHub asks us to wait") {
			wantText(t, line, `"org":"acme"`)
		}
	}
}

func TestAFailingDatabaseIsNotBlamedOnThePolicy(t *testing.T) {
	t.Parallel()
	d := enforcingDesk(t)
	db := d.SQL()
	defer db.Close()
	_, err := db.ExecContext(t.Context(),
		`CREATE TRIGGER failing BEFORE INSERT ON revisions BEGIN SELECT RAISE(ABORT, 'a disk fault'); END`)
	must(t, err)
	d.Policy(deskPolicy + "mode: manual\n" + deskRuleset)
	d.server.Reload()
	d.server.AwaitLog("a disk fault")
	d.server.Stop()
	if rejection, err := revision.PolicyRejection.Get(t.Context(), d.Store().Queries, store.App); rejection.Message != "" ||
		err != nil {
		t.Errorf("the policy is rejected: %q, %v", rejection.Message, err)
	}
	wantNoText(t, d.server.Log(), "cannot load the policy")
}
