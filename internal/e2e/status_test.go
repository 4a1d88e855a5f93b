package e2e

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

// orgList is the API's overview.
type orgList struct {
	Counts []struct {
		Status plan.Status
		Orgs   int
	}
	Orgs []struct {
		Login    string
		Status   plan.Status
		Severity string
	}
}

func listOrgs(v *visitor, query string) (list orgList) {
	v.t.Helper()
	v.Get("/api/v1/orgs" + query).Decode(&list)
	return list
}

// String has each org with its status, and then each count that is not zero.
func (list orgList) String() string {
	var parts []string
	for _, org := range list.Orgs {
		parts = append(parts, org.Login+":"+string(org.Status))
	}
	slices.Sort(parts)
	for _, count := range list.Counts {
		if count.Orgs > 0 {
			parts = append(parts, fmt.Sprint(count.Status, "=", count.Orgs))
		}
	}
	return strings.Join(parts, " ")
}

func TestOnlyWhatIsCheckedAndEnforcedIsInLine(t *testing.T) {
	t.Parallel()
	onBothDatabases(t, func(t *testing.T, w *world) {
		orgs := map[string]*simulator.Org{}
		for _, login := range []string{"acme", "idle", "paused", "suspended", "waived"} {
			orgs[login] = w.AddOrg(login, simulator.Team).AddOwner("olive").Install()
			orgs[login].AddRepo("web")
		}
		home, idleHome := orgs["paused"].AddRepo(".plumbline"), orgs["idle"].AddRepo(".plumbline")
		s := w.WithSignIn().Policy(`
			version: 1
			mode: enforce
			orgs: [acme, idle, paused, suspended, waived]
			admins: ["user:olive"]
			labels: [{name: standard, labels: [{name: idea}]}]
			overrides: [{orgs: [idle], labels: [{name: standard, mode: "off"}]}]
		`).Serve()
		olive := w.SignIn("olive")
		await := func(want string) {
			t.Helper()
			w.Await(want, func() bool { return listOrgs(olive, "").String() == want })
		}
		await("acme:ok idle:off paused:ok suspended:ok waived:ok ok=4 off=1")
		reportAwait(w, idleHome, "closed", "Nothing is checked in idle")
		reportAwait(w, home, "closed", "Nothing to do in paused")
		w.Run("pause", "--org", "paused").Want(0)
		w.Poll(orgs["paused"])
		reportAwait(w, home, "closed", "Repairs are paused in paused")
		w.Run("waive", "labels/standard", "--org", "waived", "--repo", "web", "--for", "1h", "--because", "a test").Want(0)
		orgs["suspended"].Suspend()
		await("acme:ok idle:off paused:paused suspended:unknown waived:waived ok=1 waived=1 unknown=1 paused=1 off=1")

		for _, login := range []string{"idle", "paused", "suspended", "waived"} {
			wantNoText(t, olive.Get("/orgs/"+login).Want(http.StatusOK).Text, "In line<", "in line with the policy")
		}
		wantText(t, w.Run("plan", "--org", "idle", "--org", "paused").Want(0).Stderr,
			"Not checked where the mode is `off`: labels/standard.", "paused, wholly or in part, in paused.")
		olive.Get("/").Want(http.StatusOK, "1 of 5 organizations")
		awaitMetrics(s, `plumbline_drift{control="labels/standard",org="paused",status="paused"} 3`,
			`plumbline_drift{control="labels/standard",org="suspended",status="unknown"} 2`,
			`plumbline_drift{control="labels/standard",org="waived",status="waived"} 1`, `plumbline_places{status="off"} 1`)
		thread{&desk{world: w}, home, home.OpenIssue("olive", "How is it?", "")}.say("olive", "/plumbline status org", "**paused**")
		w.Run("resume", "--org", "paused").Want(0)
		w.Poll(orgs["paused"])
		reportAwait(w, home, "closed", "Nothing to do in paused")
	})
}

func TestAFindingOfNoControlCountsForItsOrg(t *testing.T) {
	t.Parallel()
	w := newWorld(t).WithSignIn()
	acme, repo, s := delegateWorld(w, delegateCentral("enforce"))
	sourceAwaitRules(w, acme, "own", "creation")
	repo.Push(map[string]string{"plumbline.yml": "version: 1\nrulesetz: []\n"})
	olive := w.SignIn("olive")
	w.Await("the broken file to count", func() bool { return listOrgs(olive, "").String() == "acme:unknown unknown=1" })
	olive.Get("/api/v1/orgs/acme").Want(http.StatusOK, `"login":"acme","status":"unknown"`, "rulesetz")
	awaitMetrics(s, `plumbline_drift{control="delegate",org="acme",status="unknown"} 1`)
	thread{&desk{world: w}, repo, repo.OpenIssue("olive", "How is it?", "")}.say("olive", "/plumbline status org", "rulesetz")
}

