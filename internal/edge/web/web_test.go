package web

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/internal/control/permissions"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/store"
)

func TestSetupSaysWhenWebhooksCannotArrive(t *testing.T) {
	const cloud, server = "github.com", "github.acme.example"
	for _, c := range []struct {
		github, public string
		arrive         bool
	}{
		{cloud, "https://plumbline.acme.example", true},
		{cloud, "https://203.0.113.7:8443", true},
		{cloud, "", false},
		{cloud, "http://LOCALHOST:8080", false},
		{cloud, "http://[::1]:8080", false},
		{cloud, "http://10.1.2.3", false},
		{cloud, "http://100.64.0.9", false},
		{cloud, "http://plumbline", false},
		{cloud, "https://plumbline.internal.", false},
		{server, "http://10.1.2.3", true},
		{server, "https://plumbline.internal", true},
		{server, "http://127.0.0.1:8080", false},
	} {
		host, err := github.ParseURL(c.github)
		if err != nil {
			t.Fatal(err)
		}
		// Showing the page sends no request.
		setup := newTestSetup(SetupConfig{
			GitHub: github.Options{Host: host}, PublicURL: c.public, Needs: permissions.Base(), Events: []string{"issues"},
		})
		page := httptest.NewRecorder()
		setup.ServeHTTP(page, httptest.NewRequest(http.MethodGet, "http://127.0.0.1:8080"+setup.Path()+"&org=acme", nil))
		has := func(text string) bool { return strings.Contains(page.Body.String(), text) }
		if page.Code != http.StatusOK || has("Polling still works") == c.arrive ||
			has("hook_attributes") != c.arrive || has("default_events") != c.arrive {
			t.Errorf("%+v: status %d\n%s", c, page.Code, page.Body)
		}
	}
}

func TestPagesBehindAProxy(t *testing.T) {
	setup, page := newTestSetup(SetupConfig{PublicURL: "https://tools.acme.example/plumbline"}), httptest.NewRecorder()
	setup.ServeHTTP(page, httptest.NewRequest(http.MethodGet, setup.Path()+"&org="+strings.Repeat("a", 39), nil))
	for _, want := range []string{
		`href="/plumbline/static/base.css?v=`, "https://tools.acme.example/plumbline/auth/callback",
		";" + strings.Repeat("a", 24) + "-plumbline&",
	} {
		if !strings.Contains(page.Body.String(), want) {
			t.Errorf("want %s in:\n%s", want, page.Body)
		}
	}
	if cookie := page.Result().Cookies()[0]; !cookie.Secure || !strings.HasPrefix(cookie.Name, "__Host-") {
		t.Errorf("over HTTPS, the cookie is %v", cookie)
	}

	foreign, refusal := httptest.NewRequest(http.MethodPost, "/auth/logout", nil), httptest.NewRecorder()
	foreign.Header.Set("Sec-Fetch-Site", "cross-site")
	setup.ServeHTTP(refusal, foreign)
	if refusal.Code != http.StatusForbidden {
		t.Errorf("another site's form gets status %d", refusal.Code)
	}
}

func TestPagesSpellOutWhatWouldReorderText(t *testing.T) {
	const text = "<b>safe\u202eevil"
	for name, body := range map[string]view{
		"audit":  auditView{Entries: []auditEntry{{Entry: []byte(`{"name": "` + text + `"}`)}}},
		"policy": policyView{Files: []policyFile{{"plumbline.yml", text}}, Rejection: &revision.Rejection{Message: text}},
	} {
		page := httptest.NewRecorder()
		newSite("", zerolog.Nop()).render(page, http.StatusOK, layout{Page: name, Body: body})
		if shown := page.Body.String(); !strings.Contains(shown, "&lt;b&gt;safe") || strings.Contains(shown, "\u202e") {
			t.Errorf("the %s page is:\n%s", name, shown)
		}
	}
}

func TestChartCountsEachDriftInItsStep(t *testing.T) {
	now, lastDay := time.Date(2026, 3, 10, 12, 30, 0, 0, time.UTC), periods()[2]
	repair := func(age, took time.Duration) store.Drift {
		return store.Drift{At: now.Add(-age), Repaired: true, Took: took}
	}
	c := newChart(lastDay, now, []store.Drift{
		repair(-time.Hour, time.Second), // from a replica whose clock is ahead
		repair(0, 2*time.Second), repair(30*time.Minute, 9*time.Second), {At: now},
		repair(31*time.Minute, 4*time.Second), {At: lastDay.start(now)},
	})
	if want := (figures{Repaired: 4, Standing: 2, MedianMS: 3000, SlowestMS: 9000}); c.figures != want {
		t.Errorf("the whole is %+v", c.figures)
	}
	for i, s := range c.Steps {
		if want := map[int]figures{0: {0, 1, 0, 0}, 22: {1, 0, 4000, 4000}, 23: {3, 1, 2000, 9000}}[i]; s.figures != want {
			t.Errorf("step %d is %+v, want %+v", i, s.figures, want)
		}
	}
	if last := c.Steps[23]; last.RepairedBar.Height != "75.00%" || last.StandingBar.Y != "0.00%" || last.TimeBar.Height != "50.00%" {
		t.Errorf("the last step's bars are %+v", last)
	}
}
