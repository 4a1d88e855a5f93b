package policy

import (
	"slices"

	"github.com/plumbline-app/plumbline/internal/shape"
)

func controlKeys() []shape.Shape {
	return []shape.Shape{
		rulesetKeys().List().About("Rulesets, in GitHub's own shape. Each is owned whole."),
		single("oidc",
			shape.Text("include_claim_keys").Cleaned(cleanClaimKey).SomeOf().About("The claims that make up sub, in order."),
			shape.Bool("use_immutable_subject"),
			shape.Enum("level", string(LevelOrg), string(LevelRepo)).Or(string(LevelOrg)).
				About("org sets a template and opts repositories in. repo sets the keys on each selected repository."),
			selectorKeys(),
		).About("The subject of the OIDC tokens that Actions issues."),
		registryKeys().List().About("Private registries for Dependabot and code scanning."),
		single("organization", slices.Concat(organizationSettings(), organizationReadOnly())...).
			About("The organization's settings. Those that no API changes are only reported."),
		actionsKeys().About("The organization's permissions for Actions."),
		propertyKeys().List().About("Definitions of custom properties."),
		repositoryKeys(),
		named("code_security",
			selectorKeys(),
			shape.Enum("default_for_new_repos", "all", "none", "public", "private_and_internal"),
		).With(codeSecuritySettings()...).List().About("Code security configurations, and the repositories that get them."),
		memberKeys(),
		teamKeys(),
		labelKeys(),
		deployKeyKeys(),
		accessKeys(),
		autolinkKeys(),
		environmentKeys(),
		variableKeys(),
		secretKeys(),
		webhookKeys(),
		fileKeys(),
		classicProtectionKeys(),
		single("apps",
			shape.Text("allow").Cleaned(cleanSlugGlob).List().About("Globs on the slugs of the Apps that may be installed."),
			deniedPermissionsKey(),
		).About("Installed GitHub Apps. It only reports."),
		single("credentials",
			duration("max_age"),
			duration("max_unused"),
			shape.Text("deny_scopes").Cleaned(cleanScope).List(),
			shape.Text("except").Cleaned(cleanSlug).List().About("Logins whose credentials are spared."),
		).About("SAML SSO authorizations. It revokes only if its own mode is manual or enforce."),
		tokenKeys(),
		single("attestations",
			selectorKeys(),
			shape.Text("signer_workflow").Cleaned(cleanWorkflow).About("OWNER/REPO/PATH, with an optional @REF."),
			filled("predicate_type").About("By default, SLSA provenance."),
			filled("assets").SomeOf().About("Globs on the names of the assets to check. By default, all."),
			duration("grace").About("How late assets and attestations may arrive."),
		).About("Attestations of release assets. It only reports."),
		named("checks",
			shape.Enum("each", "repository", "organization").Or("repository"),
			selectorKeys(),
			filled("expr").About("A CEL expression over repo, org and now, which must be true."),
			shape.Text("message").About("What to do when it is false."),
		).List().About("Checks of your own. They only report."),
		auditKeys().About("The archive of the audit log, and alerts on it."),
	}
}

func deniedPermissionsKey() shape.Shape {
	return shape.Enum("deny_permissions", "read", "write", "admin").Map().About("The lowest denied level of each permission.")
}

func auditKeys() shape.Shape {
	audit := single("audit",
		duration("retention").About("How long entries are kept. By default, for good."),
		named("alerts", filled("query").About("A search in GitHub's audit log syntax.")).List().Nullable(),
	)
	audit.Null = shape.NullIsEmpty
	return audit
}

// authKeys are the keys that an auth_type needs, and those that it may have.
type authKeys struct {
	authType   string
	needs, may []string
}

func authTypes() []authKeys {
	return []authKeys{
		{"token", []string{"secret"}, []string{"username"}},
		{"username_password", []string{"secret", "username"}, nil},
		{"oidc_azure", []string{"tenant_id", "client_id"}, nil},
		{"oidc_aws", []string{"aws_region", "account_id", "role_name", "domain", "domain_owner"}, []string{"audience"}},
		{"oidc_jfrog", []string{"jfrog_oidc_provider_name"}, []string{"audience", "identity_mapping_name"}},
		{"oidc_cloudsmith", []string{"namespace", "service_slug", "audience"}, []string{"api_host"}},
		{"oidc_gcp", []string{"workload_identity_provider"}, []string{"audience", "service_account"}},
	}
}

// credentialKeys returns the keys that belong to some auth_type.
func credentialKeys() []string {
	var keys []string
	for _, auth := range authTypes() {
		keys = slices.Concat(keys, auth.needs, auth.may)
	}
	slices.Sort(keys)
	return slices.Compact(keys)
}

