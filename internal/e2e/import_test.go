package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/dev/testenv"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/policy"
)

// importOrg imports an org as the world's policy, with a new database, and returns what was printed and written.
func importOrg(w *world, org string, exit int) (printed, written string) {
	w.t.Helper()
	w.ResetRequests()
	out := w.t.TempDir()
	printed = w.Run("import", "org", org, "--out", out).Want(exit).Stdout
	w.NoWrites()
	w.Set("POLICY", out).Set("DATABASE", filepath.Join(out, "new.db"))
	content, err := os.ReadFile(filepath.Join(out, "plumbline.yml"))
	must(w.t, err)
	w.t.Logf("%s\n%s", printed, content)
	for line := range strings.Lines(printed) {
		if _, secret, found := strings.Cut(line, "set PLUMBLINE_SECRET_"); found {
			w.Set("SECRET_"+strings.TrimSpace(secret), registrySecret)
		}
	}
	return printed, string(content)
}

// importCopy enforces an imported policy on another org.
func importCopy(w *world, written, org string) {
	w.t.Helper()
	w.File("policy/plumbline.yml", strings.Replace(written, "mode: report\norgs: [acme]", "mode: enforce\norgs: ["+org+"]", 1))
	w.Set("POLICY", "policy").Converge()
}

func importRuleset(name, rest string) string {
	return fmt.Sprintf(`{"name": %s, "enforcement": "active",
	    "conditions": {"ref_name": {"include": ["~DEFAULT_BRANCH"], "exclude": []}}, %s}`,
		control.JSON(name), rest)
}

