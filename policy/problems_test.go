package policy_test

import (
	"os"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/dev/testenv"
	"github.com/plumbline-app/plumbline/policy"
)

func ruleset(keys string) string { return "rulesets: [{name: a, " + keys + "}]" }

func rule(keys string) string {
	return ruleset("conditions: {ref_name: {include: [main]}}, rules: [{" + keys + "}]")
}

func actor(keys string) string { return ruleset(rules + ", bypass_actors: [{" + keys + "}]") }

func refs(patterns string) string {
	return ruleset("rules: [{type: deletion}], conditions: {ref_name: {include: [" + patterns + "]}}")
}

// wantOneProblem loads each line under a valid head. A ^ in it marks where its one problem must point.
func wantOneProblem(t *testing.T, warning bool, tests map[string]string) {
	t.Helper()
	for marked, want := range tests {
		p, problems := policy.Load(files(head+strings.Replace(marked, "^", "", 1)), "")
		if len(problems) != 1 || !strings.Contains(problems[0].Message, want) ||
			problems[0].Warning != warning || (p != nil) != warning {
			t.Errorf("%s\nwant one problem with %q, got:\n%s", marked, want, lines(problems))
			continue
		}
		if got, column := problems[0], strings.Index(marked, "^")+1; got.Line != 3 || column > 0 && got.Column != column {
			t.Errorf("%s\nwant 3:%d, got %s", marked, column, got)
		}
	}
}

func TestErrorsInKeysAndValues(t *testing.T) {
	t.Parallel()
	wantOneProblem(t, false, map[string]string{
		"^rulests: []":                          `did you mean "rulesets"?`,
		"^Mode: enforce":                        `did you mean "mode"?`,
		"mode: ^enfroce":                        `did you mean "enforce"?`,
		"mode: ^on":                             "use off, report, manual or enforce",
		"^mode:":                                "mode has no value",
		"^rulesets:":                            "write [] for none",
		"^registries:":                          "write [] for none",
		"^orgs: [other]":                        "already set on line 2",
		"delegate: ^maybe":                      "true or false",
		"admins: [^ann]":                        `"user:LOGIN"`,
		"admins: [^team: acme/security]":        "put quotes around",
		"limits: {max_changes: ^1.5}":           "a whole number from 0 to 1000000",
		"waivers: {max: ^30}":                   "is not a duration",
		"report: {repo: ^acme/reports}":         "without its owner",
		"oidc: ^[repo]":                         "must be a map",
		"apps: {allow: [a, ^null]}":             "quotes around null",
		"apps: {allow: [^!a ]}":                 "starts with !",
		"apps: {allow: [*-bot]}":                "starts with *",
		"attestations: {repos: {^includes: a}}": `did you mean "include"?`,

		"attestations: {repos: {include: ^'a, b'}}":            "several go in a list",
		"attestations: {repos: {include: ^'[ab]*'}}":           "only wildcards are * and ?",
		"waivers: {max: 1h, emergency: {max: ^2h}}":            "longer than waivers.max",
		"overrides: [{orgs: acme, rulesets: ^[]}]":             "ambiguous",
		"overrides: [{orgs: acme, ^admins: []}]":               "top of the policy",
		"overrides: [{orgs: acme, ^oidc: }]":                   "oidc has no value",
		"overrides: [^{mode: report}]":                         "needs orgs",
		"repositories: [{name: a, settings: {^archived: on}}]": "never renames or archives",
	})
}

