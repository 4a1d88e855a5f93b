package policy_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/policy"
)

func TestWarningsOfRulesetsThatGitHubRefuses(t *testing.T) {
	t.Parallel()
	const (
		workflows = "{type: ^workflows, parameters: {workflows: [{repository: ci, path: ci.yml}]}}"
		noChecks  = "{type: ^required_status_checks, parameters: {required_status_checks: []}}"
		reviewers = "{type: ^pull_request, parameters: {required_reviewers: [{team: a, file_patterns: [a], minimum_approvals: 11}]}}"
		push      = "target: push, rules: [{type: max_file_size, parameters: {max_file_size: 5}}]"
	)
	with := func(level, ref, rules string) string {
		return ruleset("level: " + level + ", conditions: {ref_name: {include: ['" + ref + "']}}, rules: [" + rules + "]")
	}
	var many []string
	for i := range 76 {
		many = append(many, fmt.Sprintf("{name: r%d, %s}", i, push))
	}
	wantOneProblem(t, true, map[string]string{
		with("repo", "main", workflows):                         "only in an organization's ruleset",
		with("auto", "main", workflows+", {type: merge_queue}"): "only in an organization's ruleset",
		with("repo", "main", noChecks):                          "refuses an empty list",
		with("org", "main", noChecks):                           "may refuse",
		with("auto", "release/*", "{type: ^merge_queue}"):       "on a wildcard",
		with("auto", "~ALL", "{type: ^merge_queue}"):            "may count ~ALL",
		with("auto", "main", reviewers):                         "above 10",

		ruleset(rules + ", level: repo, bypass_actors: [^{app: github-actions}]"): "GitHub Actions as a bypass actor",
		ruleset(push + ", repos: {visibility: ^[public]}"):                        "only in private and internal",
		"rulesets: [" + strings.Join(many, ", ") + "]":                            "allows an organization 75 rulesets",
	})
	for _, text := range []string{
		with("auto", "release/*", workflows), with("auto", "~DEFAULT_BRANCH", "{type: merge_queue}"),
		"rulesets: [" + strings.Join(many[1:], ", ") + "]",
	} {
		if _, problems := policy.Load(files(head+strings.ReplaceAll(text, "^", "")), ""); len(problems) > 0 {
			t.Errorf("%s\ngets:\n%s", text, lines(problems))
		}
	}
}

func TestWarningsOfSettingsThatGitHubRefuses(t *testing.T) {
	t.Parallel()
	under := func(organization, settings string) string {
		return "{organization: {" + organization + "}, repositories: [{name: a, settings: {" + settings + "}}]}"
	}
	inOverride := func(keys string) string { return "overrides: [{orgs: [acme], " + keys[1:] + "]" }
	wantOneProblem(t, true, map[string]string{
		"organization: {description: ^" + strings.Repeat("é", 161) + "}":             "more than 160 characters",
		"code_security: [{name: a, description: ^" + strings.Repeat("a", 256) + "}]": "more than 255 characters",
		"properties: [{name: a, value_type: ^multi_select}]":                         "without allowed_values",
		"properties: [{name: a, value_type: string, required: ^true}]":               "without a default_value",

		"repositories: [{name: a, settings: {merge_commit_title: MERGE_MESSAGE, merge_commit_message: ^BLANK}}]": "does not accept",

		inOverride(under("has_repository_projects: false", "has_projects: ^true")):                    "refuses has_projects: true",
		inOverride(under("members_can_fork_private_repositories: false", "allow_forking: ^true")):     "refuses allow_forking: true",
		inOverride(under("web_commit_signoff_required: true", "web_commit_signoff_required: ^false")): "while the organization has",
	})
	if _, problems := policy.Load(files(head+"organization: {description: "+strings.Repeat("é", 160)+"}"), ""); len(problems) > 0 {
		t.Errorf("a description that fits gets:\n%s", lines(problems))
	}
}
