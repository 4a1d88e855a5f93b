package policy_test

import (
	"encoding/json"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/policy"
)

const (
	rules    = "conditions: {ref_name: {include: [main]}}, rules: [{type: deletion}]"
	registry = "name: npm, registry_type: npm_registry, url: 'https://npm.example'"
)

const everyKey = `version: 1
mode: enforce
orgs: [acme]
admins: ["team:acme/security", "user:ann"]
rulesets:
  - name: default-branch
    repos: {exclude: ["sandbox-*"]}
    conditions:
      ref_name: {include: ["~DEFAULT_BRANCH", "release/*"]}
    bypass_actors:
      - {team: release-managers, bypass_mode: pull_request}
      - {role: Admin}
      - {actor_type: OrganizationAdmin, actor_id: 1}
    rules:
      - type: deletion
      - type: required_status_checks
        parameters:
          required_status_checks: [{context: build, integration_id: null}, {context: lint, app: linter}]
oidc: {include_claim_keys: [repo, context], use_immutable_subject: false}
registries:
  - {name: npm, registry_type: npm_registry, url: "https://npm.example", username: ci, secret: npm_token, repos: {include: [web]}}
organization: {default_repository_permission: read, two_factor_requirement_enabled: true}
actions: {patterns_allowed: [], repos: {visibility: [private]}}
properties:
  - {name: tier, value_type: single_select, allowed_values: [critical, normal], default_value: normal}
repositories:
  - {name: hygiene, settings: {has_wiki: false, visibility: private, vulnerability_alerts: true}}
code_security:
  - {name: baseline, secret_scanning: enabled, default_for_new_repos: all}
apps: {allow: [], deny_permissions: {administration: write}}
credentials: {max_unused: 2w, deny_scopes: ["admin:org"]}
attestations: {signer_workflow: acme/ci/.github/workflows/release.yml}
audit:
  alerts: [{name: went-public, query: "action:repo.access"}]
checks:
  - {name: described, expr: 'repo.description != ""'}
delegate: true
waivers: {max: 2h, emergency: {who: ["team:acme/on-call"]}}
limits: {always_hold: [delete]}
unmanaged: {rulesets: report}
`

func TestEveryKeyReachesItsField(t *testing.T) {
	t.Parallel()
	p := mustLoad(t, everyKey)
	wantJSON(t, p.Admins, `["team:acme/security", "user:ann"]`)
	wantJSON(t, p.Secrets(), `["NPM_TOKEN"]`)
	wantJSON(t, p.For("ACME"), `{"Name": "ACME", "NamedInFull": true, "Mode": "enforce", "Ceiling": "enforce",
	"rulesets": [{"name": "default-branch", "mode": "enforce", "level": "auto", "target": "branch", "enforcement": "active",
		"repos": {"exclude": ["sandbox-*"]},
		"conditions": {"ref_name": {"include": ["~DEFAULT_BRANCH", "refs/heads/release/*"], "exclude": []}},
		"bypass_actors": [{"team": "release-managers", "bypass_mode": "pull_request"}, {"role": "admin", "bypass_mode": "always"},
			{"actor_type": "OrganizationAdmin", "bypass_mode": "always"}],
		"rules": [{"type": "deletion"}, {"type": "required_status_checks",
			"parameters": {"required_status_checks": [{"context": "build"}, {"context": "lint", "app": "linter"}]}}]}],
	"oidc": {"mode": "enforce", "level": "org", "include_claim_keys": ["repo", "context"], "use_immutable_subject": false},
	"registries": [{"name": "npm", "mode": "enforce", "registry_type": "npm_registry", "url": "https://npm.example",
		"auth_type": "username_password", "username": "ci", "secret": "NPM_TOKEN",
			"visibility": "selected", "repos": {"include": ["web"]}}],
	"organization": {"mode": "enforce", "settings": {"default_repository_permission": "read"},
		"read_only": {"two_factor_requirement_enabled": true}},
	"actions": {"mode": "enforce", "enabled_repositories": "selected", "repos": {"visibility": ["private"]},
		"allowed_actions": "selected", "patterns_allowed": []},
	"properties": [{"name": "tier", "mode": "enforce", "value_type": "single_select", "default_value": ["normal"],
		"allowed_values": ["critical", "normal"]}],
	"repositories": [{"name": "hygiene", "mode": "enforce", "settings": {"has_wiki": false}, "visibility": ["private"],
		"vulnerability_alerts": true}],
	"code_security": [{"name": "baseline", "mode": "enforce", "default_for_new_repos": "all",
			"settings": {"secret_scanning": "enabled"}}],
	"apps": {"mode": "report", "allow": [], "deny_permissions": {"administration": "write"}},
	"credentials": {"mode": "report", "max_unused": "14d", "deny_scopes": ["admin:org"]},
	"attestations": {"mode": "report", "signer_workflow": "acme/ci/.github/workflows/release.yml"},
	"checks": [{"name": "described", "mode": "report", "each": "repository", "expr": "repo.description != \"\""}],
	"audit": {"mode": "enforce", "alerts": [{"name": "went-public", "mode": "enforce", "query": "action:repo.access"}]},
	"report": {"repo": ".plumbline"}, "delegate": true,
	"waivers": {"max": "2h", "approvals": 1, "ask": "repository_admins",
		"emergency": {"who": ["team:acme/on-call"], "max": "2h", "repos": "own"}},
	"limits": {"max_changes": 100, "max_removals": 25, "always_hold": ["delete"]},
	"unmanaged": {"rulesets": "report", "registries": "ignore", "teams": "ignore", "environments": "ignore",
		"variables": "ignore", "secrets": "ignore", "webhooks": "ignore"}}`)
}