func registryKeys() shape.Shape {
	authType := shape.Enum("auth_type").About("By default, username_password when there is a username, and token otherwise.")
	for _, auth := range authTypes() {
		authType.Enum = append(authType.Enum, auth.authType)
	}
	registry := named("registries",
		shape.Enum("registry_type", "maven_repository", "nuget_feed", "goproxy_server", "npm_registry", "rubygems_server",
			"cargo_registry", "composer_repository", "docker_registry", "git_source", "helm_registry", "hex_organization",
			"hex_repository", "pub_repository", "python_index", "terraform_registry"),
		shape.Text("url").Cleaned(cleanURL),
		authType,
		secretKey(),
		shape.Bool("replaces_base"),
		shape.Enum("visibility", "all", "private", "selected").Or("private").About("repos implies selected."),
		selectorKeys(),
	)
	for _, key := range credentialKeys() {
		if key != "secret" {
			registry = registry.With(filled(key))
		}
	}
	return registry
}

func each(describe func(string) shape.Shape, names ...string) []shape.Shape {
	shapes := make([]shape.Shape, len(names))
	for i, name := range names {
		shapes[i] = describe(name)
	}
	return shapes
}

func organizationSettings() []shape.Shape {
	return slices.Concat(
		[]shape.Shape{
			shape.Enum("default_repository_permission", "read", "write", "admin", "none"),
			shape.Enum("members_allowed_repository_creation_type", "all", "private", "none"),
		},
		each(shape.Text, "billing_email", "blog", "company", "description", "email", "location", "name", "twitter_username",
			"secret_scanning_push_protection_custom_link"),
		each(shape.Bool, "has_organization_projects", "has_repository_projects", "members_can_create_repositories",
			"members_can_create_internal_repositories", "members_can_create_private_repositories",
			"members_can_create_public_repositories", "members_can_create_pages", "members_can_create_public_pages",
			"members_can_create_private_pages", "members_can_fork_private_repositories", "web_commit_signoff_required",
			"deploy_keys_enabled_for_repositories", "advanced_security_enabled_for_new_repositories",
			"dependabot_alerts_enabled_for_new_repositories", "dependabot_security_updates_enabled_for_new_repositories",
			"dependency_graph_enabled_for_new_repositories", "secret_scanning_enabled_for_new_repositories",
			"secret_scanning_push_protection_enabled_for_new_repositories",
			"secret_scanning_push_protection_custom_link_enabled", "secret_scanning_validity_checks_enabled"),
	)
}

func organizationReadOnly() []shape.Shape {
	return append(each(shape.Bool, "two_factor_requirement_enabled", "members_can_delete_repositories",
		"members_can_change_repo_visibility", "members_can_invite_outside_collaborators", "members_can_delete_issues",
		"members_can_create_teams", "members_can_view_dependency_insights", "readers_can_create_discussions",
		"display_commenter_full_name_setting_enabled"), filled("default_repository_branch"))
}

func actionsKeys() shape.Shape {
	return single("actions",
		shape.Enum("enabled_repositories", "all", "none", "selected").About("repos implies selected."),
		selectorKeys(),
		shape.Enum("allowed_actions", "all", "local_only", "selected"),
		shape.Text("patterns_allowed").Cleaned(cleanActionGlob).List().
			About("Actions and reusable workflows that may run. It implies allowed_actions: selected."),
		shape.Enum("default_workflow_permissions", "read", "write"),
		shape.Enum("approval_policy", "first_time_contributors_new_to_github", "first_time_contributors", "all_external_contributors").
			About("Whose pull requests from forks need approval to run workflows."),
		shape.Int("artifact_and_log_retention_days", 1, 400),
		shape.Enum("self_hosted_runners", "all", "selected", "none").About("Which repositories may have runners of their own."),
	).With(each(shape.Bool, "sha_pinning_required", "github_owned_allowed", "verified_allowed", "can_approve_pull_request_reviews",
		"run_workflows_from_fork_pull_requests", "send_write_tokens_to_workflows", "send_secrets_and_variables",
		"require_approval_for_fork_pr_workflows")...)
}

func propertyKeys() shape.Shape {
	return shape.Object("properties",
		shape.Text("name").Cleaned(cleanPropertyName).Require(),
		modeKey(),
		aboutKey(),
		shape.Enum("value_type", "string", "single_select", "multi_select", "true_false", "url"),
		shape.Bool("required"),
		filled("default_value").List(),
		shape.Text("description"),
		filled("allowed_values").List().AtMost(200),
		shape.Enum("values_editable_by", "org_actors", "org_and_repo_actors"),
		shape.Bool("require_explicit_values"),
	)
}

func bypassReviewers() shape.Shape {
	return shape.Object("secret_scanning_delegated_bypass_options", shape.Object("reviewers",
		shape.ID("reviewer_id").Require(),
		shape.Enum("reviewer_type", "TEAM", "ROLE").Require(),
		shape.Enum("mode", "ALWAYS", "EXEMPT"),
	).List())
}

