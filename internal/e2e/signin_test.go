package e2e

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

func serveForSignIn(w *world, policy string) *server {
	w.AddOrg("acme", simulator.Team).AddOwner("olive").AddMember("mel").Install()
	s := w.Policy(policy).Serve()
	w.Idle()
	return s
}

// beginSignIn returns GitHub's page for a sign-in that begins at an address.
func beginSignIn(v *visitor, base, next string) string {
	return v.Get(base + "/auth/login?next=" + url.QueryEscape(next)).Want(http.StatusOK).Request.URL.String()
}

func wantSignedInAt(t *testing.T, answer pageAnswer, address string) {
	t.Helper()
	if got := answer.Want(http.StatusOK, "Sign out").Request.URL.String(); got != address {
		t.Errorf("the sign-in ends at %s, want %s", got, address)
	}
}

func TestSignInSurvivesTabsAndBack(t *testing.T) {
	t.Parallel()
	w := newWorld(t).WithSignIn()
	serveForSignIn(w, `{version: 1, orgs: [acme]}`)
	v, olive := w.Visitor(), url.Values{"login": {"olive"}}

	first, second := beginSignIn(v, "", "/history?org=acme"), beginSignIn(v, "", "/policy")
	wantSignedInAt(t, v.Post(first, olive), w.PublicURL()+"/history?org=acme")
	wantSignedInAt(t, v.Post(second, olive), w.PublicURL()+"/policy")
	// Back leads to GitHub's page again.
	wantSignedInAt(t, v.Post(first, olive), w.PublicURL()+"/history?org=acme")
	// Someone else's answer signs nobody in, and changes nobody's session.
	foreign := beginSignIn(w.Visitor(), "", "/audit")
	wantNoText(t, v.Post(foreign, url.Values{"login": {"mel"}}).Want(http.StatusOK, "olive").Text, "<span>mel<")
	w.Visitor().Post(foreign, olive).Want(http.StatusForbidden, `href="/auth/login?next=%2Faudit">Try again`)

	v = w.Visitor()
	cancelled := beginSignIn(v, "", "/policy")
	onGitHub, _ := url.Parse(cancelled)
	v.Get("/auth/callback?error=access_denied&state="+onGitHub.Query().Get("state")).
		Want(http.StatusForbidden, "cancelled", `href="/auth/login?next=%2Fpolicy">Try again`)
	wantSignedInAt(t, v.Post(cancelled, olive), w.PublicURL()+"/policy")

	v = w.Visitor()
	for range 15 {
		first = beginSignIn(v, "", "/policy")
	}
	if home, _ := url.Parse(w.PublicURL()); len(v.client.Jar.Cookies(home)) != 10 {
		t.Errorf("15 attempts leave %d cookies", len(v.client.Jar.Cookies(home)))
	}
	wantSignedInAt(t, v.Post(first, olive), w.PublicURL()+"/policy")
}

func TestSignInUnderAnotherHostName(t *testing.T) {
	t.Parallel()
	w := newWorld(t).WithSignIn()
	s := serveForSignIn(w, `{version: 1, orgs: [acme]}`)
	other, olive := strings.Replace(w.PublicURL(), "127.0.0.1", "localhost", 1), url.Values{"login": {"olive"}}
	v := w.Visitor()
	wantSignedInAt(t, v.Post(beginSignIn(v, other, "/policy"), olive), w.PublicURL()+"/policy")

	// Without a public URL, only GitHub's answer shows where the sign-in must begin. GitHub itself would not ask a second time.
	w.Set("PUBLIC_URL", "")
	s.Restart()
	v = w.Visitor()
	again := v.Post(beginSignIn(v, other, "/policy"), olive).Request.URL.String()
	wantSignedInAt(t, v.Post(again, olive), w.PublicURL()+"/policy")
}