func TestImportOrgWritesATidyPolicy(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Enterprise).Install()
	services := acme.AddRepos("svc", 4)
	site, tools := acme.AddRepo("site"), acme.AddRepo("007")
	acme.AddRepo("attic").SetArchived(true)
	checker := acme.AddApp("checker")
	team, role, app, user := acme.AddTeam("on"), acme.AddRole("Release Captain"), acme.AddPrivateApp("deployer"), w.AddUser("ann")
	ann := w.As("ann")
	ann.Post("/orgs/acme/rulesets", fmt.Sprintf(`{"name": "main", "enforcement": "active",
		"conditions": {"ref_name": {"include": ["~DEFAULT_BRANCH"], "exclude": []},
		    "repository_name": {"include": ["~ALL"], "exclude": ["site"]}},
		"bypass_actors": [{"actor_type": "Team", "actor_id": %d, "bypass_mode": "pull_request"},
		    {"actor_type": "RepositoryRole", "actor_id": %d},
			{"actor_type": "Integration", "actor_id": %d}, {"actor_type": "User", "actor_id": %d}, {"actor_type": "OrganizationAdmin"}],
		"rules": [{"type": "workflows", "parameters": {"workflows": [{"path": ".github/workflows/ci.yml", "repository_id": %d}]}},
			{"type": "pull_request", "parameters": {"required_approving_review_count": 2, "dismiss_stale_reviews_on_push": false,
				"require_code_owner_review": false, "require_last_push_approval": false, "required_review_thread_resolution": false}},
			{"type": "deletion"}]}`, team, role, app, user, tools.ID))
	ann.Post("/orgs/acme/rulesets",
		fmt.Sprintf(`{"name": "tags", "target": "tag", "enforcement": "evaluate", "rules": [{"type": "deletion"}],
		"conditions": {"ref_name": {"include": ["~ALL"], "exclude": []}, "repository_id": {"repository_ids": [%d]}}}`, site.ID))
	ann.Put("/orgs/acme/actions/oidc/customization/sub", `{"include_claim_keys": ["repo", "job_workflow_ref", "context"]}`)
	for i, repo := range services {
		rules := []string{`{"type": "required_signatures"}`, fmt.Sprintf(`{"type": "required_status_checks", "parameters": {
			"strict_required_status_checks_policy": false, "required_status_checks": [{"context": "1.10",
			    "integration_id": %d}]}}`, checker)}
		ann.Post(repo.Path()+"/rulesets", importRuleset("no", `"rules": [`+rules[i%2]+","+rules[1-i%2]+"]"))
		ann.Put(repo.Path()+"/actions/oidc/customization/sub", `{"use_default": false}`)
		ann.Patch(repo.Path(), `{"delete_branch_on_merge": true, "has_wiki": false}`)
	}
	ann.Patch(site.Path(), `{"has_wiki": false}`)
	ann.Patch(tools.Path(), `{"has_wiki": false}`)
	registryByHand(w, acme, map[string]any{"registry_type": "npm_registry", "url": "https://npm.acme.example",
		"visibility": "private", "secret": "TOKEN"})
	ann.Patch("/orgs/acme", `{"default_repository_permission": "none"}`)
	ann.Put("/orgs/acme/actions/permissions/workflow", `{"default_workflow_permissions": "read"}`)
	ann.Put("/orgs/acme/properties/schema/tier",
		`{"value_type": "single_select", "allowed_values": ["1", "off"], "required": true, "default_value": "off"}`)
	baseline := ann.Post("/orgs/acme/code-security/configurations", `{"name": "baseline", "dependabot_alerts": "enabled"}`).ID()
	ann.Put(fmt.Sprintf("/orgs/acme/code-security/configurations/%d/defaults", baseline), `{"default_for_new_repos": "public"}`)
	ann.Post(fmt.Sprintf("/orgs/acme/code-security/configurations/%d/attach", baseline),
		fmt.Sprintf(`{"scope": "selected", "selected_repository_ids": [%d]}`, site.ID))

	printed, written := importOrg(w, "ACME", 0)
	wantText(t, printed, "with 13 controls", "rulesets and settings of attic: archived", "set PLUMBLINE_SECRET_NPM_TOKEN")
	wantText(t, written, dedent(`
		version: 1
		mode: report
		orgs: [acme]

		rulesets:
		  - name: main
		    repos: {exclude: [site]}
		    conditions:
		      ref_name: {include: ["~DEFAULT_BRANCH"]}
		    bypass_actors:
		      - team: "on"
		        bypass_mode: pull_request
		      - role: Release Captain
		      - app: deployer
		      - user: ann
		      - actor_type: OrganizationAdmin
		    rules:
		      - type: deletion
		      - type: pull_request
		        parameters: {required_approving_review_count: 2}
		      - type: workflows
		        parameters:
		          workflows:
		            - {path: ".github/workflows/ci.yml", repository: "007"}

		  # GitHub lists these repositories by id. With visibility in the selector, Plumbline does too.
		  - name: tags
		    target: tag
		    enforcement: evaluate
		    repos: {include: [site], visibility: [public, private, internal]}
		    conditions:
		      ref_name: {include: ["~ALL"]}
		    rules:
		      - type: deletion

		  - name: "no"
		    level: repo
		    repos: {include: ["svc-*"]}
		    conditions:
		      ref_name: {include: ["~DEFAULT_BRANCH"]}
		    rules:
		      - type: required_signatures
		      - type: required_status_checks
		        parameters:
		          required_status_checks:
		            - {context: "1.10", app: checker}

		oidc:
		  include_claim_keys: [repo, job_workflow_ref, context]
		  repos: {include: ["svc-*"]}

		registries:
		  - name: npm
		    registry_type: npm_registry
		    url: "https://npm.acme.example"
		    secret: NPM_TOKEN

		organization:
		  default_repository_permission: none

		actions:
		  default_workflow_permissions: read

		properties:
		  - name: tier
		    value_type: single_select
		    required: true
		    default_value: ["off"]
		    allowed_values: ["1", "off"]

		repositories:
		  - name: all
		    settings:
		      has_wiki: false

		  - name: delete-branch-on-merge
		    repos: {include: ["svc-*"]}
		    settings:
		      delete_branch_on_merge: true

		code_security:
		  - name: baseline
		    repos: {include: [site]}
		    default_for_new_repos: public
		    dependabot_alerts: enabled

		members:
		  owners: [octocat]

		teams:
		  - name: "on"
		    privacy: closed

		# Not carried over:
		`))
	w.InLine()

	w.Setenv("GH_TOKEN", w.PersonalToken(simulator.Owner)).Set("APP_ID", "").Set("PRIVATE_KEY", "")
	if _, withToken := importOrg(w, "acme", 0); withToken != written {
		t.Errorf("an owner's token gives another policy:\n%s", withToken)
	}
}

