package policy_test

import "testing"

func TestAutolinksAndEnvironmentsReachTheirFields(t *testing.T) {
	t.Parallel()
	p := mustLoad(t, `version: 1
orgs: [acme, labs]
autolinks: [{name: jira, key_prefix: JIRA-, url_template: "https://jira.example/<num>", is_alphanumeric: false}]
environments:
  - {name: eu, as: production, reviewers: ["Team: @Release"], prevent_self_review: true, wait_timer: 0,
     branches: main, tags: ["v*"]}
overrides:
  - orgs: [labs]
    environments: [{name: eu, reviewers: [], branches: protected}]`)
	wantJSON(t, p.For("acme").Autolinks, `[{"name": "jira", "mode": "report", "key_prefix": "JIRA-",
		"url_template": "https://jira.example/<num>", "is_alphanumeric": false, "others": "keep"}]`)
	wantJSON(t, p.For("acme").Environments, `[{"name": "eu", "as": "production", "mode": "report", "reviewers": ["team:release"],
		"prevent_self_review": true, "wait_timer": 0, "branches": ["main"], "tags": ["v*"]}]`)
	wantJSON(t, p.For("labs").Environments,
		`[{"name": "eu", "as": "production", "mode": "report", "reviewers": [], "wait_timer": 0, "branches": ["protected"]}]`)
}

func TestErrorsInAutolinksAndEnvironments(t *testing.T) {
	t.Parallel()
	link := func(keys string) string { return "autolinks: [{name: a, " + keys + "}]" }
	environment := func(keys string) string { return "environments: [{name: a, " + keys + "}]" }
	wantOneProblem(t, false, map[string]string{
		"autolinks: [^{name: a, key_prefix: A-}]":                "needs url_template",
		link("key_prefix: ^A1, url_template: 'https://a/<num>'"): "end with no digit",
		link("key_prefix: A-, url_template: ^'https://a/'"):      "needs <num>",
		link("key_prefix: A-, url_template: ^'ftp://a/<num>'"):   "start with https://",
		environment("as: ^a/../b"):                               "has no address",
		environment("reviewers: [^release]"):                     "team:SLUG",
		environment("reviewers: [^'team:acme/release']"):         "without the org",
		environment("reviewers: [], ^prevent_self_review: true"): "at least one reviewer",
		environment("wait_timer: ^43201"):                        "43",
		environment("branches: [main, ^protected]"):              "stands alone",
		environment("branches: protected, ^tags: [v]"):           "needs a list of patterns",
		environment("branches: all, ^tags: []"):                  "needs a list of patterns",
		environment("^tags: []"):                                 "needs branches",
	})
	wantOneProblem(t, true, map[string]string{environment("^branches: []"): "may then let every branch deploy"})
}
