package e2e

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

const (
	registryPath   = "/orgs/acme/private-registries"
	registryURL    = "https://npm.acme.example"
	registrySecret = "hunter2-pässword"
	registryNPM    = "name: npm, registry_type: npm_registry, secret: NPM, url: " + registryURL
)

func registryTypes() []string {
	return strings.Fields(`cargo_registry composer_repository docker_registry git_source goproxy_server helm_registry
		hex_organization
		hex_repository maven_repository npm_registry nuget_feed pub_repository python_index rubygems_server terraform_registry`)
}

// registryLogins returns GitHub's fields for each auth type, with and without the optional ones.
func registryLogins() []map[string]any {
	return []map[string]any{
		{"auth_type": "token"},
		{"auth_type": "token", "username": "bot"},
		{"auth_type": "username_password", "username": "ci"},
		{"auth_type": "oidc_azure", "tenant_id": "t", "client_id": "c"},
		{"auth_type": "oidc_aws", "aws_region": "eu-west-1", "account_id": "007", "role_name": "r", "domain": "d",
			"domain_owner": "007"},
		{"auth_type": "oidc_jfrog", "jfrog_oidc_provider_name": "p"},
		{"auth_type": "oidc_jfrog", "jfrog_oidc_provider_name": "p", "audience": "a", "identity_mapping_name": "m"},
		{"auth_type": "oidc_cloudsmith", "namespace": "n", "service_slug": "s", "audience": "a", "api_host": "api.acme.example"},
		{"auth_type": "oidc_gcp", "workload_identity_provider": "projects/1/p", "service_account": "ci@acme.example"},
	}
}

func registryHasSecret(fields map[string]any) bool {
	return !strings.HasPrefix(fmt.Sprint(fields["auth_type"]), "oidc_")
}

func registryPolicy(w *world, registries []string, more ...string) {
	var items []string
	for _, fields := range registries {
		items = append(items, "{"+fields+"}")
	}
	w.Policy("version: 1\nmode: enforce\norgs: [acme]\nregistries: [" + strings.Join(items, ", ") + "]\n" + strings.Join(more, "\n"))
}

// registryEitherWay runs a test in an org whose secret NPM is in a file.
func registryEitherWay(t *testing.T, test func(t *testing.T, w *world, acme *simulator.Org)) {
	t.Helper()
	oidcEitherWay(t, func(t *testing.T, w *world, acme *simulator.Org) {
		w.Set("SECRETS_DIR", filepath.Dir(w.File("secrets/NPM", registrySecret+"\n")))
		test(t, w, acme)
	})
}

// registryByHand makes a registry as a person would, and returns its name.
func registryByHand(w *world, org *simulator.Org, fields map[string]any) string {
	body := map[string]any{"registry_type": "npm_registry", "url": registryURL, "visibility": "private"}
	maps.Copy(body, fields)
	if registryHasSecret(body) {
		body["encrypted_value"], body["key_id"] = org.Seal("set by hand")
	}
	return fmt.Sprint(w.As("ann").Post(registryPath, body).Object()["name"])
}

// registryState is the org's registries in a line each: "URL SECRET [REPO IDS]".
func registryState(org *simulator.Org) string {
	var lines []string
	for _, r := range org.Registries() {
		lines = append(lines, fmt.Sprint(r.Fields["url"], " ", r.Secret, " ", r.RepoIDs))
	}
	return strings.Join(lines, "\n")
}

func registryLine(url, secret string, repos ...*simulator.Repo) string {
	var ids []int64
	for _, repo := range repos {
		ids = append(ids, repo.ID)
	}
	return fmt.Sprint(url, " ", secret, " ", ids)
}

func registryWant(t *testing.T, org *simulator.Org, lines ...string) {
	t.Helper()
	if got, want := registryState(org), strings.Join(lines, "\n"); got != want {
		t.Errorf("the registries are:\n%s\nwant:\n%s", got, want)
	}
}