func TestImportOrgListsWhatAPolicyCannotHold(t *testing.T) {
	t.Parallel()
	w, acme, api, web := rulesetWorld(t, simulator.Team, simulator.Options{Quirks: simulator.Quirks{AcceptsForeignIDs: true}})
	docs, ann := acme.AddRepo("docs"), w.As("ann")
	addRulesetByHand(w, api.Path(), "main")
	addRulesetByHand(w, web.Path(), "main")
	addRulesetByHand(w, web.Path(), "padded ")
	ann.Post(docs.Path()+"/rulesets", importRuleset("main", `"rules": [{"type": "deletion"}]`))
	ann.Post(docs.Path()+"/rulesets", importRuleset("a\ufffd: #\u202e",
		`"rules": [], "bypass_actors": [{"actor_type": "Team", "actor_id": 4242}]`))
	for repo, key := range map[*simulator.Repo]string{api: "ref", web: "ref", docs: "actor"} {
		ann.Put(repo.Path()+"/actions/oidc/customization/sub", `{"use_default": false, "include_claim_keys": ["repo", "`+key+`"]}`)
	}
	registryByHand(w, acme, map[string]any{"registry_type": "npm_registry", "url": "https://npm.acme.example",
		"visibility": "selected", "secret": "TOKEN"})

	printed, written := importOrg(w, "acme", 0)
	wantText(t, printed, `ruleset "main" of docs: a policy has one ruleset of each name`,
		`would not read "padded " as it is written`,
		"the name of the team 4242 could not be found", "OIDC subject of docs: ", "the keys repo, actor",
		"does not show its repositories")
	wantNoText(t, printed+written, "\u202e")
	wantText(t, written, "- name: main (docs)\n    mode: \"off\"", "level: repo\n  repos: {include: [api, web]}",
		"- name: npm\n    mode: report")
	w.InLine()

	// Enforcing the import takes nothing away, not even what it could not see.
	before := w.Snapshot()
	importCopy(w, written, "acme")
	if changed := before.Diff(w.Snapshot()); len(changed) > 0 {
		t.Errorf("enforcing the import changed %v", changed)
	}
}

func TestImportOrgSaysWhatItCouldNotRead(t *testing.T) {
	t.Parallel()
	w, acme, api, web := rulesetWorld(t, simulator.Team)
	addRulesetByHand(w, api.Path(), "main")
	addRulesetByHand(w, web.Path(), "main")
	acme.SetPermission("organization_private_registries", "")
	w.Fail("GET /repos/acme/web/rulesets", simulator.Always, simulator.Failure{Status: 403})
	printed, written := importOrg(w, "acme", 1)
	wantText(t, printed, "Could not be read:", "rulesets of web: GitHub answered 403", "private registries: ",
		"organization_private_registries")
	wantText(t, written, "repos: {include: [api]}", "# Could not be read:")

	// A plan that lacks a feature is no failure.
	w.AddOrg("free", simulator.Free).Install().AddRepo("private")
	printed, _ = importOrg(w, "free", 0)
	wantText(t, printed, "rulesets of private: GitHub answered 403: Upgrade")
	w.InLine()

	some := w.AddOrg("some", simulator.Team)
	some.AddRepo("hidden", simulator.RepoSpec{Visibility: simulator.Public})
	some.Install(some.AddRepo("seen"))
	printed, _ = importOrg(w, "some", 0)
	wantText(t, printed, "installed on only some")
	w.InLine()
}

