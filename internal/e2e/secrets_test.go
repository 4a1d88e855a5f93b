package e2e

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

func TestSecretsVariablesAndWebhooksAreRolledOutRotatedAndHeld(t *testing.T) {
	t.Parallel()
	const first, second = "hunter2-first", "hunter2-second"
	w := newWorld(t, simulator.Options{Quirks: simulator.OtherQuirks()}) // The kinds' own tests have the usual ones.
	acme, _, web := auditOrg(w, simulator.Enterprise)
	api := acme.AddRepo("api")
	w.As("ann").Put(web.Path()+"/topics", `{"names": ["prod"]}`)
	w.Set("SECRETS_DIR", filepath.Dir(w.File("secrets/KEY", first+"\n")))
	state := func(host string) {
		w.Policy(auditPolicy + `audit:
		environments: [{name: production, repos: {include: [web]}, wait_timer: 5}]
		variables: [{name: REGION, value: eu-west-1, environment: production, repos: {include: [web]}}]
		unmanaged: {webhooks: delete}
		secrets:
		  - {name: SONAR, secret: KEY, repos: {topics: [prod]}}
		  - {name: DEPLOY, secret: KEY, environment: production, repos: {topics: [prod], exclude: [api]}}
		webhooks:
		  - {name: siem, url: "https://` + host + `/github", secret: KEY, events: [push]}
		  - {name: ci, url: "https://ci.example", secret: KEY, events: [push], repos: {include: [web]}}`)
	}
	holds := func(value string) bool {
		return acme.Values()["actions/secrets/SONAR"].Text == value && acme.Hooks()[0].Secret == value &&
			web.Hooks()[0].Secret == value && web.Values()["environments/production/secrets/DEPLOY"].Text == value
	}
	state("siem.example")
	shown := w.Run("plan").Want(2, "production/DEPLOY", "production/REGION", "Events go to https://siem.example").Stdout
	w.Converge()
	if !holds(first) {
		t.Fatalf("one apply left %v, %v and %v", acme.Values(), acme.Hooks(), web.Values())
	}
	server := w.Serve()
	auditPoll(w)

	w.As("mallory").Patch(web.Path()+"/environments/production/variables/REGION", `{"value": "elsewhere"}`)
	w.As("mallory").PutSecret("/orgs/acme/actions/secrets", "SONAR", "hers")
	w.As("mallory").Delete(fmt.Sprintf("/orgs/acme/hooks/%d", acme.Hooks()[0].ID))
	auditPoll(w)
	for _, place := range []string{"web variable/REGION", "secret/SONAR", "webhook/siem"} {
		attributionAwait(w, place, "mallory")
	}

	w.As("mallory").Put(api.Path()+"/topics", `{"names": ["prod"]}`)
	w.AwaitFinding(acme, "acme secret/SONAR", plan.Held, "own admins")
	w.File("secrets/KEY", second)
	server.Reload()
	w.Await("the rotation", func() bool { return holds(second) })

	state("evil.example")
	server.Reload()
	w.AwaitFinding(acme, "acme webhook/siem", plan.Held, "https://evil.example")
	w.Idle()
	want := func(host string, count int) {
		t.Helper()
		url, repos := acme.Hooks()[0].URL, acme.Values()["actions/secrets/SONAR"].RepoIDs
		if len(repos) != count || !strings.Contains(url, host) {
			t.Fatalf("the webhook is at %s, and the secret in %v", url, repos)
		}
	}
	want("siem.example", 1)
	w.Converge()
	want("evil.example", 2)
	if all := shown + server.Log() + w.Run("history", "--format", "json").Want(0).Stdout; strings.Contains(all, "hunter2") {
		t.Errorf("the secret shows in:\n%s", all)
	}
}

func TestDeliveringASecretCountsAsAChange(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Set("SECRET_KEY", "hunter2")
	acme, _, web := auditOrg(w, simulator.Enterprise)
	w.Policy(auditPolicy + `limits: {max_changes: 1}
		secrets: [{name: SHARED, secret: KEY}, {name: OWN, secret: KEY, level: repo}]`)
	w.Serve()
	for _, name := range []string{"SHARED", "OWN"} {
		w.AwaitFinding(acme, "acme secret/"+name, plan.Held, "2 repositories")
	}
	if len(acme.Values())+len(web.Values()) > 0 {
		t.Errorf("the held secrets were written: %v, %v", acme.Values(), web.Values())
	}
}