func TestErrorsInRulesets(t *testing.T) {
	t.Parallel()
	wantOneProblem(t, false, map[string]string{
		"rulesets: [^{name: a}]":                                          "needs rules",
		"rulesets: [^{" + rules + "}]":                                    "needs a name or a file",
		"rulesets: [{name: a, " + rules + "}, {name: ^A, " + rules + "}]": `already has "a"`,
		"rulesets: [{file: ^missing.json}]":                               "no such file",

		rule("type: ^deletoin"):               `did you mean "deletion"?`,
		rule("type: ^block_force_pushes"):     `did you mean "non_fast_forward"?`,
		rule("type: ^require_signed_commits"): `did you mean "required_signatures"?`,
		rule("type: required_status_checks"):  "needs required_status_checks",

		rule("type: update, parameters: {update_allows_fetch_and_merge: true}}, " +
			"{type: ^update, parameters: {update_allows_fetch_and_merge: false}"): "already on line 3",

		rule("type: ^max_file_size, parameters: {max_file_size: 1}"): "needs the target push",
		rule("type: pull_request, parameters: {^dismiss_stale_reviews: true}"): "" +
			`did you mean "dismiss_stale_reviews_on_push"?`,
		rule("type: pull_request, parameters: {required_approving_review_count: ^11}"):      "from 0 to 10",
		rule("type: pull_request, parameters: {^required_approving_review_count: }"):        "has no value",
		rule("type: workflows, parameters: {workflows: [^{path: a.yml}]}"):                  "needs repository or repository_id",
		rule("type: required_status_checks, parameters: {required_status_checks: [^lint]}"): "keys such as context",

		actor("team: a, ^app: b"):                                  "keep one",
		actor("bypass_mode: always"):                               "needs team, app, user, role or actor_type",
		actor("team: a, ^actor_id: 1"):                             "only with actor_type",
		actor("actor_type: Team"):                                  "needs an actor_id",
		actor("team: ^acme/ops"):                                   "without an owner",
		actor("role: ^triage"):                                     "cannot bypass",
		actor("actor_type: DeployKey, bypass_mode: ^pull_request"): "not for deploy keys",
		refs("^~DEFAULT_BRANC"):                                    `did you mean "~DEFAULT_BRANCH"?`,
		refs("^DEFAULT_BRANCH"):                                    `did you mean "~DEFAULT_BRANCH"?`,
		refs("^refs/tags/v1"):                                      "fits no branch",
		refs("^'main, dev'"):                                       "several go in a list",

		ruleset("level: ^repo, target: repository, rules: [{type: repository_delete}]"):                          "use level: org",
		ruleset("target: repository, rules: [{type: repository_delete}], conditions: {^ref_name: {include: a}}"): "has no refs",
		ruleset("rules: {type: deletion}, repos: {}, conditions: {ref_name: {include: a}, ^repository_name: {}}"): "" +
			"both select repositories",
	})
}

func TestErrorsInOtherControls(t *testing.T) {
	t.Parallel()
	registries := func(keys string) string { return "registries: [{" + registry + ", " + keys + "}]" }
	wantOneProblem(t, false, map[string]string{
		"oidc: ^{level: repo}":                           "needs include_claim_keys or use_immutable_subject",
		"oidc: {include_claim_keys: ^[]}":                "at least one",
		"oidc: {include_claim_keys: [repo, ^Repo]}":      "listed twice",
		"oidc: {include_claim_keys: [^job_workflow_rf]}": `did you mean "job_workflow_ref"?`,

		registries("username: ci"):                           "needs secret",
		registries("^secrt: A"):                              `did you mean "secret"?`,
		registries("secret: A, visibility: selected"):        "needs repos",
		registries("secret: A, visibility: all, ^repos: {}"): "needs visibility: selected, not all",
		registries("secret: A, ^tenant_id: t"):               "does not go with auth_type: token",
		registries("auth_type: oidc_azure"):                  "needs tenant_id and client_id",
		registries("secret: A}, {name: b, secret: A, registry_type: npm_registry, url: ^'https://NPM.example/'"): "" +
			"same type and address",

		"actions: {allowed_actions: all, ^patterns_allowed: []}": "needs allowed_actions: selected",
		"actions: {patterns_allowed: ^'acme/*, docker/*'}":       "several go in a list",
		"apps: {deny_permissions: {^adminstration: write}}":      `did you mean "administration"?`,
		"properties: [{name: a, value_type: string, ^allowed_values: [x]}]": "" +
			"does not go with value_type: string",
		"properties: [{name: a, value_type: string, default_value: ^[x, y]}]":                      "only a multi_select",
		"properties: [{name: a, value_type: single_select, allowed_values: x, default_value: ^y}]": "not an allowed value",
		"checks: [{name: a, expr: ^'repo.name =='}]":                                               "expr: ",
		"checks: [{name: a, each: organization, expr: ^'repo.private'}]":                           "expr: ",
		"checks: [{name: a, each: organization, expr: 'true', ^repos: {}}]": "" +
			"does not go with each: organization",
		"audit: {alerts: [{name: a, query: ^'acton:repo'}]}": "query: ",

		"organization: {members_can_create_repositories: false, " +
			"^members_can_create_public_repositories: true}": "contradicts members_can_create_repositories",
		"organization: {members_allowed_repository_creation_type: all, " +
			"^members_can_create_public_repositories: false}": "contradicts members_allowed",
		"repositories: [{name: a, ^settings: {allow_merge_commit: no, " +
			"allow_squash_merge: no, allow_rebase_merge: no}}]": "one way to merge",
	})
}