func TestImportOrgWaitsForARateLimit(t *testing.T) {
	t.Parallel()
	w, _, api, _ := rulesetWorld(t, simulator.Team)
	addRulesetByHand(w, api.Path(), "main")
	w.Fail("GET /repos/acme/api/rulesets", 1, simulator.Failure{PrimaryLimit: true, RetryAfter: time.Second})
	_, written := importOrg(w, "acme", 0)
	wantText(t, written, "- name: main")
}

func TestImportOrgRefusesBeforeItReads(t *testing.T) {
	t.Parallel()
	w, _, _, _ := rulesetWorld(t, simulator.Team)
	mine := w.File("policy/plumbline.yaml", "mine")
	w.Run("import", "org", "acme", "--out", "policy").Want(1, "exists already")
	w.Run("import", "org", "https://github.com/acme", "--out", "new").Want(1, "not an organization's login")
	if kept, _ := os.ReadFile(mine); string(kept) != "mine" || len(w.Requests("GET *")) > 0 {
		t.Errorf("the file holds %q, after the requests %v", kept, w.Requests("GET *"))
	}
	w.Run("import", "org", "other", "--out", "new").Want(1, "not installed on other")
	if _, err := os.Stat(filepath.Join(w.Dir, "new")); err == nil {
		t.Error("a failed import left a directory")
	}
}

func TestImportOrgWithTheSampleRulesets(t *testing.T) {
	t.Parallel()
	files, err := filepath.Glob(testenv.Data(t, "rulesets", "*.json"))
	must(t, err)
	for _, orgPlan := range []simulator.Plan{simulator.Enterprise, simulator.Free} {
		t.Run(fmt.Sprint(orgPlan), func(t *testing.T) {
			t.Parallel()
			quirks := simulator.Quirks{}
			if orgPlan == simulator.Free {
				quirks = simulator.OtherQuirks()
			}
			quirks.AcceptsForeignIDs = true
			w := newWorld(t, simulator.Options{Quirks: quirks})
			acme, twin := w.AddOrg("acme", orgPlan).Install(), w.AddOrg("twin", orgPlan).Install()
			for _, org := range []*simulator.Org{acme, twin} {
				org.AddRepo("api", simulator.RepoSpec{Visibility: simulator.Public})
				org.AddRepo("web", simulator.RepoSpec{Visibility: simulator.Public})
			}
			w.Policy("version: 1\nmode: enforce\norgs: [acme]\nrulesets:\n" + importSampleEntries(w, files))
			w.Apply()
			want := importRulesetsIn(w, "acme")
			if len(want) < 20 {
				t.Fatalf("only %d sample rulesets were applied", len(want))
			}

			printed, written := importOrg(w, "acme", 0)
			wantNoText(t, printed, "Could not be read")
			w.InLine()
			// An empty policy has an empty plan too. A whole one makes the same rulesets elsewhere.
			importCopy(w, written, "twin")
			got := importRulesetsIn(w, "twin")
			for _, entry := range simulator.Snapshot(want).Diff(got) {
				t.Errorf("%s is\n%s\nbut its copy is\n%s", entry, want[entry], got[entry])
			}
		})
	}
}

// importSampleEntries names each ruleset of the valid files after its place, since their own names repeat.
func importSampleEntries(w *world, files []string) string {
	var entries strings.Builder
	for i, file := range files {
		content, err := os.ReadFile(file)
		must(w.t, err)
		loaded, _ := policy.LoadFiles(map[string][]byte{
			"plumbline.yml": []byte("{version: 1, orgs: acme, rulesets: {file: sample.json}}"), "sample.json": content,
		}, "")
		if loaded == nil {
			continue
		}
		for j, ruleset := range loaded.For("acme").Rulesets {
			ruleset.Name, ruleset.Mode = fmt.Sprintf("sample-%d-%d", i, j), policy.Enforce
			fmt.Fprintf(&entries, "  - %s\n", control.JSON(ruleset))
		}
	}
	return entries.String()
}