func registryAwait(w *world, org *simulator.Org, line string) {
	w.t.Helper()
	w.Await("the registry "+line, func() bool { return registryState(org) == line })
}

// registryNextSecond waits until GitHub's times, which count whole seconds, can tell a change from all before it.
func registryNextSecond(w *world) {
	next := time.Now().Truncate(time.Second).Add(time.Second)
	w.Await("the next second", func() bool { return time.Now().After(next) })
}

func TestRegistryEveryTypeAndLogin(t *testing.T) {
	t.Parallel()
	registryEitherWay(t, func(t *testing.T, w *world, acme *simulator.Org) {
		web := acme.AddRepo("web")
		acme.AddRepo("web-legacy")
		var declared []string
		wanted := map[any]map[string]any{}
		for i, kind := range registryTypes() {
			fields := registryLogins()[i%len(registryLogins())]
			maps.Copy(fields, map[string]any{
				"registry_type": kind, "url": registryURL + "/" + kind, "replaces_base": i%2 == 0,
				"visibility": []string{"all", "private", "selected"}[i%3],
			})
			encoded, err := json.Marshal(fields)
			must(t, err)
			item := fmt.Sprintf("name: r%d, %s", i, strings.Trim(string(encoded), "{}"))
			if registryHasSecret(fields) {
				item += ", secret: NPM"
			}
			if fields["visibility"] == "selected" {
				item += ", repos: {include: [web]}"
			}
			declared, wanted[kind] = append(declared, item), fields
		}
		registryPolicy(w, declared)
		shown := w.Set("LOG_LEVEL", "debug").Run("plan").Want(2, "The secret NPM goes to this organization")
		applied := w.Converge()

		if made := len(acme.Registries()); made != 15 || len(w.Writes()) != 15 {
			t.Errorf("%d registries from %d writes, want 15", made, len(w.Writes()))
		}
		for _, r := range acme.Registries() {
			want := wanted[r.Fields["registry_type"]]
			if !maps.Equal(r.Fields, want) || (r.Secret == registrySecret) != registryHasSecret(want) ||
				slices.Equal(r.RepoIDs, []int64{web.ID}) != (want["visibility"] == "selected") {
				t.Errorf("got %+v, want %v", r, want)
			}
		}

		traces := shown.Stdout + shown.Stderr + applied.Stdout + applied.Stderr +
			w.Run("history", "--format=json").Want(0, "registry/r0").Stdout
		files, err := filepath.Glob(w.Setting("DATABASE") + "-*")
		must(t, err)
		for _, file := range append(files, w.Setting("DATABASE")) {
			content, err := os.ReadFile(file)
			must(t, err)
			traces += string(content)
		}
		for _, write := range w.Writes() {
			var body map[string]any
			must(t, json.Unmarshal(write.Body, &body))
			if sealed, ok := body["encrypted_value"].(string); ok && strings.Contains(traces, sealed) ||
				strings.Contains(traces, registrySecret) {
				t.Fatal("the secret, plain or sealed, is in the output or the store")
			}
		}

		w.ResetRequests()
		w.InLine()
		if reads := w.Requests(registryPath + "*"); len(reads) != 1 {
			t.Errorf("reads %v, want one list for all", reads)
		}
	})
}