func TestAnOrgGoesThroughJSONWithoutLoss(t *testing.T) {
	t.Parallel()
	org := mustLoad(t, everyKey).For("acme")
	back := policy.Org{Selections: org.Selections, NamedTeams: org.NamedTeams} // derived from the rest, and not stored
	if err := json.Unmarshal([]byte(toJSON(t, org)), &back); err != nil || !reflect.DeepEqual(*org, back) {
		t.Errorf("got %+v, %v\nwant %+v", back, err, *org)
	}
}

func TestOnlyListedOrgsAreManaged(t *testing.T) {
	t.Parallel()
	p := mustLoad(t, "version: 1\norgs: [acme, 'lab-*']")
	for _, outsider := range []string{"acme-evil", "evil-acme", "lab", ""} {
		if p.For(outsider) != nil || p.Manages(outsider) {
			t.Errorf("%q is managed", outsider)
		}
	}
	if !p.For("Acme").NamedInFull || p.For("lab-1").NamedInFull || p.For("lab-*").NamedInFull {
		t.Error("only acme is named in full")
	}
	if mode := p.For("acme").Mode; mode != policy.Report {
		t.Errorf("the default mode is %s", mode)
	}
}

func TestLoadFilesTakesBackWhatWasRead(t *testing.T) {
	t.Parallel()
	first := mustLoad(t, head+"rulesets: [{file: ./sub\\a.yml}]", "sub/a.yml", "{name: a, "+rules+"}", "unused.yml", "x")
	again, problems := policy.LoadFiles(first.Files, first.Name)
	if len(first.Files) != 2 || problems != nil {
		t.Fatalf("%d files, and problems:\n%s", len(first.Files), lines(problems))
	}
	wantJSON(t, again.For("acme"), toJSON(t, first.For("acme")))
}