// importRulesetsIn returns what each ruleset of an org and its repositories means, by place and name.
func importRulesetsIn(w *world, org string) map[string]string {
	rulesets := map[string]string{}
	for entry, state := range w.Snapshot() {
		if place, ok := strings.CutPrefix(entry, org); ok && strings.Contains(place, ":rulesets/") {
			var fields map[string]any
			must(w.t, json.Unmarshal([]byte(state), &fields))
			delete(fields, "id")
			// A pattern's name is the same whether it is empty or absent.
			rulesets[place] = strings.ReplaceAll(string(control.JSON(importUnordered(fields))), `"name":"",`, "")
		}
	}
	return rulesets
}

func importUnordered(value any) any {
	switch value := value.(type) {
	case map[string]any:
		for key, field := range value {
			value[key] = importUnordered(field)
		}
	case []any:
		for i, item := range value {
			value[i] = importUnordered(item)
		}
		slices.SortFunc(value, func(a, b any) int { return bytes.Compare(control.JSON(a), control.JSON(b)) })
	}
	return value
}

// TestAnyOrgImportsToAnEmptyPlan imports generated orgs, as made by hand and again after a generated policy.
func TestAnyOrgImportsToAnEmptyPlan(t *testing.T) {
	t.Parallel()
	for seed := range *propertySeeds / 2 {
		t.Run(fmt.Sprint("seed-", seed), func(t *testing.T) {
			t.Parallel()
			c := rapid.Custom(propertyDraw).Example(seed)
			w, _ := c.arrange(t, seed)
			roundTrip := func() {
				printed, _ := importOrg(w, "acme", 0)
				wantNoText(t, printed, "with 0 controls")
				for _, finding := range w.InLine().Findings {
					if finding.Status != plan.OK {
						t.Errorf("the plan finds %+v", finding)
					}
				}
			}
			roundTrip()
			generated := map[string]any{"version": 1, "mode": "enforce", "orgs": []string{"acme"}}
			for _, aspect := range c.aspects {
				maps.Copy(generated, aspect.rounds[0].policy)
			}
			w.Set("POLICY", "policy").Policy(string(control.JSON(generated))).Apply()
			roundTrip()
		})
	}
}

func TestImportedSafeSettingsConverge(t *testing.T) {
	t.Parallel()
	for sample, want := range map[string]struct{ protectedBy, listed string }{
		"Spillgebees__admin": {"default-branch-history",
			"settings.yml:37: branch \"default\": its required checks are set by hand"},
		"clouatre-labs__setup-goose-action": {"", "settings.yml:17: labels"},
		"eeveebank__safe-settings-public": {"default-branch-pushes",
			`settings.yml:240: ruleset "Template": actor_id must be a whole number`},
		"philmichel__admin": {"", "settings.yml:3: repository.default_branch"},
	} {
		t.Run(sample, func(t *testing.T) {
			t.Parallel()
			w, acme, api, _ := rulesetWorld(t, simulator.Team)
			admin := acme.AddRepo("admin")
			// The people, teams and property that the samples name.
			acme.AddMember("regpaco", "beetlejuice", "thor")
			for _, team := range []string{"core", "docs", "docss", "globalteam"} {
				acme.AddTeam(team)
			}
			w.As("ann").Put("/orgs/acme/properties/schema/test", `{"value_type": "string"}`)
			w.Run("import", "safe-settings", testenv.Data(t, "safe-settings", sample), "--org", "acme", "--out", "policy").
				Want(0, want.listed)
			w.Apply()
			w.NoWrites()
			written, err := os.ReadFile(filepath.Join(w.Dir, "policy", "plumbline.yml"))
			must(t, err)
			importCopy(w, string(written), "acme")
			if api.Setting("delete_branch_on_merge") != true || admin.Setting("delete_branch_on_merge") != false {
				t.Error("the settings must reach api, and spare admin")
			}
			rules := api.ProtectedBy("main")
			if slices.Contains(rules, want.protectedBy) != (want.protectedBy != "") || len(admin.ProtectedBy("main")) > 0 {
				t.Errorf("api is protected by %v, and admin by %v", rules, admin.ProtectedBy("main"))
			}
		})
	}
}
