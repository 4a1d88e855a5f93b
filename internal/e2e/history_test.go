package e2e

import (
	"encoding/csv"
	"errors"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

const reviewCountPath = "rules.pull_request.parameters.required_approving_review_count"

// serveHistory serves an org whose journal has four writes. That in the repository `old` is 400 days old.
func serveHistory(w *world) (old time.Time) {
	acme := w.AddOrg("acme", simulator.Team).AddOwner("olive").Install()
	ctx, old := w.t.Context(), time.Now().UTC().AddDate(0, 0, -400)
	write := func(repo, control string, entry store.Entry) store.Entry {
		entry.Type, entry.Revision, entry.Place = store.Intent, 7, plan.Place{Org: "acme", Repo: repo, Control: control}
		entry.Change = &plan.Change{Action: plan.Update, Diff: []plan.Difference{{Path: reviewCountPath, Before: 1, After: 2}}}
		return entry
	}
	must(w.t, w.Store().Update(ctx, func(tx *store.Tx) (err error) {
		for _, entry := range []store.Entry{
			write("old", "ruleset/main", store.Entry{Reason: store.ForRollout}),
			write("web", "ruleset/main-tags", store.Entry{Reason: store.ForRepair, Cause: store.Cause{Actor: "Mallory"}}),
			write("web", "repository/main", store.Entry{Reason: store.ForApply, By: "ann" + store.OnCommandLine}),
			write("api", "oidc", store.Entry{Reason: store.ForRepair}),
			{Type: store.Attribution, Ref: 4, Cause: store.Cause{Actor: "mallory"}},
			{Type: store.Outcome, Ref: 2, Result: store.Applied},
			{Type: store.Outcome, Ref: 4, Result: store.Applied},
		} {
			_, failure := tx.Append(ctx, acme.ID, entry)
			err = errors.Join(err, failure)
		}
		return err
	}))
	first, err := w.Store().Entries(ctx, store.Filter{Orgs: []int64{acme.ID}, Seq: 1})
	must(w.t, err)
	_, err = w.SQL().Exec(`UPDATE journal SET at = $1, doc = REPLACE(doc, $2, $3) WHERE seq = 1`,
		old.UnixMilli(), first[0].At.Format(time.DateOnly), old.Format(time.DateOnly))
	must(w.t, err)
	w.WithSignIn().Policy(`{version: 1, orgs: [acme]}`).Serve()
	w.Idle()
	return old
}

func TestHistoryFilters(t *testing.T) {
	t.Parallel()
	onBothDatabases(t, func(t *testing.T, w *world) {
		old := serveHistory(w)
		date, olive := old.Format(time.DateOnly), w.SignIn("olive")
		for filter, want := range map[string]string{
			"repo=WEB": "C3 C2", "repo=acme/api": "C4", "actor=mallory": "C4 C2", "actor=@ann": "C3", "actor=mal": "", "actor=_nn": "",
			"control=ruleset": "C2 C1", "control=ruleset/main": "C1", "control=main": "C3 C1", "control=TAG": "C2", "reason=apply": "C3",
			"until=" + date: "C1", "since=" + old.AddDate(0, 0, 1).Format(time.DateOnly): "C4 C3 C2", "until=2001-01-01": "",
		} {
			var answer struct{ Changes []struct{ ID string } }
			olive.Get("/api/v1/history?period=all&" + filter).Decode(&answer)
			var listed []struct{ ID string }
			w.Run("history", "--format=json", "--"+filter).Want(0).Decode(&listed)
			var ids []string
			for _, change := range listed {
				ids = append(ids, change.ID)
			}
			if strings.Join(ids, " ") != want || !slices.Equal(answer.Changes, listed) {
				t.Errorf("%s gives %v on the command line and %v in the API, want %s", filter, ids, answer.Changes, want)
			}
		}
		olive.Get("/api/v1/history?actor=mallory").Want(http.StatusOK, `"chart":{"repaired":2,`)
		olive.Get("/api/v1/history?repo=web").Want(http.StatusOK, `"chart":{"repaired":1,`)
		olive.Get("/history?period=365d&repo=old").Want(http.StatusOK, "No change", `href="?period=all&amp;repo=old"`)
		olive.Get("/history?repo=old").Want(http.StatusOK, ">"+date+" ", "under revision 7")

		olive.Get("/history?org=acne&actor=ann").Want(http.StatusNotFound, `value="acne"`, `value="ann"`, "mean <code>acme</code>")
		olive.Get("/history?control=ruleset/mian").Want(http.StatusOK, "mean <code>ruleset/main</code>")
		for _, filter := range []string{"since=soon", "until=0001-01-01", "since=2026-02-02&until=2026-02-01", "reason=whim",
			"actor=" + strings.Repeat("a", 301)} {
			name, _, _ := strings.Cut(filter, "=")
			olive.Get("/history?"+filter).Want(http.StatusBadRequest, "<code>"+name+"</code> must", `name="repo"`)
		}
		olive.Get("/history?actor=%00%ff&repo=%00%ff&control=%00%ff").Want(http.StatusOK, "No change")
		w.Run("history", "--reason=whim").Want(1, "--reason must be one of repair")

		text := w.Run("history", "--limit=1").Want(0, "REVISION").Stdout
		if !regexp.MustCompile(`after mallory +7 +` + reviewCountPath + `: 1 → 2\n`).MatchString(text) {
			t.Errorf("want the revision and the whole field in:\n%s", text)
		}
		rows, err := csv.NewReader(strings.NewReader(w.Run("history", "--format=csv").Want(0).Stdout)).ReadAll()
		if err != nil || !slices.Equal(rows[0][7:], []string{"Fields", "Revision"}) || rows[1][8] != "7" {
			t.Errorf("CSV: %q, %v", rows, err)
		}
	})
}

func TestHistoryFollowsARepositoryThroughRenames(t *testing.T) {
	t.Parallel()
	onBothDatabases(t, func(t *testing.T, w *world) {
		acme := w.AddOrg("acme", simulator.Team).AddOwner("olive").Install()
		web := acme.AddRepo("web")
		acme.AddRepo("api")
		w.AddOrg("other", simulator.Team).AddOwner("otto").Install().AddRepo("hidden")
		w.WithSignIn().Policy(`{version: 1, mode: enforce, orgs: [acme, other], labels: [{name: a, labels: [{name: idea}]}]}`).Serve()
		w.Await("the labels", func() bool { return len(w.Requests("POST /repos/*/labels")) == 3 })
		web.Rename("shop")
		acme.Rename("apex")
		w.Idle()
		olive := w.SignIn("olive")

		const unknown = "No repository is known by that name now"
		for repo, isKnown := range map[string]bool{"shop": true, "APEX/shop": true, "web": false, "acme/web": false} {
			run, page := w.Run("history", "--repo", repo).Want(0), olive.Get("/history?repo="+repo).Want(http.StatusOK)
			for _, text := range []string{run.Stdout + run.Stderr, page.Text} {
				wantText(t, text, "/web", "rollout", "such as to its rulesets")
				wantNoText(t, text, "acme/api", "apex/api")
				if strings.Contains(text, unknown) == isKnown {
					t.Errorf("%s gives:\n%s", repo, text)
				}
			}
		}
		for _, repo := range []string{"shpo", "hidden", "other/hidden"} {
			olive.Get("/api/v1/history?repo="+repo).Want(http.StatusOK, `"changes":[]`, unknown)
		}
	})
}

func TestBrowserOnHistoryAndAudit(t *testing.T) {
	t.Parallel()
	b := newBrowser(t)
	w := newWorld(t).Set("POLL", "200ms").Policy(`{version: 1, mode: enforce, orgs: [acme], audit: {},
		rulesets: [{name: main, conditions: {ref_name: {include: ["~ALL"]}}, rules: [{type: deletion}]}]}`)
	acme := w.AddOrg("acme", simulator.Enterprise).AddOwner("olive").Install()
	acme.AddRepos("service", 110)
	w.WithSignIn().Serve()
	awaitMain(w, acme)
	w.AwaitStatus(acme, plan.OK)
	w.As("mallory").Put(acme.Ruleset("main").Path, `{"enforcement": "disabled"}`)
	api := w.SignIn("olive")
	w.Await("the archive and the repair", func() bool {
		return strings.Contains(api.Get("/api/v1/audit?q=actor:mallory").Text, `"object":"ruleset main"`) &&
			strings.Contains(api.Get("/api/v1/history").Text, `"actor":"mallory"`)
	})

	b.SignIn(w.PublicURL()+"/history", "olive")
	// The Back button leads to GitHub's page, and from there to the same page again.
	evaluate[bool](b, "history.back(), true")
	w.Await("GitHub's page", func() bool { return strings.Contains(b.Text(), "Who would you like to be?") })
	// chromedp does not know the nodes of a page that the browser has kept, so the page clicks for itself.
	evaluate[bool](b, `document.querySelector("[value=olive]").click(), true`)
	w.Await("the history", func() bool { return strings.Contains(b.Text(), "Time to repair") })
	b.Open(evaluate[string](b, "location.href"))
	b.Submit("org", "acne")
	b.WantPageOnEveryScreen("history-mistyped", "Did you mean acme?")
	b.Submit("org", "acme")
	b.Submit("actor", "mallory")
	b.Click("All")
	b.WantPageOnEveryScreen("history-by-person", "repair after mallory")
	wantNoText(t, b.Text(), "create")

	b.Click("Audit")
	b.WantPageOnEveryScreen("audit-rows", "ruleset main")
	if !regexp.MustCompile(`by mallory\s+\d{4}-\d\d-\d\d \d\d:\d\d:\d\d UTC`).MatchString(b.Text()) {
		t.Errorf("the rows have no clock time:\n%s", b.Text())
	}
	b.Submit("q", "action:repo.create")
	first := b.Text()
	b.Click("Older")
	second := b.Text()
	b.Click("Older")
	b.WantPageOnEveryScreen("audit-last", "Newest", "Newer")
	if b.Click("Newer"); b.Text() != second {
		t.Error("Newer does not lead to the page before")
	}
	if b.Click("Newest"); b.Text() != first || first == second {
		t.Error("Newest does not lead to the first page")
	}
}