func TestWarnings(t *testing.T) {
	t.Parallel()
	wantOneProblem(t, true, map[string]string{
		rule("type: ^quantum_review"):                      "not a known rule type",
		rule("type: pull_request, parameters: {^vibe: 1}"): "not a known key",
		ruleset("rules: [{type: deletion}]"):               "taken to be ~DEFAULT_BRANCH",
		ruleset("target: push, rules: ^[]"):                "protects nothing",
		refs(""):                                           "protects nothing",
		actor("actor_type: RepositoryRole, actor_id: ^1"):  "admin is 5",
		"oidc: {include_claim_keys: [^moon_phase]}":        "not a known claim",
		"attestations: {repos: {^topics: [released]}}":     "own admins can edit its topics",
		"credentials: ^{mode: enforce, except: [deploy]}":  "checks nothing without max_age",
		"apps: ^{mode: report}":                            "checks nothing without allow",
		"overrides: [{orgs: [^acne], mode: off}]":          `did you mean "acme"?`,
		"overrides: [{orgs: [^'lab-*'], mode: off}]":       "does nothing",
		"overrides: [{orgs: [acme], mode: ^enforce}]":      "is a ceiling",

		"registries: [{name: a, registry_type: git_source, secret: A, url: ^'http://git.example'}]": "unencrypted",
	})
}

func TestWarningsOfWhatPastingLeaves(t *testing.T) {
	t.Parallel()
	wantOneProblem(t, true, map[string]string{
		refs("^“~DEFAULT_BRANCH”"): "curly quotes",
		refs("^‘main’"):            "curly quotes",
		refs("^main\u200b"):        "U+200B",

		rule("type: required_status_checks, parameters: {required_status_checks: {context: ^unit\u00a0tests}}"): "U+00A0",
	})
	fsys := files(head + "organization: {description: “Acme\u00a0!”, name: “A” team 👩\u200d🔬}")
	if _, problems := policy.Load(fsys, ""); len(problems) > 0 {
		t.Errorf("prose gets a warning:\n%s", lines(problems))
	}
}

func TestWarningsAcrossKeys(t *testing.T) {
	t.Parallel()
	const several = "version: 1\norgs: [acme, 'lab-*']\n"
	const tier = "properties: [{name: tier, value_type: single_select, allowed_values: [critical], values_editable_by: %}]\n"
	editableBy := func(who string) string { return head + strings.Replace(tier, "%", who, 1) }
	secret := several + "registries: [{" + registry + ", secret: A}]\n"
	for text, want := range map[string]string{
		secret: "only a glob matches never get this secret",
		secret + "overrides: [{orgs: 'lab-*', registries: {name: npm, mode: off}}]": "",

		several + actor("actor_type: Team, actor_id: 7"): "belongs to one organization",
		head + actor("actor_type: Team, actor_id: 7"):    "",

		editableBy("org_and_repo_actors") + "attestations: {repos: {properties: {tier: critical}}}": "own admins can edit the property",
		editableBy("org_actors") + "attestations: {repos: {properties: {tier: critical}}}":          "",
		editableBy("org_actors") + "attestations: {repos: {exclude_properties: {tier: critcal}}}":   `did you mean "critical"?`,

		head + "credentials: {deny_scopes: [admin_org]}":              `did you mean "admin:org"?`,
		head + "credentials: {deny_scopes: [admin:org, delete_repo]}": "",

		head + "properties: {name: live, value_type: true_false}\nattestations: {repos: {properties: {live: yes}}}":  `is never "yes"`,
		head + "properties: {name: live, value_type: true_false}\nattestations: {repos: {properties: {live: True}}}": "",
	} {
		p, problems := policy.Load(files(text), "")
		if got := lines(problems); p == nil || !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("%s\nwant %q, got:\n%s", text, want, got)
		}
	}
}

