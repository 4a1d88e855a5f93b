package e2e

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/reconcile/coverage"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

const productionRuleset = "ruleset/production"

func coveragePolicy(mode, repos string) string {
	return `
		version: 1
		mode: ` + mode + `
		orgs: [acme]
		rulesets:
		  - name: production
		    repos: ` + repos + `
		    rules: [{type: deletion}]`
}

func inTier(tier string) simulator.RepoSpec {
	return simulator.RepoSpec{Properties: map[string]any{"tier": tier}}
}

// awaitCoverage waits until the intervals of the production ruleset in a repository end as given, each as "STATE" or
// "STATE by WHO", and returns them.
func (w *world) awaitCoverage(org *simulator.Org, repo *simulator.Repo, want ...string) (intervals []coverage.Interval) {
	w.t.Helper()
	var logged string
	w.Await("the coverage to end with "+strings.Join(want, ", "), func() bool {
		var history coverage.History
		for entry, err := range w.Store().Journal(w.t.Context(), org.ID, 0) {
			must(w.t, err)
			history.Take(entry)
		}
		for recorded := range history.Repos() {
			if recorded.ID == repo.ID {
				intervals = recorded.Intervals(productionRuleset)
			}
		}
		var got []string
		for _, in := range intervals {
			got = append(got, strings.TrimSuffix(string(in.State)+" by "+in.Who, " by "))
		}
		if text := strings.Join(got, ", "); text != logged {
			logged = text
			w.t.Logf("repository %d: %s", repo.ID, text)
		}
		return slices.Equal(got[max(0, len(got)-len(want)):], want)
	})
	return intervals[len(intervals)-len(want):]
}

func (w *world) wantCoverageNow(org *simulator.Org, repo *simulator.Repo, state store.CoverageState, why string) {
	w.t.Helper()
	got, err := w.Store().CoverageOf(w.t.Context(), org.ID, repo.ID)
	if want := []store.Coverage{{Control: productionRuleset, State: state, Why: why}}; err != nil || !slices.Equal(got, want) {
		w.t.Errorf("the record has %+v (%v), want %+v", got, err, want)
	}
}

func TestTheRecordFollowsARepositoryWhereGitHubEvaluatesTheCondition(t *testing.T) {
	t.Parallel()
	onBothDatabases(t, func(t *testing.T, w *world) {
		acme := w.AddOrg("acme", simulator.Enterprise).Install()
		other := w.AddOrg("other", simulator.Enterprise).Install()
		web, api := acme.AddRepo("web", inTier("production")), acme.AddRepo("api", inTier("production"))
		lab := acme.AddRepo("lab", inTier("sandbox"))
		w.Set("POLL", "1h").Set("SWEEP", "24h").Policy(coveragePolicy("enforce", "{properties: {tier: production}}")).Serve()
		w.awaitCoverage(acme, web, "absent", "unknown", "covered")
		w.Idle()
		w.wantCoverageNow(acme, web, store.Covered, "tier is production")
		w.wantCoverageNow(acme, lab, store.Unselected, "tier is sandbox")

		// While no read of the repository succeeds, the webhooks are the only trace.
		stop := w.Fail("GET /repos/acme/web", 1000, simulator.Failure{Status: 502})
		web.SetProperty("tier", "sandbox")
		w.awaitCoverage(acme, web, "unselected by octocat")
		web.SetProperty("tier", "production")
		gap := w.awaitCoverage(acme, web, "covered", "unselected by octocat", "covered by octocat")[1]
		stop()
		if gap.Why != "tier changed to sandbox" || !gap.From.Before(gap.Until) {
			t.Errorf("the gap is %+v", gap)
		}

		created := time.Now()
		app := acme.AddRepo("app", inTier("production"))
		if first := w.awaitCoverage(acme, app, "absent", "covered by octocat")[0]; first.Until.Before(created) {
			t.Errorf("app was covered from %v, before it existed", first.Until)
		}
		app.Rename("store")
		app.SetArchived(true)
		w.awaitCoverage(acme, app, "covered by octocat", "archived by octocat")
		app.Delete()
		w.awaitCoverage(acme, app, "archived by octocat", "absent by octocat")
		lab.SetVisibility(simulator.Public)
		w.Idle()

		w.Silently(func() { api.SetProperty("tier", "sandbox") })
		w.Sweep(acme)
		w.awaitCoverage(acme, api, "unknown", "unselected")
		web.Transfer(other)
		w.awaitCoverage(acme, web, "covered by octocat", "absent by octocat")

		entries, err := w.Store().Entries(t.Context(), store.Filter{Types: []store.EntryType{store.RepoChanged}})
		must(t, err)
		var happened []string
		for _, e := range slices.Backward(entries) {
			happened = append(happened, e.Repo+" "+string(e.Repos.Action))
		}
		want := []string{" listed", "app arrived", "store renamed", "store departed", "lab publicized", "web departed"}
		if !slices.Equal(happened, want) {
			t.Errorf("the journal has %q", happened)
		}
	})
}

