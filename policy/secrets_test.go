package policy_test

import "testing"

func TestVariablesSecretsAndWebhooksReachTheirFields(t *testing.T) {
	t.Parallel()
	p := mustLoad(t, `version: 1
orgs: [acme, labs]
variables: [{name: eu, as: REGION, value: 007}]
secrets: [{name: KEY, secret: deploy, environment: production}]
webhooks: [{name: siem, url: "https://siem.example", events: [push, "*"], repos: {fork: false}}]
overrides:
  - orgs: [labs]
    variables: [{name: eu, repos: {fork: false}}]
    secrets: [{name: KEY, level: org, for: dependabot}]
    webhooks: [{name: siem, secret: hook}]`)
	wantJSON(t, p.For("acme").Variables,
		`[{"name": "eu", "as": "REGION", "mode": "report", "level": "org", "visibility": "private", "value": "007"}]`)
	wantJSON(t, p.For("labs").Variables[0].Visibility, `"selected"`)
	wantJSON(t, p.For("acme").Secrets,
		`[{"name": "KEY", "mode": "report", "level": "repo", "environment": "production", "secret": "DEPLOY", "for": "actions"}]`)
	wantJSON(t, p.For("labs").Secrets,
		`[{"name": "KEY", "mode": "report", "level": "org", "visibility": "private", "secret": "DEPLOY", "for": "dependabot"}]`)
	wantJSON(t, p.For("acme").Webhooks, `[{"name": "siem", "mode": "report", "level": "repo", "repos": {"fork": false},
		"url": "https://siem.example", "events": ["*"], "active": true, "insecure_ssl": false}]`)
	wantJSON(t, p.Secrets(), `["DEPLOY", "HOOK"]`)
}

func TestProblemsInVariablesSecretsAndWebhooks(t *testing.T) {
	t.Parallel()
	secret := func(keys string) string { return "secrets: [{name: A, secret: A, " + keys + "}]" }
	webhook := func(keys string) string { return "webhooks: [{name: a, events: [push], " + keys + "}]" }
	wantOneProblem(t, false, map[string]string{
		"variables: [^{name: A}]":                  "needs value",
		"variables: [{name: A, value: ^''}]":       "1 byte to 48 KiB",
		"variables: [{name: ^a-b, value: x}]":      "letters, digits and underscores",
		"variables: [{name: ^github_x, value: x}]": "GITHUB_",

		"variables: [{name: A, value: x}, {name: b, as: ^a, value: y}]": "same name on the organization",

		secret("^value: hunter2"):                           "PLUMBLINE_SECRET_",
		secret("level: org, ^environment: e"):               "needs level: repo",
		secret("level: repo, ^visibility: all"):             "does not go with level",
		secret("for: dependabot, ^environment: e"):          "does not go with for",
		secret("environment: ^a/../b"):                      "has no address",
		webhook("url: ^'https://u:p@a.example'"):            "holds credentials",
		webhook("url: ^a.example"):                          "whole address",
		webhook("url: 'https://a', level: org, ^repos: {}"): "needs level: repo",
	})
	const editable = "\nproperties: [{name: tier, value_type: string, values_editable_by: org_and_repo_actors}]"
	const byName = "\nrepositories: [{name: r, repos: {include: [web]}, properties: {Tier: a}}]"
	wantOneProblem(t, true, map[string]string{
		secret("repos: {properties: {^tier: [a]}}") + byName:   "such as its name",
		secret("repos: {^include: [web]}"):                     "own admins can rename it",
		secret("repos: {^exclude: [web]}"):                     "own admins can rename it",
		secret("repos: {^topics: [prod]}"):                     "own admins can edit its topics",
		secret("repos: {^teams: [payments]}"):                  "own admins can add and remove its teams",
		secret("repos: {properties: {^tier: [a]}}") + editable: "own admins can edit the property",
		webhook("url: ^'http://a.example'"):                    "unencrypted",
	})
}
