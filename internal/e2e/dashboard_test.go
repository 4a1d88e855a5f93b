package e2e

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

const dashboardPolicy = `
	version: 1
	mode: enforce
	orgs: [acme, zenith, zenith-absent]
	admins: ["team:zenith/security"]
	rulesets: [{name: main, conditions: {ref_name: {include: ["~ALL"]}}, rules: [{type: deletion}]}]
	overrides:
	  - orgs: [zenith] # zenith-merger
	    rulesets: [{name: zenith-only, conditions: {ref_name: {include: ["~ALL"]}}, rules: [{type: update}]}]
`

// dashboardPaths lists every page and API route, those about one org for the given one.
func dashboardPaths(org string) (general, ofOrg []string) {
	general = []string{"/", "/api/v1/orgs", "/?status=ok&control=ruleset/main", "/welcome?installation=1&since=1"}
	for _, prefix := range []string{"", "/api/v1"} {
		general = append(general, prefix+"/history", prefix+"/history?period=90d&reason=repair", prefix+"/audit", prefix+"/policy")
		ofOrg = append(ofOrg, prefix+"/orgs/"+org, prefix+"/history?org="+org, prefix+"/policy?org="+org)
	}
	return general, ofOrg
}

// serveTwoOrgs has acme and zenith each tampered with once. Everything about zenith has "zenith" in it.
func serveTwoOrgs(w *world) (acme, zenith *simulator.Org, s *server) {
	acme = w.AddOrg("acme", simulator.Team).AddOwner("olive").AddMember("mel").InviteOwner("ivy").Install()
	zenith = w.AddOrg("zenith", simulator.Team).AddOwner("zenith-owner").AddMember("ada", "olive").Install()
	zenith.AddTeam("security", "ada")
	w.AddOrg("outside", simulator.Team).AddOwner("otto").Install()
	s = w.WithSignIn().Policy(dashboardPolicy).Serve()
	w.Await("the rollout", func() bool { return acme.Ruleset("main").ID != 0 && zenith.Ruleset("zenith-only").ID != 0 })
	w.Idle()
	w.As("mallory").Put(acme.Ruleset("main").Path, `{"name": "<script>alert(1)</script>"}`)
	w.As("zenith-intruder").Put(zenith.Ruleset("main").Path, `{"enforcement": "disabled"}`)
	w.Idle()
	return acme, zenith, s
}