func TestEveryOrgGetsItsRecordThoughOnlyFourAreListedAtOnce(t *testing.T) {
	t.Parallel()
	w, repos := newWorld(t), map[*simulator.Org]*simulator.Repo{}
	for i := range 7 {
		org := w.AddOrg(fmt.Sprint("acme-", i), simulator.Enterprise).Install()
		repos[org] = org.AddRepo("web")
	}
	var listings atomic.Int32
	var listed sync.Map
	answer, release := context.WithCancel(t.Context())
	w.Intercept(func(r simulator.Request) *simulator.Failure {
		if r.Matches("GET /orgs/{org}/repos") {
			if _, isRetry := listed.LoadOrStore(r.Org, true); !isRetry {
				listings.Add(1)
			}
			<-answer.Done()
		}
		return nil
	})
	w.Policy(strings.Replace(coveragePolicy("enforce", "{}"), "[acme]", "[acme-*]", 1)).Serve()
	db := w.SQL()
	defer db.Close()
	w.Await("a listing to be put off", func() bool {
		var putOff int
		// The first eight listings are due at once, so a later time means that one has had to wait.
		row := db.QueryRowContext(t.Context(), `SELECT COUNT(*) FROM scopes WHERE resource = 'record' AND not_before > $1`,
			time.Now().UnixMilli())
		return row.Scan(&putOff) == nil && putOff > 0 && listings.Load() >= 4
	})
	if got := listings.Load(); got != 4 {
		t.Errorf("%d orgs are being listed, want 4", got)
	}
	release()
	for org, repo := range repos {
		w.awaitCoverage(org, repo, "covered")
	}
}

func TestTheRecordFollowsAPropertysDefault(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Enterprise).Install()
	web := acme.AddRepo("web")
	const tier = "/orgs/acme/properties/schema/tier"
	setDefault := func(value string) {
		w.As("octocat").Put(tier, `{"value_type": "string", "required": true, "default_value": "`+value+`"}`)
	}
	setDefault("production")
	w.Policy(coveragePolicy("enforce", "{properties: {tier: production}}")).Serve()
	w.awaitCoverage(acme, web, "covered")
	w.Idle()

	setDefault("sandbox")
	w.awaitCoverage(acme, web, "unknown", "unselected")
	setDefault("production")
	w.awaitCoverage(acme, web, "unselected", "unknown", "covered")
	w.As("octocat").Delete(tier)
	w.awaitCoverage(acme, web, "unknown", "unselected")
}

func TestTheRecordNamesTheRevisionThatChangedCoverage(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Set("POLL", "1h").Set("SWEEP", "24h")
	acme := w.AddOrg("acme", simulator.Enterprise).Install()
	web, api := acme.AddRepo("web"), acme.AddRepo("api")
	server := w.Policy(coveragePolicy("enforce", "{include: [web, api]}")).Serve()
	w.awaitCoverage(acme, web, "covered")
	edit := func(policy string) {
		server.Stop()
		server = w.Policy(policy).Serve()
	}

	edit(coveragePolicy("enforce", "{include: [api]}"))
	if left := w.awaitCoverage(acme, web, "covered", "unselected")[1]; left.Origin != store.FromPolicy || left.Revision != 2 {
		t.Errorf("web left by %+v", left)
	}
	edit(coveragePolicy(`"off"`, "{include: [api]}"))
	if off := w.awaitCoverage(acme, api, "covered", "off")[1]; off.Why != "the control is off" || off.Revision != 3 {
		t.Errorf("api left by %+v", off)
	}
	edit(coveragePolicy("report", "{include: [api]}"))
	w.awaitCoverage(acme, api, "covered", "off", "covered")
	edit("version: 1\norgs: [acme]")
	gone := w.awaitCoverage(acme, api, "off", "covered", "off")[2]
	if gone.Why != "the control left the policy" || gone.Revision != 5 {
		t.Errorf("api left by %+v", gone)
	}
}

func TestAPrivateRepositoryOnFreeIsNotCoveredByARuleset(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Set("POLL", "1h").Set("SWEEP", "24h")
	acme := w.AddOrg("acme", simulator.Free).Install()
	site, secret := acme.AddRepo("site", simulator.RepoSpec{Visibility: simulator.Public}), acme.AddRepo("secret")
	w.Policy(coveragePolicy("enforce", "{}")).Serve()
	w.awaitCoverage(acme, secret, "unknown", "unsupported")
	w.awaitCoverage(acme, site, "covered")
	w.Idle()
	w.wantCoverageNow(acme, secret, store.Unsupported, "the org's plan or the server lacks the feature here")
	w.awaitCoverage(acme, acme.AddRepo("new"), "absent", "unsupported by octocat")

	site.SetVisibility(simulator.Private)
	w.awaitCoverage(acme, site, "covered", "unsupported by octocat")
	secret.SetVisibility(simulator.Public)
	w.awaitCoverage(acme, secret, "unsupported", "covered")
}

func TestTheRecordFollowsATeamsGrants(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Set("POLL", "1h").Set("SWEEP", "24h")
	acme := w.AddOrg("acme", simulator.Enterprise).Install()
	acme.AddTeam("payments")
	web := acme.AddRepo("web")
	w.Policy(coveragePolicy("enforce", "{teams: [payments]}")).Serve()
	w.awaitCoverage(acme, web, "unknown", "unselected")
	w.Idle()

	const grant = "/orgs/acme/teams/payments/repos/acme/web"
	w.As("octocat").Put(grant, `{"permission": "push"}`)
	w.awaitCoverage(acme, web, "unselected", "covered by octocat")
	w.wantCoverageNow(acme, web, store.Covered, "it is granted to the team payments")
	w.As("octocat").Delete(grant)
	w.awaitCoverage(acme, web, "covered by octocat", "unselected by octocat")
}
