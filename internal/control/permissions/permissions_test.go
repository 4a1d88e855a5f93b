package permissions_test

import (
	"cmp"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/control/permissions"
	"github.com/plumbline-app/plumbline/internal/kinds"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/policy"
)

func load(t *testing.T, text string) *policy.Policy {
	t.Helper()
	p, problems := policy.LoadFiles(map[string][]byte{"plumbline.yml": []byte("version: 1\n" + text)}, "plumbline.yml")
	if p == nil {
		t.Fatalf("%v in:\n%s", problems.Err(), text)
	}
	return p
}

// table returns the rows of the table in the App's page whose first heading is given, by their first cell.
func table(t *testing.T, heading string) map[string][]string {
	t.Helper()
	page, err := os.ReadFile("../../../docs/github-app.md")
	_, rest, found := strings.Cut(string(page), "\n| "+heading+" |")
	if !found {
		t.Fatalf("no table %q: %v", heading, err)
	}
	text, _, _ := strings.Cut(rest, "\n\n")
	rows := map[string][]string{}
	for _, line := range strings.Split(text, "\n")[2:] {
		cells := strings.Split(strings.Trim(line, "| "), " | ")
		rows[cells[0]] = cells[1:]
	}
	return rows
}

func cell(s permissions.Set) string { return cmp.Or(strings.Join(s.List(), ", "), "nothing") }

// examples has a policy for each row of the page's table of keys, without the row's backticks.
func examples() map[string]string {
	ruleset := func(more string) string {
		return `rulesets: [{name: r, conditions: {ref_name: {include: ["~ALL"]}}, rules: [{type: deletion}]` + more + "}]"
	}
	check := func(each, expr string) string {
		return "checks: [{name: c, message: m, each: " + each + ", expr: '" + expr + "'}]"
	}
	return map[string]string{
		"rulesets":                  ruleset(""),
		"rulesets with level: org":  ruleset(", level: org"),
		"rulesets with level: repo": ruleset(", level: repo"),
		"rulesets with level: repo that name a custom role": ruleset(", level: repo, bypass_actors: [{role: releaser}]"),
		"rulesets with level: repo that name an app":        ruleset(", level: repo, bypass_actors: [{app: deployer}]"),

		"oidc":                       "oidc: {include_claim_keys: [repo]}",
		"oidc with level: repo":      "oidc: {include_claim_keys: [repo], level: repo}",
		"registries":                 "registries: [{name: npm, registry_type: npm_registry, url: 'https://npm.example', secret: NPM}]",
		"organization":               "organization: {default_repository_permission: read}",
		"actions":                    "actions: {default_workflow_permissions: read}",
		"properties":                 "properties: [{name: tier, value_type: string}]",
		"repositories":               "repositories: [{name: r, settings: {has_wiki: false}}]",
		"code_security":              "code_security: [{name: s, secret_scanning: enabled}]",
		"members":                    "members: {owners: [olive], mode: MODE}",
		"teams":                      "teams: [{name: t}]",
		"teams with roles":           "teams: [{name: t, roles: [security_manager]}]",
		"labels":                     "labels: [{name: l, labels: [{name: bug}]}]",
		"access":                     "access: [{name: a, teams: {platform: write}, mode: MODE}]",
		"deploy_keys":                "deploy_keys: [{name: k, allow: read, mode: MODE}]",
		"variables":                  "variables: [{name: A, value: a}]",
		"variables with level: repo": "variables: [{name: A, value: a, level: repo}]",
		"secrets":                    "secrets: [{name: A, secret: A}]",
		"secrets with level: repo":   "secrets: [{name: A, secret: A, level: repo}]",
		"webhooks":                   "webhooks: [{name: a, url: 'https://a.example', events: [push]}]",
		"webhooks with level: repo":  "webhooks: [{name: a, url: 'https://a.example', events: [push], level: repo}]",

		"secrets with for: dependabot":                 "secrets: [{name: A, secret: A, for: dependabot}]",
		"secrets with for: dependabot and level: repo": "secrets: [{name: A, secret: A, for: dependabot, level: repo}]",
		"variables or secrets with environment": "variables: [{name: A, value: a, environment: e}]\n" +
			"secrets: [{name: A, secret: A, environment: e}]",
		"unmanaged: {variables: delete}": "unmanaged: {variables: delete}",
		"unmanaged: {secrets: delete}":   "unmanaged: {secrets: delete}",
		"unmanaged: {webhooks: delete}":  "unmanaged: {webhooks: delete}",

		"autolinks":    "autolinks: [{name: a, key_prefix: A-, url_template: 'https://a.example/<num>'}]",
		"environments": "environments: [{name: e, reviewers: ['team:release']}]",
		"apps":         "apps: {allow: [renovate]}",
		"credentials":  "credentials: {max_unused: 90d, mode: MODE}",
		"tokens":       "tokens: {max_unused: 90d, mode: MODE}",
		"attestations": "attestations: {signer_workflow: acme/ci/.github/workflows/release.yml}",
		"audit":        "audit: {alerts: [{name: a, query: 'action:repo.access'}]}",
		"delegate":     "delegate: true",

		"classic_protection": "classic_protection: {mode: MODE}",

		"oidc with level: repo and a repo_property_ claim": "oidc: {include_claim_keys: [repo_property_tier], level: repo}",

		"repositories with security settings":         "repositories: [{name: r, settings: {vulnerability_alerts: true}}]",
		"repositories with only properties":           "repositories: [{name: r, properties: {tier: gold}}]",
		"repositories with merge settings":            "repositories: [{name: r, settings: {delete_branch_on_merge: true}}]",
		"checks that read merge settings":             check("repository", "repo.allow_auto_merge"),
		"checks":                                      check("repository", "repo.has_issues"),
		"checks that read org":                        check("organization", "org.two_factor_requirement_enabled"),
		"checks that read org.plan":                   check("organization", "org.plan.seats > 0"),
		"checks that read repo.security_and_analysis": check("repository", "has(repo.security_and_analysis)"),
		"repos that select by properties": "checks: [{name: c, message: m, each: repository, expr: repo.has_issues, " +
			"repos: {properties: {tier: a}}}]",
		"repos that select by teams":      "checks: [{name: c, expr: repo.has_issues, repos: {teams: [web]}}]",
		"unmanaged: {teams: delete}":      "unmanaged: {teams: delete}",
		"unmanaged: {rulesets: report}":   "unmanaged: {rulesets: report}",
		"unmanaged: {rulesets: delete}":   "unmanaged: {rulesets: delete}",
		"unmanaged: {registries: delete}": "unmanaged: {registries: delete}",

		"files":                  "files: [{name: f, path: a, source: plumbline.yml}]",
		"files with a workflow":  "files: [{name: f, path: .github/workflows/a.yml, source: plumbline.yml}]",
		"files without a source": "files: [{name: f, path: a}]",

		"unmanaged: {environments: delete}": "unmanaged: {environments: delete}",
	}
}

