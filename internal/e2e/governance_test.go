package e2e

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	govHead    = "version: 1\nmode: enforce\norgs: [acme]\n"
	govActions = "/orgs/acme/actions/permissions"
	govConfigs = "/orgs/acme/code-security/configurations"
	govTier    = "/orgs/acme/properties/schema/tier"

	// govBaseline uses every endpoint of the five controls.
	govBaseline = govHead + `
		organization: {default_repository_permission: none, members_can_create_repositories: false, blog: "https://acme.example"}
		actions:
		  repos: {exclude: ["svc-*"]}
		  patterns_allowed: ["acme/*", "docker/*"]
		  sha_pinning_required: true
		  default_workflow_permissions: read
		  approval_policy: all_external_contributors
		  require_approval_for_fork_pr_workflows: true
		  artifact_and_log_retention_days: 30
		  self_hosted_runners: none
		properties:
		  - {name: tier, value_type: single_select, allowed_values: [critical, normal]}
		  - {name: team, value_type: string}
		repositories:
		  - name: hygiene
		    settings: {delete_branch_on_merge: true, has_wiki: false, vulnerability_alerts: true, visibility: [private]}
		code_security: [{name: baseline, secret_scanning: enabled, default_for_new_repos: all}]
		`
)

func govWorld(t *testing.T, options ...simulator.Options) (*world, *simulator.Org) {
	t.Parallel()
	w := newWorld(t, options...)
	return w, w.AddOrg("acme", simulator.Enterprise).Install()
}

func govAttached(repo *simulator.Repo) bool {
	name, status := repo.Configuration()
	return name == "baseline" && status == "enforced"
}

func TestGovernanceConverges(t *testing.T) {
	t.Parallel()
	for name, options := range map[string]simulator.Options{"usual": {}, "other quirks": {Quirks: simulator.OtherQuirks()}} {
		t.Run(name, func(t *testing.T) {
			w, acme := govWorld(t, options)
			web := acme.AddRepo("web", simulator.RepoSpec{Visibility: simulator.Public})
			acme.AddRepo("svc-1")
			acme.AddRepo("old", simulator.RepoSpec{Archived: true})

			w.Policy(strings.Replace(govBaseline, "enforce", "report", 1))
			w.Apply().Want(2)
			w.NoWrites()

			w.Policy(strings.Replace(govBaseline, "enforce", "manual", 1))
			w.Converge()
			if web.Setting("has_wiki") != false || w.Get(web.Path()).Object()["visibility"] != "private" || !govAttached(web) {
				t.Errorf("web is not in line: %s", w.Get(web.Path()).Body)
			}
			if touched := w.Requests("/repos/acme/old*"); len(touched) > 0 {
				t.Errorf("requests about an archived repository: %v", touched)
			}
			w.ResetRequests()
			w.Converge()
			w.NoWrites()
		})
	}
}

func TestGovernanceRepairsTampering(t *testing.T) {
	w, acme := govWorld(t)
	web := acme.AddRepo("web")
	w.Policy(govBaseline).Converge()
	w.Set("POLL", "200ms").Set("SWEEP", "500ms").Serve()
	baseline, mallory := w.Snapshot(), w.As("mallory")
	var configurations []struct{ ID int64 }
	must(t, w.Get(govConfigs).Decode(&configurations))
	configuration := fmt.Sprintf("%s/%d", govConfigs, configurations[1].ID)

	mallory.Patch("/orgs/acme", `{"default_repository_permission":"admin","members_can_create_public_repositories":true}`)
	mallory.Put(govActions+"/selected-actions", `{"patterns_allowed":["*"]}`)
	mallory.Put(govActions+"/repositories", `{"selected_repository_ids":[]}`)
	mallory.Put(govActions, `{"enabled_repositories":"all","allowed_actions":"all"}`)
	mallory.Put(govActions+"/workflow", `{"default_workflow_permissions":"write"}`)
	mallory.Delete(govTier)
	mallory.Patch(configuration, `{"name":"renamed","secret_scanning":"disabled"}`)
	mallory.Put(configuration+"/defaults", `{"default_for_new_repos":"none"}`)
	mallory.Try("DELETE", govConfigs+"/detach", fmt.Sprintf(`{"selected_repository_ids":[%d]}`, web.ID))
	mallory.Patch(web.Path(), `{"has_wiki":true,"delete_branch_on_merge":false,"visibility":"public"}`)
	mallory.Delete(web.Path() + "/vulnerability-alerts")
	w.Await("every repair", func() bool { return len(baseline.Diff(w.Snapshot())) == 0 })
}

