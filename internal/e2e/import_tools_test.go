package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

// importedPolicy returns the policy that an import wrote.
func importedPolicy(w *world) string {
	w.t.Helper()
	written, err := os.ReadFile(filepath.Join(w.Dir, "policy", "plumbline.yml"))
	must(w.t, err)
	w.t.Log(string(written))
	return string(written)
}

// wantStates compares each value, as it is printed, with the text after it.
func wantStates(t *testing.T, pairs ...any) {
	t.Helper()
	for i := 0; i < len(pairs); i += 2 {
		if got := fmt.Sprint(pairs[i]); got != pairs[i+1] {
			t.Errorf("value %d is %s, want %s", i/2+1, got, pairs[i+1])
		}
	}
}

func labelsIn(repo *simulator.Repo) map[string]string {
	colors := map[string]string{}
	for _, label := range repo.Labels() {
		colors[label.Name] = label.Color
	}
	return colors
}

func TestImportedSafeSettingsDoWhatTheyMeant(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, ann := w.AddOrg("acme", simulator.Enterprise).Install().AddMember("dana"), w.As("ann")
	api, web, admin := acme.AddRepo("api"), acme.AddRepo("web"), acme.AddRepo("admin")
	acme.AddTeam("ops")
	web.AddTeam("design", "write").AddTeam("interns", "write").SetTopics("old")
	ann.Put("/orgs/acme/properties/schema/tier", `{"value_type": "string"}`)
	w.File("admin/.github/settings.yml", dedent(`
		repository:
		  has_discussions: true
		  topics: [acme]
		  security: {enableVulnerabilityAlerts: true, enableAutomatedSecurityFixes: true}
		teams: [{name: Ops, permission: pull}]
		collaborators: [{username: dana, permission: push, exclude: [web]}]
		labels: [{name: triage, color: CC0000}]
		custom_properties: [{name: Tier, value: standard}]
		variables: [{name: region, value: eu}]
		environments:
		  - name: production
		    wait_timer: 5
		    deployment_branch_policy: {protected_branches: false, custom_branch_policies: [main]}
		    variables: [{name: REGION, value: us}]`))
	w.File("admin/.github/suborgs/design.yml", dedent(`
		suborgteams: [design]
		autolinks: [{key_prefix: UX-, url_template: "https://ux.example/<num>"}]
		teams: [{name: interns, permission: null}]`))
	w.File("admin/.github/repos/api.yml", dedent(`
		repository: {topics: [go]}
		teams: [{name: ops, permission: admin}]
		custom_properties: [{name: tier, value: gold}]
		variables: [{name: REGION, value: 007}]
		environments: [{name: production, deployment_branch_policy: {custom_branch_policies: [{names: ["v*"], type: tag}]}}]`))
	before := w.Snapshot()
	w.Run("import", "safe-settings", "admin", "--org", "acme", "--out", "policy").Want(0)
	written := importedPolicy(w)
	wantNoText(t, written, "Not carried over")
	importCopy(w, written, "acme")

	variable := func(path string) any { return ann.Get(path + "/variables/REGION").Object()["value"] }
	wantStates(t,
		api.Grants(), "map[dana:write team:ops:admin]", web.Grants(), "map[team:design:write team:ops:read]",
		api.Topics(), "[acme go]", web.Topics(), "[old acme]", api.Property("tier"), "gold", web.Property("tier"), "standard",
		labelsIn(web)["triage"], "cc0000", len(api.Autolinks()), "0", len(web.Autolinks()), "1", web.Setting("has_discussions"), "true",
		api.Environment("production").Patterns, "[branch:main tag:v*]", web.Environment("production").Patterns, "[branch:main]",
		api.Environment("production").WaitTimer, "5", variable(api.Path()+"/actions"), "007", variable(web.Path()+"/actions"), "eu",
		variable(api.Path()+"/environments/production"), "us", variable(web.Path()+"/environments/production"), "us")
	wantText(t, string(ann.Get(web.Path()+"/automated-security-fixes").Body), `"enabled":true`)
	for _, entry := range before.Diff(w.Snapshot()) {
		if strings.HasPrefix(entry, "acme/"+admin.Name()+":") {
			t.Errorf("%s changed, which safe-settings spares", entry)
		}
	}
}

func TestAnImportedProbotFileChangesOnlyItsRepository(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Enterprise).Install().AddMember("dana")
	web := acme.AddRepo("web")
	acme.AddRepo("api")
	acme.AddTeam("core")
	w.As("ann").Post(web.Path()+"/labels", `{"name": "Easy", "color": "ffffff"}`)
	w.File("base.yml", dedent(`
		repository: {has_wiki: false, description: Ours}
		branches: [{name: main, protection: {enforce_admins: true, required_linear_history: true}}]`))
	w.File("web/.github/settings.yml", dedent(`
		_extends: .github
		repository: {name: web, description: The site, topics: "site, Go", enable_vulnerability_alerts: true}
		labels: [{name: Easy, new_name: starter, color: 001122}]
		teams: [{name: core, permission: maintain}]
		collaborators: [{username: dana, permission: pull}]
		environments: [{name: live, deployment_branch_policy: {custom_branches: [main, {name: "v*", type: tag}]}}]
		branches: [{name: main, protection: {allow_deletions: true}}]
		rulesets: [{name: tags, target: tag, conditions: {ref_name: {include: ["~ALL"]}}, rules: [{type: deletion}]}]`))
	before := w.Snapshot()
	w.Run("import", "probot", "web", "--org", "acme", "--repo", "web", "--out", "part").Want(0, "with --extends")
	w.Run("import", "probot", "web", "--extends", "base.yml", "--org", "acme", "--repo", "web", "--out", "policy").Want(0)
	written := importedPolicy(w)
	wantNoText(t, written, "Not carried over", "safe-settings")
	importCopy(w, written, "acme")

	var rules []string
	for _, rule := range web.RulesOn("main") {
		rules = append(rules, rule.Type)
	}
	wantStates(t, w.As("ann").Get(web.Path()).Object()["description"], "The site",
		web.Setting("has_wiki"), "false", web.Topics(), "[go site]",
		labelsIn(web)["starter"], "001122", labelsIn(web)["Easy"], "", web.Grants(), "map[dana:read team:core:maintain]",
		web.Environment("live").Patterns, "[branch:main tag:v*]", rules, "[required_linear_history non_fast_forward]",
		len(web.Rulesets()), "2")
	for _, entry := range before.Diff(w.Snapshot()) {
		if !strings.HasPrefix(entry, "acme/web:") {
			t.Errorf("%s changed too", entry)
		}
	}
}

