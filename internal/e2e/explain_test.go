package e2e

import (
	"fmt"
	"html"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/edge/explain"
	"github.com/plumbline-app/plumbline/internal/reconcile/stages"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

// explainedPolicy follows deskPolicy, so it starts on line 5.
const explainedPolicy = `mode: enforce
	rulesets:
	  - name: production
	    about: {why: Changes to production need two people., ask: "#security", severity: high}
	    repos: {properties: {tier: production}, exclude: [secret-merger]}
	    conditions: {ref_name: {include: ["~DEFAULT_BRANCH"]}}
	    rules:
	      - type: required_signatures
	      - type: pull_request
	        parameters:
	          required_approving_review_count: 2
	          require_code_owner_review: true
	      - {type: required_status_checks, parameters: {required_status_checks: [{context: build}]}}
	  - {name: no big files, level: repo, target: push, repos: {include: [web]},
	     rules: [{type: max_file_size, parameters: {max_file_size: 10}}]}
	repositories: [{name: hygiene, mode: report, settings: {delete_branch_on_merge: true}}]
	properties: [{name: tier, value_type: single_select, allowed_values: [production, sandbox]}]
	variables: [{name: CLUSTER, value: main, repos: {properties: {tier: production}}}]
	`

// explainedDesk has, on web's default branch, the policy's rulesets, one that was made by hand, and classic protection.
func explainedDesk(w *world) *desk {
	d := newDesk(w.WithSignIn(), simulator.Enterprise)
	owner := w.As("owner")
	owner.Put("/orgs/acme/properties/schema/tier", `{"value_type": "single_select", "allowed_values": ["production", "sandbox"]}`)
	d.acme.AddRepo("secret-merger").SetProperty("tier", "production")
	d.web.SetProperty("tier", "production")
	owner.Post("/repos/acme/web/rulesets", `{"name": "hand-made", "enforcement": "active",
		"conditions": {"ref_name": {"include": ["~ALL"], "exclude": []}}, "rules": [{"type": "pull_request", "parameters": {
		"required_approving_review_count": 3, "dismiss_stale_reviews_on_push": false, "require_code_owner_review": false,
		"require_last_push_approval": false, "required_review_thread_resolution": false}}]}`)
	owner.Protect(d.web, "ma*", `"requiresStatusChecks": true, "requiredStatusChecks": [{"context": "lint", "appId": "any"}]`)
	return d.start(explainedPolicy)
}

func (w *world) Explain(exit int, args ...string) (answer explain.Answer) {
	w.t.Helper()
	w.Run(append([]string{"explain", "--format", "json"}, args...)...).Want(exit).Decode(&answer)
	return answer
}

// rulesOf words each rule as "TYPE<SOURCE+SOURCE".
func rulesOf(answer explain.Answer) string {
	var rules []string
	for _, rule := range answer.Rules {
		rules = append(rules, rule.Type+"<"+strings.Join(slices.Sorted(slices.Values(rule.Sources)), "+"))
	}
	return strings.Join(rules, "; ")
}

func TestExplainAddsUpEverySource(t *testing.T) {
	t.Parallel()
	d := explainedDesk(newWorld(t))
	d.ResetRequests()

	answer := d.Explain(0, "ACME/Web")
	const classic = "classic protection (ma*)"
	const want = "deletion<" + classic + "; max_file_size<no big files; non_fast_forward<" + classic +
		"; pull_request<hand-made+production; required_signatures<production; required_status_checks<" + classic + "+production"
	if got := rulesOf(answer); got != want {
		t.Fatalf("got the rules\n%s\nwant\n%s", got, want)
	}
	reviews := answer.Rules[3].Parameters
	if reviews["required_approving_review_count"] != 3.0 || reviews["require_code_owner_review"] != true {
		t.Errorf("the reviews add up to %v", reviews)
	}
	if answer.Repo != "web" || answer.Branch != "main" || answer.Status != plan.Drifted || len(answer.Controls) != 4 {
		t.Errorf("got %+v", answer)
	}
	d.Run("explain", "acme/web").Want(0,
		"repository/hygiene: drifted (report, plumbline.yml:20)",
		"`delete_branch_on_merge` (false on GitHub, true in the policy)",
		"ruleset/production: ok (enforce, plumbline.yml:7)", "Because tier is production", "two people", "Ask: #security",
		"require_code_owner_review: true (production; plumbline.yml:16)", "required_approving_review_count: 3 (hand-made)",
		"{context: build}, {context: lint}", "From production: plumbline.yml:12.",
		"From hand-made: set on the repository, not by Plumbline. Ask the repository's admins.")
	release := d.Explain(0, "acme/web", "--branch", "release/1.0")
	if got := rulesOf(release); got != "max_file_size<no big files; pull_request<hand-made" {
		t.Errorf("another branch has %s", got)
	}
	wantNoText(t, d.Run("explain", "acme/site").Want(0, "No rule protects this branch.").Stdout, "ruleset/production")
	d.Run("explain", "acme/nowhere").Want(1, "no such repository")
	d.Run("explain", "nowhere/web").Want(1, "no organization")
	d.Run("explain", "web").Want(1, "write ORG/REPO")
	d.Run("explain", "acme/web", "--branch", "release/*").Want(1, "not a branch's name")
	d.NoWrites()

	// A ruleset that only has the name of one of the policy's is not the policy's.
	d.As("owner").Post("/repos/acme/site/rulesets", `{"name": "production", "enforcement": "active",
		"conditions": {"ref_name": {"include": ["~ALL"], "exclude": []}}, "rules": [{"type": "required_signatures"}]}`)
	d.Run("explain", "acme/site").Want(0, "From production: set on the repository, not by Plumbline")

	// A held edit changes nothing yet, so its line is not given as the cause of what GitHub enforces.
	d.amend(strings.Replace(explainedPolicy, "max_file_size: 10", "max_file_size: 5", 1) + "limits: {max_changes: 0}")
	d.Run("explain", "acme/web").Want(0, "ruleset/no big files: held", "waits for `apply`", "max_file_size: 10 (no big files)")

	refusal := simulator.Failure{Status: http.StatusForbidden}
	d.Fail(simulator.GraphQLRoute, 1000, refusal)
	d.Run("explain", "acme/web").Want(1, "Classic branch protection could not be read", "hand-made", "not complete")
	d.Fail("GET /repos/acme/web/rules/branches/main", 1000, refusal)
	blind := d.Run("explain", "acme/web").Want(1, "The rulesets could not be read", "not all could be read", "tier is production")
	wantNoText(t, blind.Stdout, "No rule protects")
}

func TestTheAdviceOfWhyWorks(t *testing.T) {
	t.Parallel()
	d := explainedDesk(newWorld(t))
	th := d.thread(d.web)
	answer := th.say("contractor", "/plumbline why", "tier is production", "hand-made", "plumbline.yml:12",
		"An admin of the repository asks", "1 approval from the policy's admins")
	wantNoText(t, answer, "secret-merger")
	th.say("contractor", "/plumbline why release/1.0", "Rules in effect on release/1.0")
	th.say("member", "/plumbline why", "Only people with write access")
	public := d.thread(d.site).say("owner", "/plumbline why", "gives no details here")
	wantNoText(t, public, "hygiene", "plumbline.yml")

	follow := func(n int, asker, start string) {
		t.Helper()
		advice := regexp.MustCompile("`(/plumbline waive " + start + "[^`]*)`").FindStringSubmatch(answer)
		if advice == nil {
			t.Fatalf("no advice starts with %s", start)
		}
		th.say(asker, advice[1], fmt.Sprint("W", n))
		th.say("admin", fmt.Sprint("/plumbline approve W", n))
	}
	follow(1, "keeper", "ruleset/production rule required_signatures")
	follow(2, "keeper", `"ruleset/no big files" for`)
	follow(3, "keeper", "repository/hygiene")
	follow(4, "owner", "variable/CLUSTER org")
	d.done()
	after := d.Explain(0, "acme/web")
	wantNoText(t, rulesOf(after), "required_signatures<", "max_file_size<")
	if after.Status != plan.Waived {
		t.Errorf("got %+v", after.Controls)
	}
	// The other rules now come from a second ruleset, which is still the control's.
	d.Run("explain", "acme/web").Want(0, "From production (without required_signatures): plumbline.yml:13.",
		"Waiver W1 of `required_signatures` lasts until")

	checks := after.Rules[len(after.Rules)-1].Origins[0].Exception.Entry
	until := time.Now().AddDate(0, 2, 0).Format(time.DateOnly)
	d.amend(explainedPolicy + "exceptions: [" + strings.Replace(checks, "YYYY-MM-DD", until, 1) + "]")
	wantText(t, rulesOf(d.Explain(0, "acme/web"))+";", "required_status_checks<classic protection (ma*);")
}

func TestAWriterSeesTheirRepositoriesAndNothingElse(t *testing.T) {
	t.Parallel()
	onBothDatabases(t, func(t *testing.T, w *world) {
		d := explainedDesk(w)
		secret := d.acme.Repo("secret-merger")
		d.site.AddCollaborator("dev", "read")
		d.web.AddCollaborator("dev", "write")
		d.thread(secret).say("owner", "/plumbline waive repository/hygiene for 1h because the merger is secret", "W1")
		d.done()
		dev, owner := w.SignIn("dev"), w.SignIn("owner")

		for _, prefix := range []string{"", "/api/v1"} {
			page := dev.Get(prefix+"/orgs/acme/repos/web").Want(http.StatusOK, "tier is production", "hand-made", "#security")
			wantNoText(t, page.Text, "merger", `href="/orgs/acme"`, `href="/policy`)
			absent := dev.Get(prefix + "/orgs/acme/repos/nowhere").Want(http.StatusNotFound)
			for _, path := range []string{"acme/repos/secret-merger", "acme/repos/site", "nowhere/repos/web", "acme/repos/a%20b"} {
				if hidden := dev.Get(prefix + "/orgs/" + path).Want(http.StatusNotFound); hidden.Text != absent.Text {
					t.Errorf("%s can be told from a repository that does not exist", path)
				}
			}
			for _, path := range []string{"/orgs/acme", "/policy?org=acme", "/access?repo=acme/web", "/exceptions?org=acme",
				"/rollout?org=acme", "/history?org=acme"} {
				dev.Get(prefix + path).Want(http.StatusNotFound)
			}
			for _, path := range []string{"/policy", "/access", "/exceptions", "/rollout", "/history", "/audit"} {
				wantNoText(t, dev.Get(prefix+path).Want(http.StatusOK).Text, "merger", "two people", "keeper", "plumbline.yml")
			}
			w.Visitor().Get(prefix + "/orgs/acme/repos/web").Want(http.StatusUnauthorized)
			dev.Get(prefix + "/orgs/acme/repos/web?branch=a..b").Want(http.StatusBadRequest)
			owner.Get(prefix+"/orgs/acme/repos/secret-merger").Want(http.StatusOK, "W1 waits for approval")
			owner.Get(prefix+"/exceptions").Want(http.StatusOK, "the merger is secret")
			wantNoText(t, owner.Get(prefix+"/access?repo=web&role=admin").Want(http.StatusOK, "keeper").Text, "contractor")
			owner.Get(prefix+"/access?at=2020-01-01").Want(http.StatusOK, "Access to any other is unknown")
			owner.Get(prefix + "/access?property=tier").Want(http.StatusBadRequest)
		}
		w.AddOrg("other", simulator.Team).Install().AddRepo("web")
		script := w.WithToken(createToken(w, "acme", "--org", "acme"))
		script.Get("/api/v1/orgs/acme/repos/secret-merger").Want(http.StatusOK)
		script.Get("/api/v1/orgs/other/repos/web").Want(http.StatusNotFound)
		wantFound := func(v *visitor, search, want string) {
			t.Helper()
			var found struct{ Repos []struct{ Org, Repo string } }
			v.Get("/api/v1/orgs?q=" + search).Decode(&found)
			if got := fmt.Sprint(found.Repos); got != want {
				t.Errorf("%q finds %s, want %s", search, got, want)
			}
		}
		for search, want := range map[string]string{"": "[{acme web}]", "E": "[{acme web}]", "secret": "[]"} {
			wantFound(dev, search, want)
		}
		for search, want := range map[string]string{
			"": "[]", "MERG": "[{acme secret-merger}]", "acme/we": "[{acme web}]", "other/we": "[]", "w_b": "[]", "private": "[]",
			"%25": "[]", "%00": "[]", "%ff": "[]",
		} {
			wantFound(owner, search, want)
		}

		// The name passes to another repository, and the writer keeps their own under its new one.
		d.web.Rename("shop")
		secret.Rename("web")
		dev.Get("/orgs/acme/repos/web").Want(http.StatusNotFound)
		dev.Get("/orgs/acme/repos/shop").Want(http.StatusOK)
		w.As("owner").Delete("/repos/acme/shop/collaborators/dev")
		dev.Get("/orgs/acme/repos/shop").Want(http.StatusNotFound)

		stranger := w.SignIn("stan")
		for range 30 {
			stranger.Get("/orgs/acme/repos/guess").Want(http.StatusNotFound)
		}
		stranger.Get("/orgs/acme/repos/guess").Want(http.StatusTooManyRequests)
		w.Fail("GET /repos/acme/shop/collaborators/keeper/permission", 100, simulator.Failure{Status: http.StatusForbidden})
		w.SignIn("keeper").Get("/orgs/acme/repos/shop").Want(http.StatusServiceUnavailable)
	})
}

func TestTheRolloutPageNamesNoHiddenOrg(t *testing.T) {
	t.Parallel()
	const rollout = `admins: ["user:ada"]
		rollout: {stages: [{name: first, orgs: [org-labs]}, {name: rest, approve: true}]}`
	w := newWorld(t).WithSignIn().Policy(reviewsPolicy("org", 1, rollout))
	w.AddOrg("acme", simulator.Team).AddOwner("olive").AddMember("ada").Install()
	w.AddOrg("org-labs", simulator.Team).Install()
	w.Converge()
	w.Policy(reviewsPolicy("org", 2, rollout)).Serve()
	w.AwaitStage(2, "first", stages.Approval)
	admin, owner := w.SignIn("ada"), w.SignIn("olive")
	for _, path := range []string{"/rollout", "/api/v1/rollout"} {
		admin.Get(path).Want(http.StatusOK, "org-labs", "acme", "ruleset/main")
		wantNoText(t, owner.Get(path).Want(http.StatusOK, "acme", "ruleset/main").Text, "org-labs")
	}
	wantText(t, html.UnescapeString(admin.Get("/rollout").Text), "/plumbline promote")
}

func TestBrowserOnARepository(t *testing.T) {
	t.Parallel()
	b := newBrowser(t)
	d := explainedDesk(newWorld(t))
	d.thread(d.web).say("keeper", "/plumbline waive production rule required_signatures for 2h because the bot cannot sign", "W1")
	d.thread(d.site).say("admin", "/plumbline waive hygiene for 1h because we keep release branches", "W2")
	d.amend(strings.Replace(explainedPolicy, "count: 2", "count: 1", 1) +
		"rollout: {stages: [{name: canary, repos: {include: [site]}}, {name: rest, approve: true}]}")
	look := func(name string, parts ...string) {
		t.Helper()
		b.Size(1280, 1500)
		b.Theme("light")
		b.WantPage(name, parts...)
		b.Size(360, 1500)
		b.Theme("dark")
		b.WantPage(name+"-phone-dark", parts...)
	}

	b.SignIn(d.PublicURL(), "contractor")
	look("own-repos", "Your repositories", "acme/web")
	wantNoText(t, b.Text(), "secret-merger", "Policy")
	b.Click("acme/web")
	evaluate[bool](b, `document.querySelector("details").open = true`)
	look("repo", "Rules in effect on main", "tier is production", "/plumbline waive")
	b.Submit("branch", "release/1.0")
	b.WantPage("repo-branch", "Rules in effect on release/1.0")

	b.Click("Sign out")
	b.SignIn(d.PublicURL(), "owner")
	b.Submit("q", "merger")
	look("repo-search", "acme/secret-merger")
	b.Click("Exceptions")
	look("exceptions", "the bot cannot sign", "/plumbline approve W1")
	b.Click("Access")
	look("access", "keeper", "through direct")
	b.Click("Rollout")
	look("rollout", "canary")
}

func TestExplainOnTheFreePlanWithoutAServer(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy("{version: 1, mode: enforce, orgs: [acme], " + strings.TrimSpace(deskRuleset) + "}")
	acme := w.AddOrg("acme", simulator.Free).Install()
	acme.AddRepo("web")
	acme.AddRepo("site", simulator.RepoSpec{Visibility: simulator.Public})
	w.Run("explain", "acme/web", "--policy", "").Want(1, "there is no database", "--policy")
	w.Run("explain", "acme/web").Want(0, "acme/web: unsupported")
	w.Run("apply", "--yes")
	acme.AddRepo("fresh", simulator.RepoSpec{Visibility: simulator.Public})
	for repo, want := range map[string]string{"site": "ok deletion<main", "web": "unsupported ", "fresh": "checking "} {
		if answer := w.Explain(0, "acme/"+repo); fmt.Sprint(answer.Status, " ", rulesOf(answer)) != want {
			t.Errorf("%s: want %s, got %+v", repo, want, answer)
		}
	}
}

func TestExplainWithOnlyATokenAndAPolicy(t *testing.T) {
	t.Parallel()
	byProperty := strings.NewReplacer("\n\t", "\n", ", exclude: [secret-merger]", "").Replace(explainedPolicy)
	w := newWorld(t).Policy("version: 1\norgs: [acme, gone]\n\n\n" + byProperty)
	acme := w.AddOrg("acme", simulator.Enterprise).Install()
	web := acme.AddRepo("web")
	w.Setenv("GH_TOKEN", w.PersonalToken(simulator.Owner)).Set("APP_ID", "").Set("PRIVATE_KEY", "")
	before := w.Run("explain", "acme/web").Want(0, "acme/web: drifted", "No rule protects", "ruleset/no big files: drifted",
		"The database is new")
	wantNoText(t, before.Stdout, "ruleset/production", "revision")
	w.Run("explain", "gone/web").Want(1, "gone")
	w.Run("explain", "other/web").Want(1, "does not manage other")
	w.Run("explain", "acme/nowhere").Want(1, "no such repository")
	w.NoWrites()
	if _, err := os.Stat(filepath.Join(w.Dir, "plumbline.db")); err == nil {
		t.Error("explain has left a database behind")
	}

	// Nothing tells the database of the new tier. GitHub applies the ruleset by itself, but does not hand out the variable.
	w.Run("apply", "--yes", "--org", "acme")
	web.SetProperty("tier", "production")
	const ruleset = "ruleset/production: ok (enforce, plumbline.yml:7)"
	w.Run("explain", "acme/web").Want(0, ruleset, "tier is production", "variable/CLUSTER: checking")
	for _, database := range []string{"plumbline.db", "new.db"} {
		w.Run("explain", "acme/web", "--policy", "policy", "--database", filepath.Join(w.Dir, database)).Want(0,
			ruleset, "tier is production", "From production: plumbline.yml:12.", "variable/CLUSTER: drifted",
			"ruleset/no big files: ok", "From no big files: plumbline.yml:19.")
	}
	web.SetProperty("tier", "sandbox")
	wantNoText(t, w.Run("explain", "acme/web").Want(0).Stdout, "ruleset/production")

	// Once a poll is overdue, what `apply` found is no longer known to hold.
	org, err := w.Store().Org(t.Context(), acme.ID)
	must(t, err)
	org.Watch.DueBy = time.Now().Add(-time.Minute)
	must(t, w.Store().Update(t.Context(), func(tx *store.Tx) error { return tx.PutProgress(t.Context(), org.ID, org.Progress) }))
	w.Run("explain", "acme/web").Want(1, "may no longer be true", "Add --policy")
}

func TestExplainSaysWhoMayBypassAndWhatOnlyEvaluates(t *testing.T) {
	t.Parallel()
	d := explainedDesk(newWorld(t))
	d.acme.AddTeam("skunkworks")
	d.amend(strings.Replace(explainedPolicy, "    rules:\n", "    bypass_actors: [{team: skunkworks}]\n\t    rules:\n", 1))
	d.Run("apply", "--yes")
	d.As("owner").Post("/repos/acme/web/rulesets", `{"name": "try-out", "enforcement": "evaluate",
		"conditions": {"ref_name": {"include": ["~ALL"], "exclude": []}}, "rules": [{"type": "creation"}]}`)
	const team, evaluates = "May bypass it: team skunkworks (always).", "and block nothing: try-out."
	whole := d.Run("explain", "acme/web").Want(0, team, "May bypass it: role admin.", "Nobody may bypass it.", evaluates)
	wantNoText(t, whole.Stdout, "creation")
	owner := d.SignIn("owner")
	owner.Get("/orgs/acme/repos/web").Want(http.StatusOK, team, evaluates)
	owner.Get("/api/v1/orgs/acme/repos/web").Want(http.StatusOK, `"bypass":["team skunkworks (always)"]`, `"bypass":[]`)

	// GitHub does not show a writer who may bypass a ruleset.
	writer := d.SignIn("contractor")
	for _, shown := range []string{
		writer.Get("/orgs/acme/repos/web").Want(http.StatusOK, evaluates).Text,
		writer.Get("/api/v1/orgs/acme/repos/web").Want(http.StatusOK, `"evaluating":["try-out"]`).Text,
		d.thread(d.web).say("contractor", "/plumbline why", "try-out"),
	} {
		wantNoText(t, shown, "skunkworks", "bypass")
	}
	d.Fail(fmt.Sprint("GET /orgs/acme/rulesets/", d.acme.Rulesets()[0].ID), 100, simulator.Failure{Status: http.StatusForbidden})
	d.Run("explain", "acme/web").Want(0, "GitHub does not show who may bypass it.")
}

func TestExplainSaysWhatItCannotTellOfAnArchivedOrSuspendedPlace(t *testing.T) {
	t.Parallel()
	d := explainedDesk(newWorld(t))
	d.web.SetArchived(true)
	d.Idle()
	wantNoText(t, d.Run("explain", "acme/web").Want(0, "hand-made", "is archived").Stdout, "/plumbline waive", "acme/web: ok")

	d.acme.Suspend()
	d.Idle()
	suspended := d.Run("explain", "acme/secret-merger").Want(1, "acme/secret-merger: unknown", "could not be read")
	wantNoText(t, suspended.Stdout, "No rule protects", ": ok", "/plumbline waive")
}

func TestTheAccessPageReadsOnlySoManyRepositories(t *testing.T) {
	t.Parallel()
	w := newWorld(t).WithSignIn().Policy("{version: 1, orgs: [acme]}")
	w.AddOrg("acme", simulator.Team).AddOwner("olive").Install().AddRepos("svc", 501)
	w.Serve()
	w.Idle()
	owner := w.SignIn("olive")
	owner.Get("/api/v1/access").Want(http.StatusOK, `"access":[]`, "500 repositories at most")
	owner.Get("/api/v1/access?repo=acme/svc-7").Want(http.StatusOK, `"login":"olive"`, `"unknown":[]`)
}
