package e2e

import (
	"cmp"
	"flag"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/dev/testenv"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

var (
	faultRounds = flag.Int("faults.rounds", 4, "rounds of tampering in the fault test, each ending in a crash")
	faultOrgs   = flag.Int("faults.orgs", 6, "how many orgs the fault test has")
	faultSeed   = flag.Uint64("faults.seed", 1, "seed of the fault test")
)

const faultPolicy = `
	version: 1
	mode: enforce
	orgs: [%s]
	rulesets:
	  - {name: main, level: org, conditions: {ref_name: {include: ["~DEFAULT_BRANCH"]}}, rules: [{type: deletion}]}
	  - {name: own, level: repo, repos: {include: ["svc-*"]}, conditions: {ref_name: {include: ["~ALL"]}},
	      rules: [{type: non_fast_forward}]}
	oidc: {include_claim_keys: [repo, context, job_workflow_ref], repos: {include: ["svc-*"]}}
	registries: [{name: npm, registry_type: npm_registry, url: "https://npm.acme.example", secret: NPM}]
	organization: {default_repository_permission: none}
	actions: {default_workflow_permissions: read}
	properties: [{name: tier, value_type: string}]
	repositories: [{name: tidy, repos: {include: ["svc-*"]}, settings: {delete_branch_on_merge: true}}]
	code_security: [{name: baseline, dependabot_alerts: enabled, dependency_graph: enabled, repos: {include: ["svc-*"]}}]
	apps: {allow: ["*"]}
	credentials: {mode: enforce, deny_scopes: ["admin:org"]}
	attestations: {repos: {include: ["svc-*"]}}
	checks: [{name: named, each: repository, expr: 'repo.name != ""', message: Name it.}]`

// faultTamperings each undo something that the policy asks for. What is not there yet is refused, harmlessly.
func faultTamperings(w *world, org *simulator.Org, repo *simulator.Repo) []func() {
	base, mallory := "/orgs/"+org.Login(), w.As("mallory")
	try := func(method, path string, body any) func() {
		return func() {
			if path != "" {
				mallory.Try(method, path, body)
			}
		}
	}
	return []func(){
		try("PUT", org.Ruleset("main").Path, `{"enforcement":"disabled"}`),
		try("DELETE", org.Ruleset("main").Path, nil),
		try("PUT", repo.Ruleset("own").Path, `{"rules":[]}`),
		try("DELETE", repo.Ruleset("own").Path, nil),
		try("PUT", base+"/actions/oidc/customization/sub", `{"include_claim_keys":["repo"]}`),
		try("PUT", repo.Path()+"/actions/oidc/customization/sub", `{"use_default":true}`),
		try("PATCH", base, `{"default_repository_permission":"admin"}`),
		try("PUT", base+"/actions/permissions/workflow", `{"default_workflow_permissions":"write"}`),
		try("DELETE", base+"/properties/schema/tier", nil),
		try("PATCH", repo.Path(), `{"delete_branch_on_merge":false}`),
		try("DELETE", base+"/code-security/configurations/detach", fmt.Sprintf(`{"selected_repository_ids":[%d]}`, repo.ID)),
		func() { org.AuthorizeCredential(simulator.Credential{Login: "mallory", Scopes: []string{"admin:org"}}) },
		func() {
			for _, registry := range org.Registries() {
				mallory.Try("DELETE", base+"/private-registries/"+registry.Name, nil)
			}
		},
	}
}

func faultOrgIsInLine(w *world, org *simulator.Org) bool {
	repo := org.Repo("svc-1")
	configuration, _ := repo.Configuration()
	base := "/orgs/" + org.Login()
	return org.Ruleset("main").Enforcement == "active" && len(repo.Ruleset("own").Rules) == 1 && len(repo.SubjectKeys()) == 3 &&
		len(org.Registries()) > 0 && len(org.Credentials()) == 0 && configuration == "baseline" &&
		repo.Setting("delete_branch_on_merge") == true &&
		w.Get(base).Object()["default_repository_permission"] == "none" &&
		w.Get(base + "/actions/permissions/workflow").Object()["default_workflow_permissions"] == "read" &&
		w.As("alice").Try("GET", base+"/properties/schema/tier", nil).Status == 200
}

// awaitInLine tells what the servers had found, if it waits in vain.
func awaitInLine(w *world, org *simulator.Org) {
	w.t.Helper()
	defer func() {
		if w.t.Failed() {
			current := w.CurrentStatus(org).Plan
			w.t.Log(current.Text(plan.TextOptions{}))
		}
	}()
	w.Await(org.Login()+" to be in line", func() bool { return faultOrgIsInLine(w, org) })
}

func TestEnforcementOutlastsFaults(t *testing.T) {
	t.Parallel()
	seeded := simulator.Options{Seed: *faultSeed}
	t.Run("sqlite", func(t *testing.T) {
		t.Parallel()
		outlastFaults(t, newWorld(t, seeded), 1, func() {})
	})
	t.Run("postgres", func(t *testing.T) {
		t.Parallel()
		cluster := testenv.StartCluster(t)
		outlastFaults(t, newWorld(t, seeded).Set("DATABASE", cluster.URL), 2, func() {
			cluster.Crash()
			cluster.Start()
		})
	})
}

func outlastFaults(t *testing.T, w *world, replicas int, restartDatabase func()) {
	random := rand.New(rand.NewPCG(*faultSeed, 0))
	var orgs []*simulator.Org
	var logins []string
	for i := range *faultOrgs {
		org := w.AddOrg(fmt.Sprint("org-", i), simulator.Enterprise).Install()
		org.AddRepo("svc-1")
		org.AddRepo("legacy")
		w.As("alice").Post("/orgs/"+org.Login()+"/rulesets", `{"name":"by-hand","enforcement":"disabled","target":"tag",
			"conditions":{"ref_name":{"include":["~ALL"],"exclude":[]},"repository_name":{"include":["~ALL"],"exclude":[]}}}`)
		orgs, logins = append(orgs, org), append(logins, org.Login())
	}
	before := w.Snapshot()
	w.Policy(fmt.Sprintf(faultPolicy, strings.Join(logins, ", "))).Set("SECRET_NPM", "hunter2").Set("POLL", "3s").Set("SWEEP", "5s")
	// The log of requests is bounded, so writes are collected as they come.
	sent := map[string]simulator.Request{}
	collect := func() {
		for _, write := range w.Writes() {
			sent[fmt.Sprint(write.Time, write)] = write
		}
	}
	w.Configure(func(o *simulator.Options) { o.Faults = simulator.MixedFaults(0.1) })

	var servers []*server
	for range replicas {
		servers = append(servers, w.Serve())
	}
	for round := range *faultRounds {
		for range 2 * len(orgs) {
			org := orgs[random.IntN(len(orgs))]
			tamperings := faultTamperings(w, org, org.Repo("svc-1"))
			tamperings[random.IntN(len(tamperings))]()
			requests := w.Counts().Requests
			w.Await("some work", func() bool { return w.Counts().Requests >= requests+5 })
		}
		writes := w.Counts().Writes
		w.As("mallory").Patch("/orgs/org-0", `{"default_repository_permission":"admin"}`)
		w.Await("a write to interrupt", func() bool { return w.Counts().Writes > writes })
		victim := random.IntN(replicas)
		servers[victim].Kill()
		if round%2 == 1 {
			restartDatabase()
		}
		servers[victim] = w.Serve()
		collect()
	}
	for _, org := range orgs {
		awaitInLine(w, org)
	}
	w.Configure(func(o *simulator.Options) { o.Faults = simulator.Faults{} })
	for _, org := range orgs {
		w.AwaitStatus(org, plan.OK)
	}
	for _, s := range servers {
		s.Stop()
	}
	collect()
	w.InLine()

	wantOnlyDeclaredChanged(t, before, w.Snapshot())
	for _, org := range orgs {
		if len(org.Rulesets()) != 2 || len(org.Repo("svc-1").Rulesets()) != 1 || len(org.Registries()) != 1 ||
			org.Registries()[0].Secret != "hunter2" {
			t.Errorf("%s has %+v, %+v and %+v", org.Login(), org.Rulesets(), org.Repo("svc-1").Rulesets(), org.Registries())
		}
	}
	journal, err := w.Store().Writes(t.Context(), store.Filter{})
	must(t, err)
	if applied := wantJournaled(t, journal, sent); applied < 9*len(orgs) {
		t.Errorf("only %d writes took effect, for nine kinds of control in each org", applied)
	}
}

// wantOnlyDeclaredChanged allows what faultPolicy declares: some entries whole, and of others one field.
func wantOnlyDeclaredChanged(t *testing.T, before, after simulator.Snapshot) {
	whole := regexp.MustCompile(`^org-\d+(:(oidc|rulesets/main|properties/tier|code_security/baseline|registries/.*)|` +
		`/svc-1:(oidc|rulesets/own|code_security|vulnerability_alerts))$`)
	field := regexp.MustCompile(`"(default_repository_permission|default_workflow_permissions|delete_branch_on_merge)":[^,}]*`)
	for _, key := range before.Diff(after) {
		if strings.Contains(key, "legacy") || !whole.MatchString(key) &&
			field.ReplaceAllString(before[key], "") != field.ReplaceAllString(after[key], "") {
			t.Errorf("%s is not declared, and changed from %s to %s", key, before[key], after[key])
		}
	}
}

// wantJournaled finds for each write that took effect an intent for that control, stored before the request
// and without an outcome until after it. It returns how many took effect.
func wantJournaled(t testing.TB, journal []store.Write, sent map[string]simulator.Request) (applied int) {
	routes := map[string]string{
		"ruleset": "*/rulesets*", "oidc": "*/oidc/*", "registry": "*/private-registries*", "organization": "/orgs/{org}",
		"actions": "*/actions/permissions*", "property": "*/properties/*", "repository": "/repos/{owner}/{repo}",
		"code_security": "*/code-security/*", "credentials": "*/credential-authorizations/*",
		"tokens": "*/personal-access-tokens/*", "members": "*/memberships/*", "team": "*/teams*",
		"repository properties": "*/properties/values",
		"labels":                "*/labels*", "deploy_keys": "*/keys/*",
		"variable": "*/variables*", "secret": "*/secrets/*", "webhook": "*/hooks*",
		"autolink": "*/autolinks*", "environment": "*/environments/*",
		"access": "*/repos/{owner}/{repo}*", "file": "/repos/{owner}/{repo}/*",
		"classic_protection": "/graphql",
	}
	for _, request := range sent {
		if !request.Applied || request.Org == "" {
			continue
		}
		applied++
		covered := slices.ContainsFunc(journal, func(write store.Write) bool {
			kind, _, _ := strings.Cut(write.Control, "/")
			during := !write.At.After(request.Time) &&
				(write.Result == store.Unconfirmed || request.Time.Before(write.DoneAt.Add(time.Millisecond)))
			route := cmp.Or(routes[kind+" "+write.Change.Part], routes[kind])
			return write.Org == request.Org && request.Matches(route) && during
		})
		if !covered {
			t.Errorf("%v at %v is not in the journal", request, request.Time)
		}
	}
	return applied
}
