package rulespec

import (
	"slices"

	"github.com/plumbline-app/plumbline/internal/shape"
)

// Rule describes one type of rule. Treat it as read-only.
type Rule struct {
	Type    string
	Targets []string
	// RepoOnly rules are refused in an organization's ruleset.
	RepoOnly bool
	// Enterprise rules need that plan.
	Enterprise bool
	// Parameters describes an object. A field with StandsFor is a name that a policy may write in place of an id.
	Parameters shape.Shape
}

// Rules returns every known type of rule.
func Rules() []Rule { return slices.Clone(rules) }

// Lookup returns the description of a type of rule, if it is known.
func Lookup(ruleType string) (Rule, bool) {
	for i := range rules {
		if rules[i].Type == ruleType {
			return rules[i], true
		}
	}
	return Rule{}, false
}

var rules = slices.Concat(refRules(), branchRules(), patternRules(), pushRules(), repositoryRules())

func rule(ruleType string, parameters ...shape.Shape) Rule {
	return Rule{Type: ruleType, Parameters: shape.Object("parameters", parameters...).Opened().Nullable()}
}

func repoOnly(r Rule) Rule { r.RepoOnly = true; return r }

func on(targets []string, list ...Rule) []Rule {
	for i := range list {
		list[i].Targets = targets
	}
	return list
}

func flag(name string) shape.Shape { return shape.Bool(name).Or(false) }

func entries(name string, fields ...shape.Shape) shape.Shape {
	return shape.Object(name, fields...).Opened().List()
}

func refRules() []Rule {
	return on([]string{Branch, Tag},
		rule("creation"),
		rule("update", flag("update_allows_fetch_and_merge").Require()),
		rule("deletion"),
		rule("non_fast_forward"),
		rule("required_linear_history"),
		rule("required_signatures"),
		rule("required_deployments", shape.Text("required_deployment_environments").List().Require()),
		rule("required_status_checks",
			flag("do_not_enforce_on_create"),
			flag("strict_required_status_checks_policy").Require(),
			entries("required_status_checks",
				shape.Text("context").Require(),
				shape.ID("integration_id").Nullable(),
				shape.Text("app").For("integration_id"),
			).Require(),
		),
	)
}

func branchRules() []Rule {
	return on([]string{Branch},
		pullRequest(),
		rule("workflows",
			flag("do_not_enforce_on_create"),
			entries("workflows",
				shape.Text("path").Require(),
				shape.ID("repository_id").Require(),
				shape.Text("repository").For("repository_id"),
				shape.Text("ref").Nullable(),
				shape.Text("sha").Nullable(),
			).Require(),
		),
		rule("code_scanning", entries("code_scanning_tools",
			shape.Text("tool").Require(),
			shape.Enum("alerts_threshold", "none", "errors", "errors_and_warnings", "all").Require(),
			shape.Enum("security_alerts_threshold", "none", "critical", "high_or_higher", "medium_or_higher", "all").Require(),
		).Require()),
		rule("copilot_code_review", flag("review_draft_pull_requests"), flag("review_on_push")),
		repoOnly(rule("merge_queue",
			shape.Int("check_response_timeout_minutes", 1, 360).Require().Or(60.0),
			shape.Enum("grouping_strategy", "ALLGREEN", "HEADGREEN").Require().Or("ALLGREEN"),
			shape.Int("max_entries_to_build", 0, 100).Require().Or(5.0),
			shape.Int("max_entries_to_merge", 0, 100).Require().Or(5.0),
			shape.Enum("merge_method", "MERGE", "SQUASH", "REBASE").Require().Or("MERGE"),
			shape.Int("min_entries_to_merge", 0, 100).Require().Or(1.0),
			shape.Int("min_entries_to_merge_wait_minutes", 0, 360).Require().Or(5.0),
		)),
		repoOnly(rule("code_quality", shape.Enum("severity", "errors", "warnings", "notes", "all").Require())),
		repoOnly(rule("code_coverage",
			shape.Number("max_coverage_drop", 0, 100).Nullable(),
			shape.Number("minimum_coverage", 0, 100).Nullable(),
		)),
		repoOnly(rule("license_compliance_scanning")),
	)
}

func pullRequest() Rule {
	methods := shape.Enum("allowed_merge_methods", "merge", "squash", "rebase").SomeOf()
	return rule("pull_request",
		methods.Or([]any{"merge", "squash", "rebase"}).Nullable(),
		flag("dismiss_stale_reviews_on_push").Require(),
		flag("require_code_owner_review").Require(),
		flag("require_last_push_approval").Require(),
		shape.Int("required_approving_review_count", 0, 10).Require().Or(0.0),
		flag("required_review_thread_resolution").Require(),
		// GitHub returns this one, though its description of the API lacks it.
		shape.Bool("require_extra_approval_for_unattributed_changes").Or(true),
		shape.Object("dismissal_restriction",
			shape.Bool("enabled").Require(),
			entries("allowed_actors",
				shape.ID("id").Require(),
				shape.Enum("type", "User", "Team", "IntegrationInstallation", "RepositoryRole").Require(),
			).Or([]any{}).Nullable(),
		).Opened().Or(map[string]any{"enabled": false}).Nullable(),
		entries("required_reviewers",
			shape.Text("file_patterns").List().Require(),
			shape.Int("minimum_approvals", 0, shape.MaxInt).Require(),
			shape.Object("reviewer", shape.ID("id").Require(), shape.Enum("type", "Team").Require()).Require(),
			shape.Text("team").For("reviewer"),
		).Or([]any{}).Nullable(),
	)
}

func patternRules() []Rule {
	pattern := func(ruleType string, targets ...string) Rule {
		r := rule(ruleType,
			shape.Text("name").Or("").Nullable(),
			flag("negate"),
			shape.Enum("operator", "starts_with", "ends_with", "contains", "regex").Require(),
			shape.Text("pattern").Require(),
		)
		r.Targets, r.Enterprise = targets, true
		return r
	}
	return []Rule{
		pattern("commit_message_pattern", Branch, Tag),
		pattern("commit_author_email_pattern", Branch, Tag),
		pattern("committer_email_pattern", Branch, Tag),
		pattern("branch_name_pattern", Branch),
		pattern("tag_name_pattern", Tag),
	}
}

func pushRules() []Rule {
	return on([]string{Push},
		rule("file_path_restriction", shape.Text("restricted_file_paths").List().Require()),
		rule("max_file_path_length", shape.Int("max_file_path_length", 1, 32767).Require()),
		rule("file_extension_restriction", shape.Text("restricted_file_extensions").List().Require()),
		rule("max_file_size", shape.Int("max_file_size", 1, 100).Require()),
	)
}

// repositoryRules are those that GitHub returns for the target repository. Its description of the API lacks them.
func repositoryRules() []Rule {
	return on([]string{Repository},
		rule("repository_create"),
		rule("repository_delete"),
		rule("repository_transfer"),
		rule("repository_name", flag("negate"), shape.Text("pattern").Require()),
		rule("repository_visibility", flag("public"), flag("internal"), flag("private")),
	)
}