func TestAnImportedPeribolosFileDoesWhatItMeant(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Enterprise).Install().AddMember("olive", "dana", "max", "eve")
	api, web := acme.AddRepo("api"), acme.AddRepo("web")
	acme.AddTeam("Site Reliability", "eve")
	w.File("peribolos.yaml", dedent(`
		orgs:
		  acme:
		    default_repository_permission: none
		    admins: [octocat, olive]
		    members: [dana, max]
		    roles: {security_manager: {teams: [night]}}
		    teams:
		      Site Reliability:
		        description: Keeps it up
		        maintainers: [max]
		        repos: {api: admin, web: read}
		        teams: {night: {members: [dana]}}
		    repo_defaults: {has_wiki: false}
		    repos:
		      api: {has_wiki: true, collaborators: {dana: triage}}
		      web: {description: The site}`))
	w.Run("import", "peribolos", ".", "--org", "acme", "--out", "policy").Want(0, "`others: delete` to each team")
	written := importedPolicy(w)
	wantNoText(t, written, "Not carried over")
	importCopy(w, strings.Replace(written, "\nmembers:\n", "\nmembers:\n  mode: enforce\n", 1), "acme")

	site, night := acme.Team("site-reliability"), acme.Team("night")
	wantStates(t, acme.Membership("olive"), "admin", acme.Membership("eve"), "member",
		site.Name, "Site Reliability", site.Description, "Keeps it up", site.Members, "map[eve:member max:maintainer]",
		night.Parent, "site-reliability", night.Members, "map[dana:member]", night.Roles, "[security_manager]",
		api.Grants(), "map[dana:triage team:site-reliability:admin]", web.Grants(), "map[team:site-reliability:read]",
		api.Setting("has_wiki"), "true", web.Setting("has_wiki"), "false",
		w.As("ann").Get(web.Path()).Object()["description"], "The site")
	wantText(t, w.Snapshot()["acme:settings"], `"default_repository_permission":"none"`)
}

func TestEveryImporterNamesTheCommandForAnotherToolsFile(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	files := map[string]string{
		"safe-settings": w.File("a/settings.yml", "restrictedRepos: [admin]\nrepository: {has_wiki: false}"),
		"probot":        w.File("b/settings.yml", "repository: {description: The site}"),
		"peribolos":     w.File("c/org.yaml", "admins: [olive]\nteams: {ops: {}}"),
		"org":           w.File("d/main.tf", ""),
	}
	for command, flags := range map[string]string{
		"safe-settings": "--org acme", "probot": "--org acme --repo web", "peribolos": "--org acme", "org": "",
	} {
		for right, file := range files {
			if right != command {
				args := append([]string{"import", command, file, "--out", "policy"}, strings.Fields(flags)...)
				w.Run(args...).Want(1, "use `plumbline import "+right)
			}
		}
	}
}

func TestSeveralOrgsAreImportedWithOverrides(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	ann := w.As("ann")
	for login, permission := range map[string]string{"acme": "none", "acme-eu": "none", "labs": "write"} {
		org := w.AddOrg(login, simulator.Enterprise).Install()
		web := org.AddRepo("web").AddTeam(login+"-ops", "admin")
		addRulesetByHand(w, web.Path(), "main")
		ann.Patch("/orgs/"+login, `{"default_repository_permission": "`+permission+`", "company": "Acme"}`)
	}
	w.Run("import", "org", "acme", "ACME", "--out", "policy").Want(1, "given twice")
	w.Run("import", "org", "acme", "acme-eu", "labs", "--out", "policy").Want(0)
	written := importedPolicy(w)
	wantText(t, written, "orgs: [acme, acme-eu, labs]\n\nrulesets:\n  - name: main", "organization:\n  company: Acme\n",
		"overrides:\n  - orgs: [acme, acme-eu]\n    organization:\n      default_repository_permission: none\n")
	w.InLine()

	// Each org's own part is enforced there, and only there.
	before := w.Snapshot()
	ann.Patch("/orgs/labs", `{"default_repository_permission": "none", "company": "Other"}`)
	ann.Delete("/orgs/acme-eu/teams/acme-eu-ops/repos/acme-eu/web")
	w.File("policy/plumbline.yml", strings.Replace(written, "mode: report", "mode: enforce", 1))
	w.Converge()
	if changed := before.Diff(w.Snapshot()); len(changed) > 0 {
		t.Errorf("enforcing the import left %v changed", changed)
	}
}