func TestDashboardShowsEachPersonOnlyTheirOwn(t *testing.T) {
	t.Parallel()
	onBothDatabases(t, func(t *testing.T, w *world) {
		_, _, s := serveTwoOrgs(w)
		w.Policy(dashboardPolicy + "zenith-typo: 1\n")
		s.Reload()
		general, ofAcme := dashboardPaths("acme")
		_, ofZenith := dashboardPaths("ZENITH")
		_, ofNone := dashboardPaths("nowhere")

		admin := w.SignIn("ada")
		w.Await("the load error", func() bool { return strings.Contains(admin.Get("/policy").Text, "zenith-typo") })
		w.Idle()
		w.ResetRequests()
		for _, path := range slices.Concat(general, ofZenith) {
			if !strings.HasPrefix(path, "/welcome") {
				admin.Get(path).Want(http.StatusOK, "zenith")
			}
		}
		admin.Get("/").Want(http.StatusOK, "acme", "zenith-absent", "could not be loaded", "/apps/acme-plumbline/installations/new")
		admin.Get("/api/v1/policy").Want(http.StatusOK, "zenith-merger", `"source":"policy"`)
		admin.Get("/orgs/outside").Want(http.StatusNotFound)

		owner := w.SignIn("olive")
		for _, path := range slices.Concat(general, ofAcme, []string{"/api/v1/orgs?q=zenith",
			"/api/v1/orgs?control=ruleset/zenith-only", "/api/v1/history?control=ruleset/zenith-only"}) {
			page := owner.Get(path).Want(http.StatusOK)
			wantNoText(t, page.Text, "zenith", "outside", "<script>", "plumbline.yml")
			if header := page.Header; !strings.HasPrefix(header.Get("Content-Security-Policy"), "default-src 'none'") ||
				header.Get("Cache-Control") != "no-store" {
				t.Errorf("%s has the headers %v", path, header)
			}
		}
		for _, search := range []string{"org:zenith", "actor:zenith-intruder", "-org:acme"} {
			owner.Get("/api/v1/audit?q="+url.QueryEscape(search)).Want(http.StatusOK, `"entries":[]`)
		}
		owner.Get("/history").Want(http.StatusOK, "repair after mallory", "&lt;script&gt;")
		owner.Get("/history?reason=undo").Want(http.StatusOK, "No change in this period matches.")
		owner.Get("/audit?q=action:plumbline.repair").Want(http.StatusOK, "after mallory")
		owner.Get("/api/v1/history").Want(http.StatusOK, `"chart":{"repaired":1,`)
		admin.Get("/api/v1/history").Want(http.StatusOK, `"chart":{"repaired":2,`)
		owner.Get("/policy").Want(http.StatusOK, "Revision 1", "could not be loaded", "rules.deletion")
		for i := range ofZenith {
			hidden, absent := owner.Get(ofZenith[i]).Want(http.StatusNotFound), owner.Get(ofNone[i])
			// A form keeps what was typed into it.
			if strings.ReplaceAll(hidden.Text, "ZENITH", "nowhere") != absent.Text {
				t.Errorf("%s tells a hidden org from one that does not exist", ofZenith[i])
			}
		}

		// A member, an invited owner, the owner of an org outside the policy, and a stranger.
		for _, login := range []string{"mel", "ivy", "otto", "stan"} {
			v := w.SignIn(login)
			for _, path := range general {
				text := strings.ReplaceAll(v.Get(path).Want(http.StatusOK).Text, "acme-plumbline", "")
				wantNoText(t, strings.ReplaceAll(text, "actor:mallory org:acme", ""), "acme", "zenith", "mallory", "evision",
					"could not be loaded")
			}
			for _, path := range ofAcme {
				v.Get(path).Want(http.StatusNotFound)
			}
		}
		for _, path := range slices.Concat(general, ofAcme) {
			wantNoText(t, w.Visitor().Get(path).Want(http.StatusUnauthorized).Text, "zenith", "ruleset/main<")
			if !strings.HasPrefix(path, "/welcome") {
				admin.Post(path, nil).Want(http.StatusMethodNotAllowed)
			}
		}
		w.NoWrites()
	})
}

func TestDashboardWithoutOAuthShowsNothing(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	_, _, s := serveTwoOrgs(w)
	v := w.SignIn("ada")
	w.Set("CLIENT_ID", "").Set("CLIENT_SECRET", "")
	s.Restart()
	general, ofOrg := dashboardPaths("acme")
	for _, path := range slices.Concat(general, ofOrg, []string{"/auth/login"}) {
		wantNoText(t, v.Get(path).Want(http.StatusForbidden, "PLUMBLINE_CLIENT_ID").Text, "acme", "zenith")
	}
}

func TestDashboardFollowsChangesOfAuthorityOnEveryReplica(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Postgres()
	acme, zenith, s := serveTwoOrgs(w)
	owner, admin := w.SignIn("olive"), w.SignIn("ada")
	w.Set("POLL", "300ms")
	s.Restart()
	w.Serve()
	sees := func(v *visitor, org string, status int) {
		t.Helper()
		w.Await(fmt.Sprintf("status %d for %s on both replicas", status, org), func() bool {
			return v.Get("/orgs/"+org).StatusCode == status && v.Get("/api/v1/orgs/"+org).StatusCode == status
		})
	}
	sees(owner, "acme", http.StatusOK)
	sees(admin, "acme", http.StatusOK)

	acme.AddMember("olive")
	zenith.AddOwner("olive").RemoveMember("ada")
	sees(owner, "acme", http.StatusNotFound)
	sees(owner, "zenith", http.StatusOK)
	sees(admin, "acme", http.StatusNotFound)

	// Whoever takes over a login gets nothing of its first holder's, and gives them nothing.
	w.RenameUser("olive", "olive-old")
	acme.AddOwner("olive")
	sees(owner, "zenith", http.StatusNotFound)
	owner.Get("/orgs/acme").Want(http.StatusNotFound)

	heir := w.SignIn("olive")
	sees(heir, "acme", http.StatusOK)
	w.Fail("GET /orgs/acme/memberships/*", simulator.Always, simulator.Failure{Status: http.StatusForbidden})
	sees(heir, "acme", http.StatusServiceUnavailable)
	for _, path := range []string{"/", "/api/v1/orgs", "/api/v1/history", "/orgs/nowhere"} {
		heir.Get(path).Want(http.StatusServiceUnavailable, "did not confirm")
	}
	// The failure is in an org that is not theirs.
	w.SignIn("zenith-owner").Get("/api/v1/orgs").Want(http.StatusOK, "zenith")
}