func TestAdminsTeamWithoutTheAppIsNoPassingFailure(t *testing.T) {
	t.Parallel()
	w := newWorld(t).WithSignIn()
	hq := w.AddOrg("hq", simulator.Team).AddMember("ada")
	hq.AddTeam("security", "ada")
	serveForSignIn(w, `{version: 1, orgs: [acme], admins: ["team:hq/security"]}`)
	for _, login := range []string{"olive", "ada"} {
		page := w.SignIn(login).Get("/").Want(http.StatusOK, "a team that Plumbline cannot read")
		wantNoText(t, page.Text, "Reload in a moment", "hq/")
	}
	hq.Install()
	w.Idle()
	wantNoText(t, w.SignIn("ada").Get("/").Want(http.StatusOK, "/orgs/acme").Text, "cannot read")
}

func TestWelcomeSaysWhyThereIsNoReport(t *testing.T) {
	t.Parallel()
	w := newWorld(t).WithSignIn()
	outside := w.AddOrg("outside", simulator.Team).AddOwner("otto").Install()
	serveForSignIn(w, `{version: 1, orgs: [acme]}`)
	welcome := func(v *visitor, installation int64) pageAnswer {
		return v.Get(fmt.Sprintf("/welcome?installation=%d&since=1", installation))
	}
	welcome(w.SignIn("otto"), outside.InstallationID()).Want(http.StatusOK, "outside is not in the policy", "<code>orgs</code>")

	mel := w.SignIn("mel")
	unknown := welcome(mel, 999_999).Want(http.StatusOK, "personal accounts", "only to owners").Text
	wantNoText(t, unknown, "<code>orgs</code>")
	for _, org := range []*simulator.Org{outside, w.Org("acme")} {
		if welcome(mel, org.InstallationID()).Text != unknown {
			t.Error("someone who owns nothing can tell that an installation exists")
		}
	}

	olive, acme := w.SignIn("olive"), w.Org("acme")
	acme.Suspend()
	w.Idle()
	welcome(olive, acme.InstallationID()).Want(http.StatusOK, "suspended in acme")
}

func TestUnknownPathsGetAPageOrJSON(t *testing.T) {
	t.Parallel()
	w := newWorld(t).WithSignIn()
	serveForSignIn(w, `{version: 1, orgs: [acme]}`)
	v := w.Visitor()
	for _, c := range []struct {
		answer      pageAnswer
		status      int
		media, text string
	}{
		{v.Get("/nowhere"), http.StatusNotFound, "text/html", "Go to the dashboard"},
		{v.Post("/nowhere", nil), http.StatusNotFound, "text/html", "No such page"},
		{v.Get("/static/none.css"), http.StatusNotFound, "text/html", "No such page"},
		{v.Get("/auth/logout"), http.StatusMethodNotAllowed, "text/html", "only POST"},
		{v.Get("/api/v1"), http.StatusNotFound, "application/json", `{"message":"There is nothing`},
		{v.Get("/api/v1/orgs/acme/none"), http.StatusNotFound, "application/json", `{"message":"There is nothing`},
		{v.Post("/api/v1/orgs", nil), http.StatusMethodNotAllowed, "application/json", `{"message":"This address takes only GET`},
	} {
		header := c.answer.Want(c.status, c.text).Header
		if !strings.HasPrefix(header.Get("Content-Type"), c.media) || header.Get("Cache-Control") != "no-store" {
			t.Errorf("%s has the headers %v", c.answer.Request.URL, header)
		}
	}
}

func TestOpenMetricsAreWarnedOf(t *testing.T) {
	t.Parallel()
	const warning = "/metrics may show org names"
	w := newWorld(t).Set("PUBLIC_URL", "https://plumbline.acme.example")
	s := serveForSignIn(w, `{version: 1, orgs: [acme]}`)
	wantText(t, s.Log(), warning, "PLUMBLINE_METRICS_TOKEN")
	wantText(t, w.Run("doctor").Stdout, warning, "PLUMBLINE_METRICS_TOKEN")
	w.Set("METRICS_TOKEN", "a token for the scraper")
	wantNoText(t, s.Restart().Log()+w.Run("doctor").Stdout, warning)
}