func repositorySettings() shape.Shape {
	feature := func(name string) shape.Shape {
		return shape.Object(name, shape.Enum("status", "enabled", "disabled").Require())
	}
	return shape.Object("settings",
		visibilities().SomeOf().About("The allowed values. A repository is only ever made less visible."),
		shape.Text("description"),
		shape.Text("homepage"),
		shape.Enum("pull_request_creation_policy", "all", "collaborators_only"),
		shape.Enum("squash_merge_commit_title", "PR_TITLE", "COMMIT_OR_PR_TITLE"),
		shape.Enum("squash_merge_commit_message", "PR_BODY", "COMMIT_MESSAGES", "BLANK"),
		shape.Enum("merge_commit_title", "PR_TITLE", "MERGE_MESSAGE"),
		shape.Enum("merge_commit_message", "PR_BODY", "PR_TITLE", "BLANK"),
		shape.Object("security_and_analysis", bypassReviewers()).With(each(feature, "advanced_security", "code_security",
			"secret_scanning", "secret_scanning_push_protection", "secret_scanning_ai_detection",
			"secret_scanning_non_provider_patterns", "secret_scanning_validity_checks",
			"secret_scanning_delegated_alert_dismissal", "secret_scanning_delegated_bypass")...),
	).With(each(shape.Bool, "vulnerability_alerts", "has_issues", "has_projects", "has_wiki", "has_pull_requests", "is_template",
		"allow_squash_merge", "allow_merge_commit", "allow_rebase_merge", "allow_auto_merge", "allow_update_branch",
		"allow_forking", "delete_branch_on_merge", "use_squash_pr_title_as_default", "web_commit_signoff_required",
		"has_discussions", "automated_security_fixes", "private_vulnerability_reporting", "immutable_releases")...).
		About(`Fields of "Update a repository", and the switches that GitHub keeps apart from those.`)
}

func codeSecuritySettings() []shape.Shape {
	feature := func(name string) shape.Shape { return shape.Enum(name, "enabled", "disabled", "not_set") }
	return append(each(feature, "code_security", "dependency_graph", "dependency_graph_autosubmit_action", "dependabot_alerts",
		"dependabot_security_updates", "dependabot_delegated_alert_dismissal", "code_scanning_default_setup",
		"code_scanning_delegated_alert_dismissal", "secret_protection", "secret_scanning", "secret_scanning_push_protection",
		"secret_scanning_delegated_bypass", "secret_scanning_validity_checks", "secret_scanning_non_provider_patterns",
		"secret_scanning_generic_secrets", "secret_scanning_delegated_alert_dismissal", "secret_scanning_extended_metadata",
		"private_vulnerability_reporting"),
		shape.Text("description"),
		shape.Enum("advanced_security", "enabled", "disabled", "code_security", "secret_protection"),
		shape.Enum("enforcement", "enforced", "unenforced"),
		shape.Object("dependency_graph_autosubmit_action_options", shape.Bool("labeled_runners")),
		shape.Object("code_scanning_options", shape.Bool("allow_advanced")),
		shape.Object("code_scanning_default_setup_options",
			shape.Enum("runner_type", "standard", "labeled", "not_set"), shape.Text("runner_label").Nullable()),
		bypassReviewers(),
	)
}

func claimKeys() []string {
	return []string{
		"repo", "context", "actor", "actor_id", "base_ref", "check_run_id", "enterprise", "enterprise_id", "environment",
		"event_name", "head_ref", "job_workflow_ref", "job_workflow_sha", "ref", "ref_type", "repository", "repository_id",
		"repository_owner", "repository_owner_id", "repository_visibility", "run_attempt", "run_id", "run_number",
		"runner_environment", "workflow", "workflow_ref", "workflow_sha",
	}
}

func appPermissions() []string {
	return []string{
		"actions", "administration", "artifact_metadata", "attestations", "checks", "code_quality", "codespaces", "contents",
		"dependabot_secrets", "deployments", "discussions", "environments", "issues", "merge_queues", "metadata", "packages",
		"pages", "pull_requests", "repository_custom_properties", "repository_hooks", "repository_projects",
		"secret_scanning_alerts", "secrets", "security_events", "single_file", "statuses", "vulnerability_alerts", "workflows",
		"custom_properties_for_organizations", "members", "organization_administration", "organization_announcement_banners",
		"organization_copilot_agent_settings", "organization_copilot_seat_management", "organization_custom_org_roles",
		"organization_custom_properties", "organization_custom_roles", "organization_events",
		"organization_external_properties_for_repos", "organization_hooks", "organization_packages",
		"organization_personal_access_token_requests", "organization_personal_access_tokens", "organization_plan",
		"organization_private_registries", "organization_projects", "organization_secrets", "organization_self_hosted_runners",
		"organization_user_blocking",
	}
}
