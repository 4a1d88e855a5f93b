package live

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control/importer"
)

func (m *Import) addOrganization(org object) {
	// Anyone may read an organization, but gets only its profile.
	if org["default_repository_permission"] == nil {
		m.note(importer.Unread, "organization", "GitHub did not show its settings (needs organization_administration=read)")
		return
	}
	keys := importer.Known(org, "organization")
	defaults := object{"default_repository_permission": "read", "default_repository_branch": "main", "name": m.Org}
	for _, key := range strings.Fields(`has_organization_projects has_repository_projects members_can_create_public_repositories
		members_can_create_private_repositories members_can_create_pages members_can_create_public_pages
		members_can_create_private_pages deploy_keys_enabled_for_repositories members_can_delete_repositories
		members_can_change_repo_visibility members_can_invite_outside_collaborators members_can_create_teams
		members_can_view_dependency_insights readers_can_create_discussions`) {
		defaults[key] = true
	}
	maps.DeleteFunc(keys, func(key string, value any) bool { return value == "" || value == false && defaults[key] == nil })
	// These two only sum up the switches for each visibility.
	if org["members_can_create_public_repositories"] != nil {
		delete(keys, "members_allowed_repository_creation_type")
		delete(keys, "members_can_create_repositories")
	} else if org["members_can_create_repositories"] == false {
		keys["members_can_create_repositories"] = false
	}
	if keys["billing_email"] != nil {
		delete(keys, "billing_email")
		m.note(importer.Omitted, "organization.billing_email", "it is private, and many read a policy")
	}
	m.add("organization", "organization", without(keys, defaults))
}

// actionsDefaults has the most permissive value where GitHub's default depends on an org's age.
func actionsDefaults() object {
	return object{
		"enabled_repositories": "all", "allowed_actions": "all", "sha_pinning_required": false,
		"default_workflow_permissions": "write", "can_approve_pull_request_reviews": true,
		"approval_policy": "first_time_contributors", "artifact_and_log_retention_days": 90, "self_hosted_runners": "all",
		"run_workflows_from_fork_pull_requests": false, "send_write_tokens_to_workflows": false,
		"send_secrets_and_variables": false, "require_approval_for_fork_pr_workflows": false,
	}
}

func (m *Import) addActions(ctx context.Context) {
	const base = "/actions/permissions"
	permissions, err := get[object](ctx, m, m.path(base))
	if m.absent(err, "Actions permissions") {
		return
	}
	keys := importer.Known(permissions, "actions")
	read := func(part string) object {
		answer, err := get[object](ctx, m, m.path(base+"/"+part))
		m.absent(err, "Actions permissions ("+part+")")
		return answer
	}
	parts := []string{"workflow", "fork-pr-contributor-approval", "fork-pr-workflows-private-repos"}
	if keys["allowed_actions"] == "selected" {
		parts = append(parts, "selected-actions") // an allow-list is stated whole, defaults and all
	}
	for _, part := range parts {
		maps.Copy(keys, importer.Known(read(part), "actions"))
	}
	maps.Copy(keys, importer.Known(object{
		"artifact_and_log_retention_days": read("artifact-and-log-retention")["days"],
		"self_hosted_runners":             read("self-hosted-runners")["enabled_repositories"],
	}, "actions"))
	if keys["self_hosted_runners"] == "selected" {
		m.note(importer.Omitted, "repositories that may have self-hosted runners", "the policy has no key for this list")
	}
	if keys["enabled_repositories"] == "selected" {
		enabled, err := list[*repo](ctx, m, m.path(base+"/repositories"), "repositories")
		if !m.failed(err, "repositories that may use Actions", "") {
			// By name, since a glob would let in repositories that nobody has chosen.
			names := namesOf(enabled)
			slices.SortFunc(names, compareNames)
			keys["repos"] = object{"include": names}
		}
	}
	m.add("actions", "Actions permissions", without(keys, actionsDefaults()))
}

func (m *Import) addProperties(ctx context.Context) {
	definitions, err := get[[]object](ctx, m, m.path("/properties/schema"))
	if m.absent(err, "custom properties") {
		return
	}
	name := func(definition object) string { return fmt.Sprint(definition["property_name"]) }
	slices.SortFunc(definitions, func(a, b object) int { return compareNames(name(a), name(b)) })
	defaults := object{
		"required": false, "description": "", "default_value": "", "allowed_values": []any{},
		"values_editable_by": "org_actors", "require_explicit_values": false,
	}
	for _, definition := range definitions {
		subject := "property " + name(definition)
		if definition["source_type"] == "enterprise" {
			m.note(importer.Omitted, subject, "the enterprise defines it")
			continue
		}
		keys := without(importer.Known(definition, "properties"), defaults)
		keys["name"] = name(definition)
		if value, single := keys["default_value"].(string); single {
			keys["default_value"] = []any{value}
		}
		m.add("properties", subject, keys)
	}
	if len(definitions) > 0 {
		m.note(importer.Omitted, "repositories' values of custom properties", "a policy defines properties and selects by them, but sets none")
	}
}
