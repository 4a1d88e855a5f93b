package e2e

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

func TestBrowserFromNothingToTheFirstReport(t *testing.T) {
	t.Parallel()
	b := newBrowser(t)
	w := worldWithoutApp(t)
	acme := w.AddOrg("acme", simulator.Team).AddOwner("olive")
	acme.AddRepos("service", 3)
	before := w.Snapshot()
	s := w.Serve()

	b.Open(setupLink(s))
	b.WantPageOnEveryScreen("setup-1", "Set up Plumbline")
	b.Submit("org", "acme")
	b.WantPageOnEveryScreen("setup-2", "organization_administration", "optional", "Webhooks go to "+w.PublicURL()+hookPath)
	b.Click("Create the App on GitHub")
	b.Click("Create GitHub App for acme")
	b.WantPageOnEveryScreen("setup-3", "acme-plumbline is ready")
	if app := w.Options(); app.Permissions["statuses"] != "read" || app.Permissions["checks"] != "read" {
		t.Errorf("previews cannot read recent checks with %v", app.Permissions)
	}
	b.Click("Install on your organizations")
	b.Click("acme")
	b.Click("olive")
	w.Await("the first report", func() bool { return strings.Contains(b.Text(), "Latest changes") })
	b.WantPage("first-report", "Report only.", "ruleset/default-branch", "required_approving_review_count: 1",
		"Plumbline has changed nothing here.")

	w.Idle()
	if changed := before.Diff(w.Snapshot()); len(changed) > 0 {
		t.Errorf("setup changed %v", changed)
	}
	if text := b.Text(); strings.Contains(text, "Unknown") || strings.Contains(text, "lacks") {
		t.Errorf("the App cannot read all that the starter policy covers:\n%s", text)
	}
	b.Open(w.PublicURL() + "/nowhere")
	b.WantPageOnEveryScreen("not-found", "No such page")
}

func TestBrowserOnTheDemo(t *testing.T) {
	t.Parallel()
	b := newBrowser(t)
	w := newWorld(t)
	var output syncBuffer
	demo := w.Setenv("TMPDIR", w.Dir).command(t.Context(), "demo")
	demo.Stdout, demo.Stderr = &output, &output
	demo.Cancel = func() error { return demo.Process.Signal(syscall.SIGINT) }
	must(t, demo.Start())
	t.Cleanup(func() {
		_ = demo.Wait()
		if t.Failed() {
			t.Log(output.String())
		}
	})
	for _, stage := range []string{"Meanwhile", "Ctrl-C"} {
		w.Await(stage+" in the story", func() bool { return strings.Contains(output.String(), stage) })
	}
	url := regexp.MustCompile(`The dashboard: (\S+)`).FindStringSubmatch(output.String())[1]

	b.Open(url)
	b.WantPage("sign-in", "Sign in with GitHub")
	b.SignIn(url, "olive")
	w.Await("the last reports", func() bool {
		b.Open(url)
		return strings.Contains(b.Text(), "6 of 10")
	})
	backgrounds := map[string]bool{}
	for _, screen := range []struct {
		name, theme   string
		width, height int64
	}{{"light", "light", 1280, 800}, {"dark", "dark", 1280, 800}, {"phone", "light", 360, 1000}} {
		b.Size(screen.width, screen.height)
		b.Theme(screen.theme)
		for _, page := range [][]string{
			{"overview", "/", "6 of 10 organizations", "Drifted", "Held", "Waived"},
			{"org-waived", "/orgs/acme", "W2", "the old cloud role is still in use", "approved by olive"},
			{"org-held", "/orgs/acme-bank", "Holds", "ledger"},
			{"org-drifted", "/orgs/acme-games", `default_workflow_permissions: "write" → "read"`, "Add a description."},
			{"history", "/history?reason=repair", "repair after mallory", "median"},
			{"audit", "/audit?q=action:plumbline.repair", "plumbline.repair in acme"},
			{"policy", "/policy", "Revision 4", "required_approving_review_count: 2"},
			{"policy-of-org", "/policy?org=acme-eu", "rules.pull_request.required_approving_review_count"},
		} {
			b.Open(url + page[1])
			b.WantPage(page[0]+"-"+screen.name, page[2:]...)
		}
		backgrounds[evaluate[string](b, "getComputedStyle(document.body).backgroundColor")] = true
	}
	if len(backgrounds) != 2 {
		t.Errorf("want a light and a dark background, got %v", backgrounds)
	}

	// The keyboard alone leads to a finding, and opens a change.
	b.Size(1280, 880)
	b.Open(url)
	tabTo(b, "Skip to the content")
	b.do(chromedp.KeyEvent("\r"))
	tabTo(b, "oidc: Held")
	b.follow(chromedp.KeyEvent("\r"))
	wantText(t, evaluate[string](b, `document.querySelector(":target").innerText`), "oidc", "Held")
	b.Open(url + "/history?reason=repair&org=acme&control=ruleset/default-branch")
	tabTo(b, "repair after mallory")
	b.do(chromedp.KeyEvent("\r"))
	wantText(t, b.Text(), `enforcement: "disabled" → "active"`)

	b.Click("Audit")
	b.Submit("q", "colour:red")
	b.WantPage("audit-fault", "colour")
	b.Click("Sign out")
	b.SignIn(url, "erin")
	b.WantPage("overview-owner", "acme-eu", "1 of 1 organization")
	wantNoText(t, b.Text(), "acme-labs", "acme-bank")
}

