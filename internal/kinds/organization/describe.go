package organization

import (
	"strings"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/policy"
)

func (kind) Describe() control.Descriptor {
	audit := []control.AuditRule{
		{Actions: "org.update_default_repository_permission", Fields: "default_repository_permission"},
		{Actions: "org.update_member_repository_creation_permission", Fields: strings.Join(creation(), " ")},
		{Actions: "org.update_member_repository_invitation_permission", Fields: "members_can_invite_outside_collaborators"},
		{
			Actions: "org.enable_two_factor_requirement org.disable_two_factor_requirement",
			Fields:  "two_factor_requirement_enabled",
		},
		{Actions: "org.update_new_repository_default_branch_setting", Fields: "default_repository_branch"},
		{Actions: "private_repository_forking", Fields: "members_can_fork_private_repositories"},
		{Actions: "repository_visibility_change", Fields: "members_can_change_repo_visibility"},
		{Actions: "members_can_delete_repos", Fields: "members_can_delete_repositories"},
		{Actions: "members_can_view_dependency_insights", Fields: "members_can_view_dependency_insights"},
		{Actions: "members_can_create_pages", Fields: "members_can_create_pages"},
		{Actions: "members_can_create_public_pages", Fields: "members_can_create_public_pages"},
		{Actions: "members_can_create_private_pages", Fields: "members_can_create_private_pages"},
		{Actions: "organization_projects_change", Fields: "has_organization_projects"},
		{Actions: "org_secret_scanning_automatic_validity_checks", Fields: "secret_scanning_validity_checks_enabled"},
		{Actions: "dependabot_alerts_new_repos", Fields: "dependabot_alerts_enabled_for_new_repositories"},
		{Actions: "dependabot_security_updates_new_repos", Fields: "dependabot_security_updates_enabled_for_new_repositories"},
		{Actions: "secret_scanning_new_repos", Fields: "secret_scanning_enabled_for_new_repositories"},
		{
			Actions: "org.secret_scanning_push_protection_new_repos_enable org.secret_scanning_push_protection_new_repos_disable",
			Fields:  "secret_scanning_push_protection_enabled_for_new_repositories",
		},
		{
			Actions: "org.advanced_security_enabled_for_new_repos org.advanced_security_disabled_for_new_repos",
			Fields:  "advanced_security_enabled_for_new_repositories",
		},
	}
	for i := range audit {
		// A repository's own setting can have the same action, as that for forking does.
		audit[i].OrgOnly = true
	}
	return control.Descriptor{Name: "organization", Severity: policy.SeverityMedium, Severities: severities(), Audit: audit}
}

// Weakens ranks the fields that no API changes. The others show in the plan, with their own warnings.
func (kind) Weakens(before, after spec) []string {
	looser := map[string]control.Looser{"read_only.two_factor_requirement_enabled": fields.SaferOn().Loosens}
	for path := range fields.Of(before) {
		if strings.HasPrefix(path, "read_only.members_can_") {
			looser[path] = fields.SaferOff().Loosens
		}
	}
	return control.Relaxed(before, after, looser)
}

func severities() map[string]policy.Severity {
	all := map[string]policy.Severity{"two_factor_requirement_enabled": policy.SeverityCritical}
	for _, setting := range []string{
		"default_repository_permission", createPublic, "members_can_fork_private_repositories",
		"members_can_change_repo_visibility", "members_can_delete_repositories", "members_can_invite_outside_collaborators",
	} {
		all[setting] = policy.SeverityHigh
	}
	for _, setting := range []string{
		"name", "description", "company", "location", "blog", "email", "twitter_username", "default_repository_branch",
		"has_organization_projects", "has_repository_projects", "readers_can_create_discussions",
		"display_commenter_full_name_setting_enabled",
	} {
		all[setting] = policy.SeverityLow
	}
	return all
}
