package report

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/simulator/simtest"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

// runInOrg calls act in an org that has a report issue.
func runInOrg(t *testing.T, act func(ctx context.Context, env reconcile.Env, sim *simulator.Sim, home *simulator.Repo)) {
	t.Helper()
	ctx, sim := t.Context(), simtest.Start(t)
	home := sim.AddOrg("acme", simulator.Team).Install().AddRepo(".plumbline")
	db := must(store.Open(ctx, filepath.Join(t.TempDir(), "db")))(t)
	defer db.Close()
	app := must(github.NewApp(sim.AppID, sim.PrivateKeyPEM(), github.Options{Host: must(github.ParseURL(sim.URL))(t)}))(t)
	engine := must(reconcile.New(ctx, reconcile.Config{Store: db, App: app, Parallel: 1, Poll: time.Hour, Sweep: time.Hour}))(t)
	p, _ := policy.LoadFiles(map[string][]byte{"plumbline.yml": []byte("version: 1\norgs: [acme]")}, "")
	prepared := must(engine.Plan(ctx, revision.LoadedPolicy{Policy: p}, reconcile.PlanRequest{}))(t)
	must(engine.Apply(ctx, prepared, "operator"))(t)
	err := engine.RunInline(ctx, prepared.Orgs[0].ID, func(ctx context.Context, env reconcile.Env) error {
		must(write(ctx, env, update(env.Org().ID)))(t)
		act(ctx, env, sim, home)
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
}

func TestACommentIsPostedOnceAndNeverInPublic(t *testing.T) {
	t.Parallel()
	runInOrg(t, func(ctx context.Context, env reconcile.Env, sim *simulator.Sim, home *simulator.Repo) {
		post := func(key string) error { return Comment(ctx, env, key, time.Now(), "Look.") }
		sim.Fail("POST */comments", 1, simulator.Failure{AfterWrite: true, Status: http.StatusBadGateway})
		if err := post("a"); err == nil {
			t.Error("a lost answer was taken for success")
		}
		forged := strings.Replace(home.Issue(1).Comments[0].Body, ":61 ", ":62 ", 1)
		home.Comment(1, "mallory", forged)
		if err := errors.Join(post("a"), post("b"), post("b")); err != nil {
			t.Fatal(err)
		}
		home.SetVisibility("public")
		if err := post("c"); !errors.Is(err, ErrNoIssue) {
			t.Errorf("in a public repository: %v", err)
		}
		if comments := home.Issue(1).Comments; len(comments) != 3 || comments[2].Body != forged {
			t.Errorf("want a, a forged b and b, got %+v", comments)
		}
	})
}

func TestEditsSlowDownAfterABurst(t *testing.T) {
	t.Parallel()
	runInOrg(t, func(ctx context.Context, env reconcile.Env, sim *simulator.Sim, _ *simulator.Repo) {
		var again time.Time
		for i := range 3 * editBurst {
			if err := env.SetNotice(ctx, "count", plan.Drifted, fmt.Sprint(i)); err != nil {
				t.Fatal(err)
			}
			again = must(write(ctx, env, update(env.Org().ID)))(t).At
		}
		edits := len(sim.Requests("PATCH *"))
		if edits < editBurst || edits > editBurst+1 || again.IsZero() || time.Until(again) > editInterval {
			t.Errorf("got %d edits, and the next at %v", edits, again)
		}
	})
}

func TestAnEarlierReleasesHeadlineStaysUntilThereIsNews(t *testing.T) {
	t.Parallel()
	runInOrg(t, func(ctx context.Context, env reconcile.Env, _ *simulator.Sim, home *simulator.Repo) {
		released := &writer{Env: env, state: must(note.Get(ctx, env.Store.Queries, env.Org().ID))(t)}
		released.Reworded = false
		page, _ := must(gather(ctx, env, &released.Repairs, true))(t).page()
		must(released.publish(ctx, page, store.DisplayedHolds{Org: env.Org().ID}))(t)

		for _, step := range []struct{ news, headline string }{{"", "Nothing to do"}, {"Look.", "Nothing is checked"}} {
			if err := env.SetNotice(ctx, "news", plan.OK, step.news); err != nil {
				t.Fatal(err)
			}
			must(write(ctx, env, forcedUpdate(env.Org().ID)))(t)
			if body := home.Issue(1).Body; !strings.Contains(body, step.headline) {
				t.Errorf("want %q in %s", step.headline, body)
			}
		}
	})
}

func TestTheWorstOrgFits(t *testing.T) {
	t.Parallel()
	f, current := facts{org: "acme"}, plan.Plan{}
	for i := range 300 {
		long := fmt.Sprint(i, strings.Repeat("*`|\x1b", 300))
		place := plan.Place{Org: "acme", Repo: long, Control: long}
		diff := []plan.Difference{{Path: long}, {Path: "a" + long}, {Path: "b" + long}}
		change := plan.Change{Place: place, Action: plan.Update, Warnings: []string{long}, Diff: diff}
		current.Changes = append(current.Changes, change)
		for _, status := range plan.Statuses() {
			current.Findings = append(current.Findings, plan.Finding{Place: place, Status: status, Message: long})
		}
		asked := store.Exception{Control: long, RepoName: long, Asker: long, Reason: long}
		started := asked
		started.Start = time.Now()
		f.exceptions, f.rejection = append(f.exceptions, asked, started), revision.Rejection{Message: long + long, Since: time.Now()}
		if i < shownRepairs {
			f.repairs = append(f.repairs, store.Write{Entry: store.Entry{Place: place, Change: &change, Cause: store.Cause{Actor: long}}})
		}
	}
	f.current = current.Fold()
	page, _ := f.page()
	body := page.Body
	if len(body) > 65_536 || !strings.Contains(body, "300 held, 300 drifted, 300 unknown") ||
		!strings.Contains(body, "more did not fit") {
		t.Errorf("the report has %d bytes, and starts %.200s", len(body), body)
	}
}

func TestAnEntrySumsUpItsOwnChanges(t *testing.T) {
	t.Parallel()
	place := plan.Place{Org: "acme", Control: "organization"}
	current := plan.Plan{
		Changes: []plan.Change{{
			Place: place, Action: plan.Update, Warnings: []string{"One.", "Two."}, Diff: []plan.Difference{{Path: "blog"}},
		}},
		Findings: []plan.Finding{
			{Place: place, Status: plan.Held, Message: "It waits.", Restates: true},
			{Place: place, Status: plan.Drifted, Message: "Require two factors."},
		},
	}
	page, _ := facts{current: current.Fold()}.page()
	for _, want := range []string{
		"`acme` · `blog`<br>**Before applying:** One. See 1 more warning", "`acme`<br>Require two factors.",
	} {
		if !strings.Contains(page.Body, want) {
			t.Errorf("want %q in %s", want, page.Body)
		}
	}

	current.Findings = []plan.Finding{{Place: place, Status: plan.Unsupported, Message: "Upgrade."}}
	page, _ = facts{current: current.Fold()}.page()
	if !strings.Contains(page.Body, "`acme`<br>Upgrade.") {
		t.Errorf("what is unsupported has another change's fields: %s", page.Body)
	}
}

func TestOnlyAnOrgThatIsInLineHasNothingToDo(t *testing.T) {
	t.Parallel()
	drift := []plan.Finding{{Place: plan.Place{Org: "acme", Control: "oidc"}, Status: plan.Drifted}}
	for _, c := range []struct {
		facts        facts
		found        []plan.Finding
		state, start string
	}{
		{facts{}, nil, closed, "## ✅ Nothing to do in acme\n\n---"},
		{facts{isPaused: true}, nil, closed, "## ⏸️ Repairs are paused in acme\n"},
		{facts{isPaused: true, isOff: true}, nil, closed, "## Nothing is checked in acme\n"},
		{facts{isPaused: true, isHalfRead: true}, nil, closed, "## ⏳ Still checking acme\n"},
		{facts{isPaused: true}, drift, open, "## acme needs attention: 1 drifted\n\n###"},
		{facts{isHalfRead: true}, drift, open, "## acme needs attention: 1 drifted\n\nNot every repository has been read"},
	} {
		c.facts.org, c.facts.current = "acme", (&plan.Plan{Findings: c.found}).Fold()
		if page, _ := c.facts.page(); page.State != c.state || !strings.HasPrefix(page.Body, c.start) {
			t.Errorf("want %s and %q, got %s and %q", c.state, c.start, page.State, page.Body)
		}
	}
}

func TestHowToReleaseIsSaidOnceAboveTheHolds(t *testing.T) {
	t.Parallel()
	var current plan.Plan
	for _, control := range []string{"oidc", "actions"} {
		current.Findings = append(current.Findings,
			plan.Finding{Place: plan.Place{Org: "acme", Control: control}, Status: plan.Held, Message: store.HeldMessage("It is large")})
	}
	page, _ := facts{current: current.Fold()}.page()
	above, entries, _ := strings.Cut(page.Body, "\n- ")
	if !strings.Contains(above, "`/plumbline apply org`") ||
		strings.Contains(entries, "apply") || strings.Count(entries, "It is large.") != 2 {
		t.Errorf("got:\n%s", page.Body)
	}
}