func TestRegistryFromAdoptionToRemoval(t *testing.T) {
	t.Parallel()
	registryEitherWay(t, func(t *testing.T, w *world, acme *simulator.Org) {
		api, web := acme.AddRepo("api"), acme.AddRepo("web")
		const otherURL = "https://other.example"
		other := registryLine(otherURL, "set by hand")
		registryByHand(w, acme, map[string]any{"url": otherURL})
		registryByHand(w, acme, map[string]any{"url": registryURL + "/", "username": "ann", "visibility": "all"})

		registryPolicy(w, []string{registryNPM + ", repos: {include: [web]}"})
		if applied := w.Converge().WantChanges("update acme registry/npm"); !applied.Changes[0].Adopts {
			t.Error("the change does not say that it adopts")
		}
		registryWant(t, acme, other, registryLine(registryURL, registrySecret, web))
		if username, kept := acme.Registries()[1].Fields["username"]; kept {
			t.Errorf("the username %v stayed", username)
		}

		acme.RotateRegistryKey()
		w.File("secrets/NPM", "rotated")
		w.Converge().WantChanges("update acme registry/npm")
		registryWant(t, acme, other, registryLine(registryURL, "rotated", web))

		registryPolicy(w, []string{registryNPM + ", repos: {include: []}"})
		w.Converge()
		registryWant(t, acme, other, registryLine(registryURL, "rotated"))

		registryPolicy(w, []string{registryNPM + ", username: ci, repos: {include: [api]}"})
		w.Converge().WantChanges("delete acme registry/npm", "create acme registry/npm")
		registryWant(t, acme, other, registryLine(registryURL, "rotated", api))

		registryPolicy(w, []string{strings.Replace(registryNPM, "npm,", "renamed,", 1)})
		w.Converge()
		registryWant(t, acme, other, registryLine(registryURL, "rotated"))

		registryPolicy(w, nil)
		w.Converge().WantChanges("delete acme registry/renamed")
		registryWant(t, acme, other)
	})
}

func TestRegistryIsRepairedAndRotatedByTheServer(t *testing.T) {
	t.Parallel()
	registryEitherWay(t, func(t *testing.T, w *world, acme *simulator.Org) {
		web, other := acme.AddRepo("svc-web"), acme.AddRepo("other")
		registryPolicy(w, []string{registryNPM + `, repos: {include: ["svc-*"]}`}, "limits: {max_changes: 1}")
		s := w.Set("POLL", "100ms").Serve()
		registryAwait(w, acme, registryLine(registryURL, registrySecret, web))
		api := acme.AddRepo("svc-api")
		inLine := registryLine(registryURL, registrySecret, web, api)
		registryAwait(w, acme, inLine)
		path := registryPath + "/" + acme.Registries()[0].Name

		w.Idle()
		registryNextSecond(w)
		sealed, keyID := acme.Seal("mallory's")
		w.As("mallory").Patch(path, map[string]any{"encrypted_value": sealed, "key_id": keyID,
			"selected_repository_ids": []int64{other.ID}})
		registryAwait(w, acme, inLine)
		w.As("mallory").Patch(path, `{"url": "https://evil.example"}`)
		registryAwait(w, acme, inLine)
		w.As("mallory").Delete(path)
		registryAwait(w, acme, inLine)
		w.File("secrets/NPM", "rotated")
		registryAwait(w, acme, registryLine(registryURL, "rotated", web, api))

		for _, write := range w.Writes() {
			wantText(t, string(write.Body), `"url":"`+registryURL+`"`)
		}
		polls := len(w.Requests("GET " + registryPath))
		w.Await("more polls", func() bool { return len(w.Requests("GET "+registryPath)) > polls+3 })
		if writes := w.Writes(); len(writes) != 6 {
			t.Errorf("writes %v, want one for each of six causes", writes)
		}
		wantNoText(t, s.Log(), registrySecret)
	})
}

func TestRegistrySecretWaitsBeforeItGoesToAnotherHost(t *testing.T) {
	t.Parallel()
	const newURL = "https://npm.elsewhere.example"
	moved := strings.Replace(registryNPM, registryURL, newURL, 1)
	for name, c := range map[string]struct {
		registries []string
		control    string
	}{
		"moved":    {[]string{moved}, "registry/npm"},
		"a second": {[]string{registryNPM, strings.Replace(moved, "npm,", "second,", 1)}, "registry/second"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t).Set("SECRET_NPM", registrySecret).Set("POLL", "100ms")
			acme := w.AddOrg("acme", simulator.Team).Install()
			registryPolicy(w, []string{registryNPM})
			w.Converge()
			registryPolicy(w, c.registries)
			w.Serve()

			w.As("mallory").Patch(registryPath+"/"+acme.Registries()[0].Name, `{"url": "https://evil.example"}`)
			registryAwait(w, acme, registryLine(registryURL, registrySecret))
			w.Idle()
			w.Plan().WantFinding("acme "+c.control, plan.Held, "The secret NPM would go to "+newURL)
			registryWant(t, acme, registryLine(registryURL, registrySecret))
			w.Converge()
			wantText(t, registryState(acme), registryLine(newURL, registrySecret))
		})
	}
}