func TestAllProblemsComeAtOnce(t *testing.T) {
	t.Parallel()
	_, problems := policy.Load(files(`version: 2
orgs: [acme, other]
rulesets:
  - {name: default-branch, `+rules+`}
  - file: tags.json
registries: [{name: npm, secret: A, url: "https://npm.example"}]
overrides:
  - orgs: [acme]
    rulesets: [{name: default-brnach, mode: off}]
`, "tags.json", "{\"name\": \"é\", \"target\": \"tga\",\n \"rules\": [{\"type\": \"deletion\"}]}"), "")
	const want = `plumbline.yml:1:10: version must be 1, not "2"
plumbline.yml:6:14: "registry/npm" needs registry_type
plumbline.yml:9:16: "ruleset/default-brnach" needs rules, since nothing before this override has that name: ` +
		`did you mean "default-branch"?
tags.json:1:25: target cannot be "tga": use branch, tag, push or repository
`
	if got := lines(problems); got != want {
		t.Errorf("got:\n%s", got)
	}
}

func TestAPastedSecretIsNotRepeated(t *testing.T) {
	t.Parallel()
	password := strings.Repeat("s3cr", 9)
	for _, keys := range []string{
		"url: 'https://x.example', secret: ghp_" + password,
		"url: 'https://x.example', secret: " + password + "==",
		"url: 'https://x.example', secret: A, password: " + password,
		"url: 'https://ci:" + password + "@x.example', secret: A",
	} {
		p, problems := policy.Load(files(head+"registries: [{name: a, registry_type: git_source, "+keys+"}]"), "")
		if p != nil || strings.Contains(strings.ToLower(lines(problems)), "s3cr") {
			t.Errorf("%s:\n%s", keys, lines(problems))
		}
	}
}

func TestWhatIsNewToPlumblinePassesThrough(t *testing.T) {
	t.Parallel()
	p := mustLoad(t, head+rule("type: quantum, parameters: {on: true, n: 2, id: 007, word: no, deep: [{a: null}]}}, "+
		"{type: creation, parameters: {vibe: [1.5]}"))
	wantJSON(t, p.For("acme").Rulesets[0].Rules, `[
		{"type": "quantum", "parameters": {"on": true, "n": 2, "id": "007", "word": "no", "deep": [{"a": null}]}},
		{"type": "creation", "parameters": {"vibe": [1.5]}}]`)
}

func TestSampleRulesets(t *testing.T) {
	t.Parallel()
	type answer struct {
		valid bool
		says  string
	}
	answers := map[string]answer{
		"github__ruleset-recipes__were-just":    {false, ":34:43: this is not valid JSON"},
		"BerjisTech":                            {false, `unknown rule type "prohibit_force_push"`},
		"FlaccidFacade":                         {false, `did you mean "require_code_owner_review"?`},
		"Sallvainian":                           {false, "needs an actor_id"},
		"anthony-spruyt__xfg__pr-rules-old":     {false, `not "2719952,"`},
		"hibobio__transaction-outbox__rulesets": {false, "summary without rules"},
		"octokit__webhooks.net":                 {false, "not a ruleset file"},
		"vancanhuit__url-shortener__main":       {true, "not a known rule type"},
		"MatthiasHarzer":                        {true, "automatic_copilot_code_review_enabled"},
		"joshjohanning__bulk":                   {true, "automatic_copilot_code_review_enabled"},
		"OtherVibes":                            {true, "pull_request_review_from_copilot"},
		"kushmanmb":                             {true, "restricted_tag_creation"},
	}
	dir := testenv.Data(t, "rulesets")
	entries, err := os.ReadDir(dir)
	if err != nil || len(entries) < len(answers) {
		t.Fatalf("%d samples, %v", len(entries), err)
	}
	for _, entry := range entries {
		name, want := entry.Name(), answer{valid: true}
		for prefix, special := range answers {
			if strings.HasPrefix(name, prefix) {
				want = special
			}
		}
		alone := policy.ValidateFile(os.DirFS(dir), name)
		got := lines(alone)
		if (alone.Err() == nil) != want.valid || !strings.Contains(got, want.says) || want.says == "" && got != "" {
			t.Errorf("%s: want %+v, got:\n%s", name, want, got)
		}
		data, err := os.ReadFile(testenv.Data(t, "rulesets", name))
		if err != nil {
			t.Fatal(err)
		}
		p, included := policy.Load(files(head+"rulesets: [{file: "+name+"}]", name, string(data)), "")
		if lines(included) != lines(alone) || want.valid && len(p.For("acme").Rulesets[0].Rules) == 0 {
			t.Errorf("%s gets another answer inside a policy:\n%s", name, lines(included))
		}
	}
}