func TestDocsSayWhatEachKeyNeeds(t *testing.T) {
	all, examples := kinds.All(kinds.Options{}), examples()
	covered := map[string]bool{}
	for key, cells := range table(t, "Policy key") {
		name := strings.ReplaceAll(key, "`", "")
		if examples[name] == "" {
			t.Errorf("no example of %s", key)
		}
		if cells[1] == "the same" {
			cells[1] = cells[0]
		}
		for mode, want := range map[string]string{"report": cells[0], "manual": cells[1], "enforce": cells[1]} {
			p := load(t, "orgs: [acme]\nmode: "+mode+"\n"+strings.ReplaceAll(examples[name], "MODE", mode))
			needs := permissions.OfPolicy(all, p, false)
			if got := cell(needs.Beyond(permissions.Base())); got != want {
				t.Errorf("%s in %s mode needs %s, but the page says %s", key, mode, got, want)
			}
			for _, event := range permissions.Names(needs.Events(all, p)) {
				if !simulator.MaySubscribe(needs, event) {
					t.Errorf("with %s, GitHub refuses the event %s", key, event)
				}
			}
			for _, kind := range all {
				covered[kind.Describe().Name] = covered[kind.Describe().Name] || len(kind.Declared(p.For("acme"))) > 0
			}
		}
		delete(examples, name)
	}
	maps.DeleteFunc(covered, func(_ string, is bool) bool { return is })
	if len(examples)+len(covered) > 0 {
		t.Errorf("the page has no row for %v, or for the kinds %v", examples, covered)
	}

	var always []string
	for _, cells := range table(t, "For") {
		always = append(always, cells[0])
	}
	if !slices.Contains(always, cell(permissions.Base())) || !slices.Contains(always, cell(permissions.PolicyRepository())) {
		t.Errorf("the page says %v, not %v and %v", always, permissions.Base(), permissions.PolicyRepository())
	}
}

func TestDocsSayWhichEventsEachPermissionBrings(t *testing.T) {
	rows := table(t, "With the permission")
	for name := range simulator.AllPermissions() {
		want := strings.ReplaceAll(strings.Join(rows["`"+name+"`"], ""), "`", "")
		events := permissions.Set{name: "read"}.Events(kinds.All(kinds.Options{}), load(t, "orgs: [acme]"))
		if got := strings.Join(permissions.Names(events), ", "); got != want {
			t.Errorf("%s brings %q, but the page says %q", name, got, want)
		}
	}
}

func TestAPolicyNeedsWhatAnyOfItsOrgsDoes(t *testing.T) {
	p := load(t, `
orgs: [acme, "lab-*"]
oidc: {mode: "off", include_claim_keys: [repo]}
organization: {default_repository_permission: read}
overrides:
  - {orgs: ["lab-x*"], properties: [{name: tier, value_type: string}]}
  - {orgs: [lab-one], organization: {mode: enforce}}
`)
	got := cell(permissions.OfPolicy(kinds.All(kinds.Options{}), p, true).Beyond(permissions.Base()))
	want := "`checks: write`, `contents: read`, `organization_administration: write`, `organization_custom_properties: read`"
	if got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