func TestDashboardAsksOnlyAboutAPersonsOwnOrgsAmongMany(t *testing.T) {
	t.Parallel()
	for _, quirks := range []simulator.Quirks{{}, {MembershipsListAllOrgs: true}} {
		w := newWorld(t, simulator.Options{Quirks: quirks}).WithSignIn().Policy(`{version: 1, orgs: ["unit-*"]} # of all units`)
		for n := range 30 {
			w.AddOrg(fmt.Sprint("unit-", n), simulator.Team).AddMember("olive").Install()
		}
		w.Org("unit-7").AddOwner("olive")
		w.AddOrg("unit-without-app", simulator.Team).AddOwner("olive")
		w.Serve()
		w.Idle()
		v := w.SignIn("olive")
		var matrix struct{ Orgs []struct{ Login string } }
		v.Get("/api/v1/orgs").Decode(&matrix)
		if asked := w.Requests("GET /orgs/*/memberships/*"); len(matrix.Orgs) != 1 || matrix.Orgs[0].Login != "unit-7" ||
			len(asked) != 1 {
			t.Errorf("she sees %v, after %v", matrix.Orgs, asked)
		}
		// A pattern may come to match an org that is not one's own.
		wantNoText(t, w.SignIn(simulator.Owner).Get("/policy").Want(http.StatusOK).Text, "of all units")
	}
}

func TestDashboardSignIn(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	serveTwoOrgs(w)
	back := func(v *visitor, next string) string {
		authorize := v.Get("/auth/login?next=" + url.QueryEscape(next)).Request.URL
		wantText(t, authorize.RawQuery, "code_challenge_method=S256")
		return v.Staying().Post(authorize.String(), url.Values{"login": {"olive"}}).Header.Get("Location")
	}

	v, other := w.Visitor(), w.Visitor()
	callback := back(v, "/")
	other.Get(callback).Want(http.StatusForbidden)
	back(other, "/")
	other.Get(callback).Want(http.StatusForbidden)
	v.Get(strings.Replace(callback, "code=", "code=X", 1)).Want(http.StatusBadGateway)
	v.Get("/").Want(http.StatusUnauthorized)

	for next, want := range map[string]string{"/history?org=acme": "/history?org=acme", "//elsewhere": "/", `/\elsewhere`: "/",
		"/\t/x": "/", w.URL: "/"} {
		answer := v.Staying().Get(back(v, next))
		if got := answer.Header.Get("Location"); got != want {
			t.Errorf("next=%q leads to %q", next, got)
		}
		wantText(t, answer.Header.Values("Set-Cookie")[1], "HttpOnly", "SameSite=Lax")
	}
	for _, path := range []string{"/?page=0", "/?status=fine", "/history?period=1y", "/history?reason=%25", "/audit?q=words",
		"/api/v1/audit?after=x"} {
		v.Get(path).Want(http.StatusBadRequest)
	}
	v.Get("/?page=9").Want(http.StatusOK, "No organization matches")

	home, _ := url.Parse(w.PublicURL())
	session := *v.client.Jar.Cookies(home)[0]
	with := func(value string) pageAnswer {
		holder := w.Visitor()
		holder.client.Jar.SetCookies(home, []*http.Cookie{{Name: session.Name, Value: value}})
		return holder.Get("/orgs/acme")
	}
	with(session.Value).Want(http.StatusOK)
	with(session.Value[:strings.LastIndex(session.Value, ".")+1]).Want(http.StatusUnauthorized)
	v.Post("/auth/logout", nil).Want(http.StatusUnauthorized, "Sign in")
	with(session.Value).Want(http.StatusUnauthorized)
	w.SignIn("olive")
	with(session.Value).Want(http.StatusUnauthorized)
}