func TestExplain(t *testing.T) {
	t.Parallel()
	p := mustLoad(t, `version: 1
mode: enforce
orgs: [acme]
rulesets: [{file: a.yml}]
overrides:
  - orgs: [acme]
    mode: manual
    rulesets: [{name: a, enforcement: evaluate}]
`, "a.yml", `name: a
enforcement: active
conditions: {ref_name: {include: [main, dev]}}
bypass_actors: [{team: ops}]
rules:
  - type: deletion
  - type: pull_request
    parameters: {required_approving_review_count: 2}
`)
	var got []string
	for _, o := range p.Explain("acme", "ruleset/A") {
		got = append(got, fmt.Sprintf("%s=%s %s:%d", o.Key, o.Value, o.File, o.Line))
	}
	want := []string{
		"name=a a.yml:1", "enforcement=evaluate plumbline.yml:8",
		"conditions.ref_name.include=[refs/heads/main, refs/heads/dev] a.yml:3", "conditions.ref_name.exclude=[] :0",
		"bypass_actors[0].team=ops a.yml:4", "bypass_actors[0].bypass_mode=always :0",
		"rules.deletion=on a.yml:6", "rules.pull_request.required_approving_review_count=2 a.yml:8",
		"level=auto :0", "target=branch :0", "mode=manual plumbline.yml:7",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got\n%s", strings.Join(got, "\n"))
	}
	if p.Explain("acme", "oidc") != nil || p.Explain("other", "ruleset/a") != nil {
		t.Error("what is not there is explained")
	}
}

func TestDelegatedPolicy(t *testing.T) {
	t.Parallel()
	delegated := files("version: 1\nmode: manual\nrulesets: [{file: a.yml}]", "a.yml", "{name: a, "+rules+"}")
	rulesets, problems := policy.LoadDelegated(delegated)
	if problems != nil || len(rulesets) != 1 || rulesets[0].Mode != policy.Manual {
		t.Errorf("got %+v\n%s", rulesets, lines(problems))
	}
	for _, extra := range []string{
		"orgs: [other]", "overrides: []", "admins: ['user:me']",
		"registries: [{" + registry + ", secret: X}]", "unmanaged: {rulesets: delete}",
	} {
		rulesets, problems := policy.LoadDelegated(files("version: 1\nrulesets: [{name: a, " + rules + "}]\n" + extra))
		if rulesets != nil || !strings.HasPrefix(lines(problems), "plumbline.yml:3:1: ") {
			t.Errorf("%s: got %+v\n%s", extra, rulesets, lines(problems))
		}
	}
}

func TestStarter(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"acme", "007", "null"} {
		p, problems := policy.Load(files(string(policy.Starter(name))), "")
		if problems != nil {
			t.Fatalf("%s:\n%s", name, lines(problems))
		}
		org := p.For(name)
		wantJSON(t, []any{org.Mode, org.Limits.AlwaysHold, p.Secrets()}, `["report", ["delete", "oidc_subject"], null]`)
		if strings.Count(toJSON(t, org), `"mode":`) != strings.Count(toJSON(t, org), `"mode":"report"`) {
			t.Errorf("a control does more than report: %s", toJSON(t, org))
		}
	}
}

func TestStarterSuggestionsAreValid(t *testing.T) {
	t.Parallel()
	suggestion := regexp.MustCompile(`(?m)^( *)# ( *(?:- \{?)?[a-z_]+:(?: [^\n]*[^.\n])?)$`)
	org := mustLoad(t, suggestion.ReplaceAllString(string(policy.Starter("acme")), "$1$2")).For("acme")
	if org.OIDC == nil || org.Apps == nil || org.Audit == nil || org.Registries == nil || org.Rulesets[0].BypassActors == nil {
		t.Errorf("some suggestions were not tried: %s", toJSON(t, org))
	}
}

func TestWhatCannotWriteIsExplainedAsReporting(t *testing.T) {
	t.Parallel()
	p := mustLoad(t, `version: 1
mode: enforce
orgs: [acme]
apps: {allow: [renovate], mode: manual}
attestations: {signer_workflow: acme/ci/.github/workflows/release.yml}
checks:
  - {name: a, each: repository, expr: "true", message: Mend it.}
  - {name: b, each: repository, expr: "true", message: Mend it., mode: "off"}
`)
	for control, want := range map[string]string{"apps": "report", "attestations": "report", "check/a": "report", "check/b": "off"} {
		origins := p.Explain("acme", control)
		if !slices.ContainsFunc(origins, func(o policy.Origin) bool { return o.Key == "mode" && o.Value == want }) {
			t.Errorf("want %s in the mode %s, got %v", control, want, origins)
		}
	}
}