func TestALockedFieldStopsNoOtherAndIsNotRetriedOnEachPoll(t *testing.T) {
	w, acme := govWorld(t)
	web := acme.AddRepo("web")
	acme.Lock("members_can_create_pages", "can_approve_pull_request_reviews")
	w.Policy(govHead + `
		organization: {members_can_create_pages: false, default_repository_permission: none, two_factor_requirement_enabled: true}
		actions: {can_approve_pull_request_reviews: false, default_workflow_permissions: read}
		repositories: [{name: a, settings: {allow_forking: true, has_wiki: false}}]`)
	applied := w.Apply()
	applied.Want(2)
	applied.WantFinding("acme organization", plan.Drifted, "members_can_create_pages", "enterprise policy").
		WantFinding("acme organization", plan.Drifted, "two_factor_requirement_enabled", "/organizations/acme/settings/security").
		WantFinding("acme actions", plan.Drifted, "can_approve_pull_request_reviews", "managed by the enterprise").
		WantFinding("acme/web repository/a", plan.Drifted, "allow_forking", "does not allow private repository forking")
	permission := func() any { return w.Get("/orgs/acme").Object()["default_repository_permission"] }
	if permission() != "none" || web.Setting("has_wiki") != false ||
		w.Get(govActions + "/workflow").Object()["default_workflow_permissions"] != "read" {
		t.Fatal("a locked field kept another from changing")
	}
	writes, err := w.Store().Writes(t.Context(), store.Filter{Control: "organization"})
	must(t, err)
	wantText(t, writes[len(writes)-1].Message, "refused to set members_can_create_pages")

	w.ResetRequests()
	w.Serve()
	for range 3 {
		w.Poll(acme)
	}
	// One wait of the back-off may end meanwhile. The next is far longer than these polls.
	for _, route := range []string{"PATCH /orgs/acme", "PUT " + govActions + "/workflow", "PATCH /repos/acme/web"} {
		if attempts := w.Requests(route); len(attempts) > 1 {
			t.Errorf("tried again and again: %v", attempts)
		}
	}
	w.As("mallory").Patch("/orgs/acme", `{"default_repository_permission":"admin"}`)
	w.Poll(acme)
	w.Await("the repair beside the locked field", func() bool { return permission() == "none" })
}

func TestASettingThatGitHubIgnoresIsReportedNotRewritten(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.AddOrg("acme", simulator.Free).Install().AddRepo("web")
	w.Policy(govHead + "repositories: [{name: a, settings: {allow_auto_merge: true}}]")
	w.Apply().WantFinding("acme/web repository/a", plan.Drifted, "does not keep it").Want(2)
	if writes := w.Writes(); len(writes) != 2 {
		t.Errorf("want two tries, got %v", writes)
	}
}

func TestHiddenOrgSettingsAreUnknown(t *testing.T) {
	w, acme := govWorld(t)
	acme.SetPermission("organization_administration", "")
	w.Policy(govHead + "organization: {blog: x}\nactions: {sha_pinning_required: true}\ncode_security: [{name: a}]")
	w.Apply().WantFinding("acme organization", plan.Unknown, "Administration").WantFinding("acme actions", plan.Unknown).
		WantFinding("acme code_security/a", plan.Unknown).Want(1)
	w.NoWrites()
}

func TestAnOrgWideChangeCountsItsRepositories(t *testing.T) {
	w, acme := govWorld(t)
	acme.AddRepos("svc", 3)
	w.Policy(govBaseline + "limits: {max_changes: 2}")
	w.Serve()
	w.Await("what is only added", func() bool { return w.As(simulator.Owner).Try("GET", govTier, nil).Status == 200 })
	w.Idle()
	held := w.Plan()
	for _, control := range []string{"organization", "actions", "repository/hygiene", "code_security/baseline"} {
		held.WantFinding("acme "+control, plan.Held, "3 repositories")
	}
	for _, write := range w.Writes() {
		if !write.Matches("PUT /orgs/acme/properties/*") {
			t.Errorf("written during the hold: %s", write)
		}
	}
	w.Converge()
}