// tabTo presses Tab until the element in focus has a text, and checks that the focus can be seen.
func tabTo(b *browser, text string) {
	b.t.Helper()
	for range 60 {
		b.do(chromedp.KeyEvent("\t"))
		if strings.Contains(evaluate[string](b,
			`document.activeElement.matches("a, summary") ? document.activeElement.title + document.activeElement.textContent : ""`),
			text) {
			if evaluate[string](b, "getComputedStyle(document.activeElement).outlineStyle") == "none" {
				b.t.Errorf("the focus on %q cannot be seen", text)
			}
			return
		}
	}
	b.t.Fatalf("Tab never reaches %q", text)
}

func TestBrowserWithFortyControls(t *testing.T) {
	t.Parallel()
	b := newBrowser(t)
	w := serveFleetOf(t, 56, fortyControls())
	b.SignIn(w.PublicURL(), "olive")
	hidden := func() int {
		return evaluate[int](b, `(m => m.scrollWidth - m.clientWidth)(document.querySelector(".matrix"))`)
	}
	for _, screen := range []struct {
		name, theme string
		width       int64
	}{{"dark", "dark", 1280}, {"phone", "light", 360}, {"light", "light", 1280}} {
		b.Size(screen.width, 1000)
		b.Theme(screen.theme)
		b.Open(w.PublicURL())
		b.WantPage("forty-"+screen.name, "of 57 organizations")
		if hidden() > 0 {
			t.Errorf("%s: %d pixels of the matrix are out of sight", screen.name, hidden())
		}
	}
	b.Click("ruleset")
	b.WantPage("forty-rulesets", "ruleset/", "policy-8")
	wantNoText(t, evaluate[string](b, `document.querySelector("thead").innerText`), "oidc")
}

func TestBrowserShowsProgressAndABrokenLine(t *testing.T) {
	t.Parallel()
	b := newBrowser(t)
	w, s, _, _ := serveHalfRead(t)
	b.SignIn(w.PublicURL(), "olive")
	w.Await("the progress", func() bool {
		b.Open(w.PublicURL() + "/orgs/acme")
		return regexp.MustCompile(`read [1-9]\d* of 503`).MatchString(b.Text())
	})
	b.WantPage("half-read", "Still checking")
	b.Open(w.PublicURL())
	b.WantPage("half-read-overview", "of 503 read")

	w.Policy("version: 1\norgs: [acme]\nlimits:\n  max_changez: 3\n")
	s.Reload()
	w.Await("the quoted line", func() bool {
		b.Open(w.PublicURL() + "/policy")
		return strings.Contains(b.Text(), "max_changez: 3")
	})
	b.WantPageOnEveryScreen("policy-broken", "could not be loaded")
}