func TestRegistryUnderANewNameStillWaitsForANewHost(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Set("SECRET_NPM", registrySecret)
	acme := w.AddOrg("acme", simulator.Team).Install()
	registryPolicy(w,
		[]string{registryNPM, `name: maven, registry_type: maven_repository, secret: NPM, url: "https://maven.example"`})
	s := w.Serve()
	w.Await("a first rollout to two hosts", func() bool { return len(acme.Registries()) == 2 })

	registryPolicy(w, []string{`name: other, registry_type: npm_registry, secret: NPM, url: "https://evil.example"`})
	s.Reload()
	w.AwaitStatus(acme, plan.Held)
	w.Idle()
	w.Plan().WantFinding("acme registry/other", plan.Held, "went only to https://maven.example, "+registryURL)
	wantNoText(t, registryState(acme), "evil")
	wantText(t, registryState(acme), registryURL)
	w.Converge()
	registryWant(t, acme, registryLine("https://evil.example", registrySecret))
}

func TestRegistrySecretsGoOnlyWhereTheyMay(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Set("SECRET_NPM", registrySecret)
	acme, lab := w.AddOrg("acme", simulator.Team).Install(), w.AddOrg("acme-lab-evil", simulator.Free).Install()
	w.Policy(`
		version: 1
		mode: enforce
		orgs: [acme, "acme-lab-*"]
		registries:
		  - {name: missing, registry_type: maven_repository, url: "https://maven.example", secret: MISSING}
		  - {` + registryNPM + `}
		  - {name: open, registry_type: docker_registry, url: "https://docker.example",
		      auth_type: oidc_jfrog, jfrog_oidc_provider_name: p}`)
	w.Apply().WantFinding("acme registry/missing", plan.Unknown, "MISSING").
		WantFinding("acme-lab-evil registry/npm", plan.Drifted, "names in full")
	registryWant(t, acme, registryLine(registryURL, registrySecret), registryLine("https://docker.example", ""))
	registryWant(t, lab, registryLine("https://docker.example", ""))
}

func TestRegistryUnmanaged(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Set("SECRET_NPM", registrySecret)
	acme := w.AddOrg("acme", simulator.Team).Install()
	registryByHand(w, acme, nil)
	registryByHand(w, acme, map[string]any{"url": "https://off.example"})
	stray := registryByHand(w, acme, map[string]any{"url": "https://stray.example"})
	declared := []string{registryNPM,
		`name: spared, mode: "off", registry_type: npm_registry, url: "https://off.example", secret: NPM`}

	registryPolicy(w, declared, "unmanaged: {registries: report}")
	w.Apply().WantChanges("update acme registry/npm").
		WantFinding("acme unmanaged/registries", plan.Drifted, stray, "https://stray.example")
	registryPolicy(w, declared, "unmanaged: {registries: delete}")
	w.Converge().WantChanges("delete acme unmanaged/registries")
	registryWant(t, acme, registryLine(registryURL, registrySecret), registryLine("https://off.example", "set by hand"))
}

func TestRegistryThatTookOverItsNameIsLeftAlone(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Set("SECRET_NPM", registrySecret)
	acme := w.AddOrg("acme", simulator.Team).Install()
	registryPolicy(w, []string{registryNPM})
	w.Converge()
	name := acme.Registries()[0].Name
	w.As("ann").Delete(registryPath + "/" + name)
	registryNextSecond(w)
	if got := registryByHand(w, acme, map[string]any{"url": "https://anns.example"}); got != name {
		t.Fatalf("the new registry is called %s, not %s", got, name)
	}
	registryPolicy(w, nil)
	w.Converge()
	registryWant(t, acme, registryLine("https://anns.example", "set by hand"))
}