func TestAWebhookThatGitHubHidesIsAFinding(t *testing.T) {
	t.Parallel()
	w := newWorld(t, simulator.Options{Quirks: simulator.Quirks{HidesOthersHooks: true}})
	acme := w.AddOrg("acme", simulator.Team).Install()
	w.As("ann").Post("/orgs/acme/hooks", `{"name": "web", "config": {"url": "https://siem.example/github"}}`)
	w.Policy(auditPolicy + `webhooks: [{name: siem, url: "https://siem.example/github", events: [push]}]`)
	w.Apply().WantFinding("acme webhook/siem", plan.Drifted, "Hook already exists")
	if hooks := acme.Hooks(); len(hooks) != 1 {
		t.Errorf("got %+v", hooks)
	}
}

func TestVariablesSecretsAndWebhooksAreImported(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, ann := w.AddOrg("acme", simulator.Enterprise).Install(), w.As("ann")
	web := acme.AddRepo("web")
	acme.AddRepo("api")
	ann.Put(web.Path()+"/environments/live", "{}")
	for _, list := range []string{"/orgs/acme/actions", web.Path() + "/actions", web.Path() + "/environments/live"} {
		ann.Post(list+"/variables",
			fmt.Sprintf(`{"name": "PORT", "value": "080\n", "visibility": "selected", "selected_repository_ids": [%d]}`, web.ID))
	}
	ann.PutSecret("/orgs/acme/dependabot/secrets", "NPM", "hers")
	ann.Post("/orgs/acme/hooks", `{"name": "web", "config": {"url": "https://siem.example/github", "secret": "hers"}}`)
	ann.Post(web.Path()+"/hooks", `{"config": {"url": "https://ci.example/hook"}, "active": false}`)
	ann.Post(web.Path()+"/hooks", `{"config": {"url": "https://chat.example/T0KEN0123456789abcdef"}}`)
	imported := w.Run("import", "org", "acme", "--out", "policy").Want(0)
	written, err := os.ReadFile(filepath.Join(w.Dir, "policy", "plumbline.yml"))
	must(t, err)
	wantText(t, string(written), "as: PORT", "environment: live", "PLUMBLINE_SECRET_DEPENDABOT_NPM", "https://siem.example/github",
		"active: false", "may hold a token")
	if strings.Contains(string(written)+imported.Stdout+imported.Stderr, "T0KEN") {
		t.Errorf("the token shows in:\n%s", written)
	}
	w.InLine()
}

func TestUnmanagedLeavesAMovedSecretUntilTheNewOneIsWritten(t *testing.T) {
	t.Parallel()
	const unmanaged = auditPolicy + "unmanaged: {secrets: delete}\n"
	for name, c := range map[string]struct{ moved, want string }{
		"to another name":     {"name: OLD, as: NEW", "NEW"},
		"to another entry":    {"name: NEW", "NEW"},
		"to the repositories": {"name: OLD, level: repo", ""},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t).Set("SECRET_KEY", "hunter2")
			acme := w.AddOrg("acme", simulator.Enterprise).Install()
			acme.AddRepo("web")
			wantInOrg := func(want string) {
				t.Helper()
				got := strings.Join(slices.Sorted(maps.Keys(acme.Values())), " ")
				if strings.TrimPrefix(got, "actions/secrets/") != want {
					t.Fatalf("the org has the secrets %q, want %q", got, want)
				}
			}
			w.Policy(unmanaged + "secrets: [{name: OLD, secret: KEY}]").Converge()
			stop := w.Intercept(func(r simulator.Request) *simulator.Failure {
				if r.Matches("PUT *") {
					return &simulator.Failure{Status: 422}
				}
				return nil
			})
			w.Policy(unmanaged + "secrets: [{" + c.moved + ", secret: KEY}]").Apply()
			wantInOrg("OLD")
			stop()
			w.Converge()
			wantInOrg(c.want)
		})
	}
}

func TestThePlanShowsThatUnmanagedDeletesASecretThatIsLetGo(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Set("SECRET_KEY", "hunter2")
	w.AddOrg("acme", simulator.Enterprise).Install()
	w.Policy(auditPolicy + "secrets: [{name: OLD, secret: KEY}]").Converge()
	w.Policy(auditPolicy + "secrets: [{name: OLD, secret: KEY, mode: report}]").Converge()
	w.Policy(auditPolicy + "unmanaged: {secrets: delete}").Plan().WantChanges("delete acme unmanaged/secrets")
}