func TestDashboardShowsHoldsPausesAndSuspension(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, _, s := serveTwoOrgs(w)
	w.Policy(strings.Replace(dashboardPolicy, "rulesets: [{name: main,",
		"limits: {always_hold: [delete]}\nrulesets: [{name: other,", 1))
	s.Reload()
	owner, admin := w.SignIn("olive"), w.SignIn("ada")
	w.Await("the hold", func() bool { return strings.Contains(owner.Get("/orgs/acme").Text, "<h2>Holds</h2>") })
	w.Run("pause", "--org", "acme").Want(0)
	owner.Get("/orgs/acme").Want(http.StatusOK, "to delete", "Pause of", "every control")
	owner.Get("/api/v1/orgs/acme").Want(http.StatusOK, `"pause":true`, `"hold":"`)

	acme.Suspend()
	w.Idle()
	admin.Get("/orgs/acme").Want(http.StatusOK, "The App is suspended")
	admin.Get("/api/v1/orgs?status=unknown").Want(http.StatusOK, `"matched":2`, "acme", "zenith-absent")
	wantNoText(t, owner.Get("/orgs/acme").Want(http.StatusOK, "The App is suspended").Text, "ruleset/", "mallory")
}

func TestDashboardKeepsOrgsThatItCannotReach(t *testing.T) {
	t.Parallel()
	w := newWorld(t).WithSignIn().Policy(`{version: 1, orgs: [acme, north, south, absent, "unit-*"]}`)
	w.AddOrg("acme", simulator.Team).AddOwner("appowner").Install()
	w.AddOrg("north", simulator.Team).AddOwner("olive", "nora").Install()
	south := w.AddOrg("south", simulator.Team).AddOwner("olive").Install()
	unit := w.AddOrg("unit-1", simulator.Team).AddOwner("olive").Install()
	w.AddOrg("unit-2", simulator.Team).AddOwner("stan").Install()
	w.Serve()
	w.Idle()
	w.SignIn("olive")
	south.Suspend()
	unit.Uninstall()
	w.Idle()

	// GitHub no longer lists unit-1 as hers when she signs in again.
	olive := w.SignIn("olive")
	page := olive.Get("/").Want(http.StatusOK, "of 3 organizations", "The App is suspended", "not installed", "1 more organization")
	wantNoText(t, page.Text, "absent")
	olive.Get("/api/v1/orgs?status=unknown").Want(http.StatusOK, `"matched":2`)
	olive.Get("/api/v1/orgs/SOUTH").Want(http.StatusOK, `"status":"unknown"`, "suspended")
	olive.Get("/orgs/absent").Want(http.StatusNotFound)

	w.SignIn("appowner").Get("/").Want(http.StatusOK, "of 4 organizations", "south", "absent", "unit-1")
	wantNoText(t, w.SignIn("nora").Get("/").Want(http.StatusOK, "3 more organizations").Text, "south", "absent", "unit-1")
	// Anyone can register an org that matches a pattern.
	wantNoText(t, w.SignIn("stan").Get("/").Want(http.StatusOK, "unit-2").Text, "more organization")
}

func TestDashboardSearchesOnlyOnesOwnArchive(t *testing.T) {
	t.Parallel()
	w := newWorld(t).WithSignIn().Set("POLL", "200ms").
		Policy(`{version: 1, orgs: [acme, zenith], audit: {alerts: [{name: a, query: "action:repo.access"}]}}`)
	for login, owner := range map[string]string{"acme": "olive", "zenith": "zoe"} {
		w.AddOrg(login, simulator.Enterprise).AddOwner(owner).Install().AddRepos("service", 60)
	}
	w.Serve()
	type page struct {
		Entries []struct{ Org, Repo string }
		Next    string
	}
	const search = "/api/v1/audit?q=action:repo.create"
	olive, zoe := w.SignIn("olive"), w.SignIn("zoe")
	var first, second page
	w.Await("both archives", func() bool {
		olive.Get(search).Decode(&first)
		olive.Get(search + "&after=" + url.QueryEscape(first.Next)).Decode(&second)
		return len(first.Entries)+len(second.Entries) == 60 && strings.Contains(zoe.Get(search).Text, "zenith/service")
	})
	for _, entry := range slices.Concat(first.Entries, second.Entries) {
		if entry.Org != "acme" {
			t.Errorf("olive sees %v", entry)
		}
	}
	olive.Get("/audit?q=action:repo.create").Want(http.StatusOK, "acme/service", "Older")
	olive.Get("/audit?q=org:zenith").Want(http.StatusOK, "Nothing matches")
}

// BenchmarkDashboardMatrix is an admin's first page, of 1,000 orgs by 14 controls.
func BenchmarkDashboardMatrix(b *testing.B) {
	w := serveFleet(b)
	admin := w.SignIn("olive")
	for b.Loop() {
		admin.Get("/").Want(http.StatusOK, "1,000 organizations")
	}
}