// serveHalfRead has an org of 503 repositories, of which 100 late ones have drifted. The scan stops before those until release.
func serveHalfRead(t *testing.T) (w *world, s *server, home *simulator.Repo, release func()) {
	w = newWorld(t).WithSignIn().Policy(`{version: 1, orgs: [acme], labels: [{name: standard, labels: [{name: bug}]}]}`)
	acme := w.AddOrg("acme", simulator.Team).AddOwner("olive")
	home = acme.AddRepo(".plumbline")
	for _, repo := range append(acme.AddRepos("early", 402), home) {
		w.As("olive").Post("/repos/acme/"+repo.Name()+"/labels", `{"name": "bug"}`)
	}
	acme.AddRepos("late", 100)
	acme.Install()
	var released atomic.Bool
	w.Intercept(func(r simulator.Request) *simulator.Failure {
		if strings.HasPrefix(r.Path, "/repos/acme/late-") && !released.Load() {
			return &simulator.Failure{SecondaryLimit: true, RetryAfter: time.Second}
		}
		return nil
	})
	return w, w.Serve(), home, func() { released.Store(true) }
}

func TestAHalfReadOrgShowsItsProgress(t *testing.T) {
	t.Parallel()
	w, _, home, release := serveHalfRead(t)
	olive := w.SignIn("olive")
	w.Await("the installation to be found", func() bool { return len(listOrgs(olive, "").Orgs) > 0 })
	var org struct {
		Status   plan.Status
		Progress *struct {
			Read  int `json:"repos_read"`
			Repos int
		}
	}
	read := func() {
		org.Progress = nil
		olive.Get("/api/v1/orgs/acme").Decode(&org)
	}
	w.Await("the scan to reach the late repositories", func() bool {
		if read(); org.Status == plan.OK {
			t.Fatal("a half-read org is in line")
		}
		return org.Progress != nil && org.Progress.Read >= 400
	})
	page := olive.Get("/orgs/acme").Want(http.StatusOK, "Still checking", "of 503 repositories", `max="503"`)
	wantNoText(t, page.Text, "Checked <time", "in line with the policy")
	if got := listOrgs(olive, "").String(); got != "acme:checking checking=1" || len(home.Issues()) > 0 {
		t.Errorf("the overview has %q, and the report is %v", got, home.Issues())
	}

	release()
	w.Await("the end of the scan", func() bool { read(); return org.Progress == nil })
	olive.Get("/orgs/acme").Want(http.StatusOK, "In 100 repositories", "Checked <time")
	reportAwait(w, home, "open", "100 drifted")
}

func TestAReportOfAHalfReadOrgSaysSoUntilTheScanEnds(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(`{version: 1, orgs: [acme], organization: {two_factor_requirement_enabled: true},
		labels: [{name: standard, labels: [{name: idea}]}]}`)
	acme := w.AddOrg("acme", simulator.Team).AddOwner("olive").Install()
	home := acme.AddRepo(".plumbline")
	acme.AddRepo("late")
	w.As("olive").Post("/repos/acme/late/labels", `{"name": "idea"}`)
	w.As("olive").Post("/repos/acme/.plumbline/labels", `{"name": "idea"}`)
	stalled, release := context.WithCancel(t.Context())
	defer release()
	w.Intercept(func(r simulator.Request) *simulator.Failure {
		if r.Path == "/graphql" || strings.HasPrefix(r.Path, "/repos/acme/late") {
			<-stalled.Done()
		}
		return nil
	})
	w.Serve()
	const caveat = "Not every repository has been read yet"
	issue := reportAwait(w, home, "open", "1 drifted", caveat)
	thread{&desk{world: w}, home, issue.Number}.say("olive", "/plumbline status org", caveat)
	release()
	w.Await("the whole report", func() bool { return !strings.Contains(reportAwait(w, home, "open", "1 drifted").Body, caveat) })
}

func TestTheWorstOrgComesFirst(t *testing.T) {
	t.Parallel()
	w := newWorld(t).WithSignIn().Policy(`
		version: 1
		orgs: [a-few, b-many, c-grave, d-fine]
		labels: [{name: standard, labels: [{name: idea}]}]
		overrides: [{orgs: [c-grave], organization: {two_factor_requirement_enabled: true}}]
	`)
	for login, repos := range map[string]int{"a-few": 2, "b-many": 9, "c-grave": 1, "d-fine": 0} {
		org := w.AddOrg(login, simulator.Team).AddOwner("olive")
		org.AddRepos("svc", repos)
		org.Install()
	}
	w.Serve()
	olive := w.SignIn("olive")
	w.Await("every org to be read", func() bool {
		return strings.HasSuffix(listOrgs(olive, "").String(), "d-fine:ok ok=1 drifted=3")
	})
	for query, want := range map[string]string{
		"":                             "[{c-grave drifted critical} {b-many drifted low} {a-few drifted low} {d-fine ok }]",
		"?severity=low":                "[{b-many drifted low} {a-few drifted low}]",
		"?control=labels&status=ok":    "[{d-fine ok }]",
		"?control=labels&severity=low": "[{c-grave drifted critical} {b-many drifted low} {a-few drifted low}]",
	} {
		if got := fmt.Sprint(listOrgs(olive, query).Orgs); got != want {
			t.Errorf("%q lists %s", query, got)
		}
	}
	olive.Get("/?severity=grave").Want(http.StatusBadRequest, "critical, high, medium or low")
	olive.Get("/api/v1/orgs/c-grave").Want(http.StatusOK, `"controls":[{"id":"organization"`)
	page := olive.Get("/orgs/c-grave").Text
	if strings.Index(page, `id="organization"`) > strings.Index(page, `id="labels/standard"`) {
		t.Errorf("the gravest finding is not the first:\n%s", page)
	}
}