func TestAnUnsupportedFieldDoesNotTurnRepairsIntoHeldRollouts(t *testing.T) {
	w, acme := govWorld(t, simulator.Options{Lacks: []string{"/self-hosted-runners"}})
	acme.AddRepos("svc", 2)
	w.Policy(govHead + "actions: {allowed_actions: all, self_hosted_runners: none}\nlimits: {max_changes: 1}")
	w.Converge().WantFinding("acme actions", plan.Unsupported, "self_hosted_runners")
	w.As("mallory").Put(govActions, `{"enabled_repositories":"all","allowed_actions":"local_only"}`)
	w.Serve()
	w.Await("the repair", func() bool { return w.Get(govActions).Object()["allowed_actions"] == "all" })
}

func TestPropertiesComeBeforeWhatSelectsByThem(t *testing.T) {
	w, acme := govWorld(t)
	web := acme.AddRepo("web")
	w.Policy(govHead + `
		rulesets:
		  - {name: main, repos: {properties: {tier: [normal]}}, conditions: {ref_name: {include: ["~ALL"]}}, rules: [{type: deletion}]}
		repositories:
		  - {name: normal, repos: {properties: {tier: [normal]}}, settings: {has_wiki: false}}
		  - {name: others, repos: {exclude_properties: {tier: [normal]}}, settings: {has_projects: false}}
		properties:
		  - {name: tier, value_type: string, required: true, default_value: normal, values_editable_by: org_and_repo_actors}`)
	w.Converge()
	if first := w.Writes()[0]; !first.Matches("PUT " + govTier) {
		t.Errorf("the first write was %s", first)
	}
	if web.Setting("has_wiki") != false || web.Setting("has_projects") != true {
		t.Error("the selections did not go by the property's default")
	}
	w.InLine().WantFinding("acme property/tier", plan.OK, "own admins can edit", "ruleset/main", "repository/normal")
}

func TestListedSettingsCostNoRequestPerRepository(t *testing.T) {
	w, acme := govWorld(t)
	acme.AddRepos("svc", 120)
	w.Policy(govHead + `
		repositories:
		  - name: a
		    settings: {has_wiki: false, description: "", visibility: [private],
		        security_and_analysis: {secret_scanning: {status: disabled}}}`)
	if changes := w.Plan().Changes; len(changes) != 120 {
		t.Errorf("got %d changes", len(changes))
	}
	if reads := w.Requests("/repos/*"); len(reads) > 0 {
		t.Errorf("%d requests about single repositories, such as %s", len(reads), reads[0])
	}
}

func TestStoredFieldsFromBeforeARepairCauseNoSecondOne(t *testing.T) {
	w, acme := govWorld(t)
	web := acme.AddRepo("web")
	w.Policy(govHead + `
		repositories: [{name: a, settings: {has_wiki: false}}]`).Serve()
	w.Await("the baseline", func() bool { return web.Setting("has_wiki") == false })
	w.Idle()
	w.ResetRequests()
	stale, err := w.Store().Repo(t.Context(), acme.ID, web.ID)
	must(t, err)
	stale.Fields = []byte(`{"has_wiki": true}`)
	must(t, w.Store().Update(t.Context(), func(tx *store.Tx) error {
		stale.SeenAt = time.Now()
		return errors.Join(tx.PutRepo(t.Context(), acme.ID, stale), tx.Enqueue(t.Context(), work.Check(acme.ID, web.ID, "", "")))
	}))
	w.Await("the pass", func() bool { return len(w.Requests("/repos/acme/web")) > 0 })
	w.Idle()
	w.NoWrites()
}

func TestEntriesThatAgreeWriteOnceAndThoseThatDisagreeNever(t *testing.T) {
	w, acme := govWorld(t)
	acme.AddRepo("web")
	w.Policy(govHead + `
		repositories:
		  - {name: a, settings: {has_wiki: false, has_projects: true}}
		  - {name: b, settings: {has_wiki: false, has_projects: false}}`)
	w.Apply().WantFinding("acme/web repository/a", plan.Drifted, "repository/b", "has_projects").
		WantFinding("acme/web repository/b", plan.Drifted, "repository/a", "has_projects").Want(2)
	if writes := w.Writes(); len(writes) != 1 || strings.TrimSpace(string(writes[0].Body)) != `{"has_wiki":false}` {
		t.Errorf("want one write of has_wiki, got %v", writes)
	}
}