// fortyControls has 20 kinds.
func fortyControls() []string {
	controls := []string{
		"actions", "apps", "attestations", "classic_protection", "credentials", "members", "oidc", "organization", "tokens",
	}
	for kind, count := range map[string]int{
		"ruleset": 8, "repository": 3, "team": 5, "labels": 2, "environment": 2, "file": 3, "property": 3, "registry": 2,
		"code_security": 1, "deploy_keys": 1, "webhook": 1,
	} {
		for n := range count {
			controls = append(controls, fmt.Sprintf("%s/policy-%d", kind, n+1))
		}
	}
	slices.Sort(controls)
	return controls
}

func TestBrowserWithAThousandOrgs(t *testing.T) {
	t.Parallel()
	b := newBrowser(t)
	w := serveFleet(t)

	b.Size(1440, 1000)
	b.SignIn(w.PublicURL(), "olive")
	b.WantPage("thousand", "of 1,000 organizations", "Page 1")
	rows := func() int { return evaluate[int](b, `document.querySelectorAll("tbody tr").length`) }
	if n := rows(); n != 50 {
		t.Errorf("a page has %d rows", n)
	}
	if hidden := evaluate[int](b, `(m => m.scrollWidth - m.clientWidth)(document.querySelector(".matrix"))`); hidden > 0 {
		t.Errorf("%d pixels of the matrix are out of sight", hidden)
	}
	b.follow(chromedp.Click(chromedp.CSS(".tile.drifted")))
	b.WantPage("thousand-drifted", "141 organizations")
	b.Click("Next")
	b.Click("Next")
	if n := rows(); n != 41 {
		t.Errorf("the last page of a filter has %d rows", n)
	}
	b.Submit("q", "UNIT-07")
	b.WantPage("thousand-filtered", "15 organizations", "unit-0700")
}

// serveFleet has 1,000 orgs with 14 controls.
func serveFleet(t testing.TB) *world {
	return serveFleetOf(t, 999, []string{
		"actions", "apps", "check/described", "code_security/baseline", "credentials", "oidc", "organization", "property/tier",
		"registry/maven", "registry/npm", "repository/hygiene", "ruleset/default-branch", "ruleset/release-tags",
		"ruleset/signed-commits",
	})
}

// serveFleetOf serves one real org, and stores what a server would have found in some more. About every seventh has drifted.
func serveFleetOf(t testing.TB, more int, controls []string) *world {
	w := newWorld(t).WithSignIn().Policy(`{version: 1, orgs: [acme, "unit-*"], admins: ["user:olive"]}`)
	w.AddOrg("acme", simulator.Team).AddMember("olive").Install()
	w.Serve()
	w.Idle()
	ctx, db := w.t.Context(), w.Store()
	// Each org has its own transaction, since the store ends one that lasts too long.
	for n := 1; n <= more; n++ {
		id, login := int64(1_000_000+n), fmt.Sprintf("unit-%04d", n)
		must(w.t, db.Update(ctx, func(tx *store.Tx) error {
			err := errors.Join(
				tx.PutAccount(ctx, id, store.Account{Login: login, Installation: id}),
				tx.PutProgress(ctx, id, store.Progress{Name: login}))
			for i, control := range controls {
				status := plan.OK
				for divisor, other := range map[int]plan.Status{7: plan.Drifted, 97: plan.Held, 41: plan.Waived, 29: plan.Unsupported,
					211: plan.Unknown} {
					if n%divisor == 0 && (n/divisor+divisor)%len(controls) == i {
						status = status.Worst(other)
					}
				}
				state := store.State{Control: control,
					Assessment: store.Assessment{Plan: plan.Plan{Findings: []plan.Finding{{Status: status}}}}}
				err = errors.Join(err,
					tx.PutControl(ctx, id, store.Control{ID: control, Accepted: &store.Version{Mode: "report"}}),
					tx.PutState(ctx, id, state))
			}
			return err
		}))
	}
	return w
}