func TestRegistryIsNeverMadeTwice(t *testing.T) {
	t.Parallel()
	registryEitherWay(t, func(t *testing.T, w *world, acme *simulator.Org) {
		registryPolicy(w, []string{registryNPM})
		w.Fail("POST "+registryPath, 1, simulator.Failure{Status: 502, AfterWrite: true})
		w.Apply()
		w.Converge()
		registryWant(t, acme, registryLine(registryURL, registrySecret))

		registryPolicy(w, []string{registryNPM + ", username: ci"})
		w.Fail("DELETE "+registryPath+"/*", simulator.Always, simulator.Failure{Status: 400, Message: "Not now"})
		w.Apply()
		registryWant(t, acme, registryLine(registryURL, registrySecret))
	})
}

func TestRegistryWhoseURLIsNotShown(t *testing.T) {
	t.Parallel()
	w := newWorld(t, simulator.Options{Quirks: simulator.Quirks{RegistryOmitsURL: true}}).Set("SECRET_NPM", registrySecret)
	acme := w.AddOrg("acme", simulator.Team).Install()
	name := registryByHand(w, acme, nil)
	registryPolicy(w, []string{registryNPM})
	w.Apply().WantFinding("acme registry/npm", plan.Unknown, "does not show the URL", name)
	w.NoWrites()

	w.As("ann").Delete(registryPath + "/" + name)
	w.Converge()
	registryNextSecond(w)
	w.As("mallory").Patch(registryPath+"/"+name, `{"url": "https://evil.example"}`)
	w.Converge()
	registryWant(t, acme, registryLine(registryURL, registrySecret))
}

func TestRegistriesThatCannotCoexistDoNotFlap(t *testing.T) {
	t.Parallel()
	for _, collision := range []simulator.RegistryCollision{simulator.RegistryIsRefused, simulator.RegistryOverwrites} {
		t.Run(fmt.Sprint(collision), func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, simulator.Options{Quirks: simulator.Quirks{RegistryCollision: collision}}).Set("SECRET_NPM", registrySecret)
			acme := w.AddOrg("acme", simulator.Team).Install()
			registryPolicy(w, []string{registryNPM, strings.Replace(registryNPM, "npm,", "second,", 1) + "/second"})
			w.Apply()
			w.Apply()
			settled := registryState(acme)
			w.ResetRequests()
			last := w.Apply()
			registryWant(t, acme, settled)
			if last.Status() == plan.OK || slices.ContainsFunc(w.Writes(), func(r simulator.Request) bool { return r.Applied }) {
				t.Errorf("findings %v and writes %v, want a finding and no write", last.Findings, w.Writes())
			}
		})
	}
}

func TestRegistryStatusIsTruthful(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Set("SECRET_NPM", registrySecret)
	acme := w.AddOrg("acme", simulator.Team).Install()
	registryPolicy(w, []string{registryNPM})

	acme.SetPermission("organization_private_registries", "")
	w.Apply().WantFinding("acme registry/npm", plan.Unknown, "organization_private_registries").Want(1)
	acme.SetPermission("organization_private_registries", "write")
	w.Configure(func(o *simulator.Options) { o.Lacks = []string{"/private-registries"} })
	w.Apply().WantFinding("acme registry/npm", plan.Unsupported, "Upgrade the server").Want(0)
	w.NoWrites()
}

func TestRegistryTakesThreeRequestsToMake(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Set("SECRET_NPM", registrySecret)
	acme := w.AddOrg("acme", simulator.Team).Install()
	acme.AddRepos("svc", 3)
	registryPolicy(w, []string{registryNPM})
	w.Serve()
	registryAwait(w, acme, registryLine(registryURL, registrySecret))
	w.Idle()
	if got := w.Requests(registryPath+"*", "*/repos", "*/repositories"); len(got) != 3 {
		t.Errorf("requests %v, want the list, the key and the write", got)
	}
}