func TestANewRepositoryIsGovernedInFourRoundTrips(t *testing.T) {
	w, acme := govWorld(t)
	acme.AddRepos("svc", 3)
	w.Policy(strings.Replace(govBaseline, ", default_for_new_repos: all", "", 1)).Converge()
	w.Serve()
	w.Idle()
	w.ResetRequests()
	fresh := acme.AddRepo("fresh")
	w.Await("its settings and its configuration", func() bool {
		return fresh.Setting("has_wiki") == false && fresh.Setting("vulnerability_alerts") == true && govAttached(fresh)
	})
	w.Idle()
	if others := w.Requests("/repos/acme/svc-*", "GET /orgs/acme/repos"); len(others) > 0 {
		t.Errorf("requests about other repositories: %v", others)
	}
	// Kinds run side by side, so the round trips are those of the longest one. Counting them needs no clock.
	settings := w.Requests("/repos/acme/fresh", "/repos/acme/fresh/vulnerability-alerts")
	if trips := slices.IndexFunc(settings, func(r simulator.Request) bool { return r.Matches("PATCH /*") }) + 1; trips > 4 {
		t.Errorf("the settings took %d round trips: %v", trips, settings)
	}
	wantText(t, string(w.Get(govActions+"/repositories").Body), `"name":"fresh"`)
}

func TestThePollCostsTheSameInAnyOrg(t *testing.T) {
	t.Parallel()
	everything := strings.NewReplacer("- name: hygiene", "- name: hygiene\n    repos: {include: [web]}", "{name: baseline,",
		"{name: baseline, repos: {include: [web]},").
		Replace(govBaseline) + `
		rulesets: [{name: main, conditions: {ref_name: {include: ["~DEFAULT_BRANCH"]}}, rules: [{type: deletion}]}]
		oidc: {include_claim_keys: [repo, context], repos: {include: [web]}}
		registries: [{name: npm, registry_type: npm_registry, url: "https://npm.acme.example", secret: NPM}]
		apps: {allow: [renovate]}
		credentials: {max_unused: 90d}
		attestations: {repos: {include: [web]}}
		checks: [{name: named, each: organization, expr: 'org.login != ""'}]
		audit: {alerts: [{name: went-public, query: "action:repo.access"}]}`
	for _, size := range []int{1, 250} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			w, acme := govWorld(t)
			acme.AddRepo("web")
			acme.AddRepos("svc", size)
			w.Set("SECRET_NPM", "hunter2").Policy(everything).Converge()
			w.Serve()
			w.Poll(acme)
			w.ResetRequests()
			w.Poll(acme)

			poll := w.Requests("/orgs/*", "/repos/*", "/repositories/*", "/installation/*")
			if len(w.Requests("GET "+govActions)) != 1 {
				t.Errorf("want exactly one poll, got %v", poll)
			}
			t.Logf("%d requests: %v", len(poll), poll)
			if len(poll) > 30 || slices.ContainsFunc(poll, func(r simulator.Request) bool {
				return r.Matches("/repos/acme/svc-*") || r.Matches("/repos/acme/web*") || r.IsWrite()
			}) {
				t.Errorf("a poll took %d requests: %v", len(poll), poll)
			}
		})
	}
}

func TestCodeSecurityThatCannotAttach(t *testing.T) {
	w, acme := govWorld(t)
	acme.AddRepo("unlicensed").FailAttachments()
	acme.AddRepo("theirs").EnforceByEnterprise("corporate")
	web := acme.AddRepo("web")
	w.Policy(govHead + "code_security: [{name: baseline, secret_scanning: enabled}]")
	w.Apply().WantFinding("acme/unlicensed code_security/baseline", plan.Drifted, "could not attach").
		WantFinding("acme/theirs code_security/baseline", plan.Drifted, `"corporate"`).Want(2)
	if attempts := w.Requests("POST */attach"); len(attempts) != 1 || !govAttached(web) {
		t.Errorf("want one request for web and unlicensed, got %v", attempts)
	}
}

func TestCodeSecurityOnAServerWithoutConfigurations(t *testing.T) {
	w, acme := govWorld(t, simulator.Options{Version: "3.12.0", Lacks: []string{"/code-security"}})
	web := acme.AddRepo("web")
	w.Policy(govHead +
		"code_security: [{name: baseline, dependabot_alerts: enabled, secret_scanning: enabled, default_for_new_repos: all}]")
	w.Converge()
	if writes := w.Writes(); len(writes) != 3 || len(w.Requests("POST /orgs/acme/*/enable_all")) != 2 {
		t.Errorf("want two switches and the defaults, got %v", writes)
	}
	for _, repo := range []*simulator.Repo{web, acme.AddRepo("fresh")} {
		if repo.Setting("vulnerability_alerts") != true {
			t.Errorf("%s has no alerts", repo.Name())
		}
	}
}
