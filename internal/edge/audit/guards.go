package audit

import (
	"context"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/store"
)

// guard ties some of the audit log's actions to the controls that they can upset.
type guard struct {
	// actions are separated by spaces, and each is a category or a full name.
	actions, family string
	// fields are those that such an entry explains. With none, it only has the place looked at.
	fields string
	// object returns which one of the family was changed, where there can be several.
	object func(fields) scalar
}

const (
	familyRuleset    = "ruleset"
	familyRepository = "repository"
	familyOrg        = "organization"
	familySecurity   = "code_security"
	anyField         = "*"
)

// guards lists a full name before its category: the first that fits an entry counts.
func guards() []guard {
	configuration := func(f fields) scalar { return f.ConfigurationName }
	feature := func(actions, name string) guard {
		return guard{actions: actions, family: familyRepository, fields: "security_and_analysis." + name + ".status"}
	}
	return []guard{
		{actions: "repository_ruleset", family: familyRuleset, fields: anyField, object: func(f fields) scalar { return f.RulesetID }},
		{actions: "custom_property_definition", family: "property", fields: anyField, object: func(f fields) scalar { return f.PropertyName }},
		// GitHub documents no entries for these two. They are used if they come.
		{actions: "org.update_actions_oidc_sub_claim repo.update_actions_oidc_sub_claim", family: "oidc", fields: anyField},
		{actions: "org.update_integration_secret org.remove_integration_secret org.create_integration_secret", family: "registry",
			fields: anyField, object: func(f fields) scalar { return f.Key }},

		{actions: "org.update_default_repository_permission", family: familyOrg, fields: "default_repository_permission"},
		{actions: "org.update_member_repository_creation_permission", family: familyOrg, fields: "members_can_create_repositories " +
			"members_can_create_public_repositories members_can_create_private_repositories members_can_create_internal_repositories members_allowed_repository_creation_type"},
		{actions: "org.update_member_repository_invitation_permission", family: familyOrg, fields: "members_can_invite_outside_collaborators"},
		{actions: "org.enable_two_factor_requirement org.disable_two_factor_requirement", family: familyOrg, fields: "two_factor_requirement_enabled"},
		{actions: "org.update_new_repository_default_branch_setting", family: familyOrg, fields: "default_repository_branch"},
		{actions: "private_repository_forking", family: familyOrg, fields: "members_can_fork_private_repositories"},
		{actions: "repository_visibility_change", family: familyOrg, fields: "members_can_change_repo_visibility"},
		{actions: "members_can_delete_repos", family: familyOrg, fields: "members_can_delete_repositories"},
		{actions: "members_can_view_dependency_insights", family: familyOrg, fields: "members_can_view_dependency_insights"},
		{actions: "members_can_create_pages", family: familyOrg, fields: "members_can_create_pages"},
		{actions: "members_can_create_public_pages", family: familyOrg, fields: "members_can_create_public_pages"},
		{actions: "members_can_create_private_pages", family: familyOrg, fields: "members_can_create_private_pages"},
		{actions: "organization_projects_change", family: familyOrg, fields: "has_organization_projects"},
		{actions: "org_secret_scanning_automatic_validity_checks", family: familyOrg, fields: "secret_scanning_validity_checks_enabled"},
		{actions: "dependabot_alerts_new_repos", family: familyOrg, fields: "dependabot_alerts_enabled_for_new_repositories"},
		{actions: "dependabot_security_updates_new_repos", family: familyOrg, fields: "dependabot_security_updates_enabled_for_new_repositories"},
		{actions: "secret_scanning_new_repos", family: familyOrg, fields: "secret_scanning_enabled_for_new_repositories"},
		{actions: "org.secret_scanning_push_protection_new_repos_enable org.secret_scanning_push_protection_new_repos_disable",
			family: familyOrg, fields: "secret_scanning_push_protection_enabled_for_new_repositories"},
		{actions: "org.advanced_security_enabled_for_new_repos org.advanced_security_disabled_for_new_repos",
			family: familyOrg, fields: "advanced_security_enabled_for_new_repositories"},

		{actions: "org.update_actions_settings", family: "actions", fields: "enabled_repositories allowed_actions github_owned_allowed verified_allowed patterns_allowed"},
		{actions: "org.set_default_workflow_permissions", family: "actions", fields: "default_workflow_permissions"},
		{actions: "org.set_workflow_permission_can_approve_pr", family: "actions", fields: "can_approve_pull_request_reviews"},
		{actions: "org.set_actions_fork_pr_approvals_policy", family: "actions", fields: "approval_policy"},
		{actions: "org.set_actions_private_fork_pr_approvals_policy", family: "actions", fields: "require_approval_for_fork_pr_workflows"},
		{actions: "org.set_fork_pr_workflows_policy", family: "actions", fields: "run_workflows_from_fork_pull_requests send_write_tokens_to_workflows send_secrets_and_variables"},
		{actions: "org.set_actions_retention_limit", family: "actions", fields: "artifact_and_log_retention_days"},

		{actions: "repo.access", family: familyRepository, fields: "visibility"},
		{actions: "repo.change_merge_setting", family: familyRepository, fields: "allow_merge_commit allow_squash_merge allow_rebase_merge"},
		{actions: "repository_vulnerability_alerts.enable repository_vulnerability_alerts.disable", family: familyRepository, fields: "vulnerability_alerts"},
		{actions: "private_repository_forking", family: familyRepository, fields: "allow_forking"},
		feature("repo.advanced_security_enabled repo.advanced_security_disabled", "advanced_security"),
		feature("repository_secret_scanning", "secret_scanning"),
		feature("repository_secret_scanning_push_protection", "secret_scanning_push_protection"),
		feature("repository_secret_scanning_non_provider_patterns", "secret_scanning_non_provider_patterns"),
		feature("repository_secret_scanning_automatic_validity_checks", "secret_scanning_validity_checks"),
		{actions: "custom_property_value", family: familyRepository},

		{actions: "security_configuration", family: familySecurity, fields: anyField, object: configuration},
		{actions: "security_configuration_policy", family: familySecurity, fields: "enforcement", object: configuration},
		{actions: "security_configuration_default", family: familySecurity, fields: "default_for_new_repos", object: configuration},
		{actions: "repository_security_configuration.failed", family: familySecurity},
		{actions: "repository_security_configuration", family: familySecurity, fields: "configuration"},

		{actions: "integration_installation", family: "apps"},
		{actions: "org_credential_authorization", family: "credentials"},
	}
}

// explains reports whether an entry of the guard's accounts for a difference in a field.
func (g guard) explains(field string) bool {
	return g.fields == anyField || slices.Contains(strings.Fields(g.fields), field)
}

// touch is what an entry says was changed.
type touch struct {
	guard
	// repo is a name without its owner, and empty for the org itself.
	repo, object string
}

func touched(action string, doc []byte) (t touch, guarded bool) {
	category, _, _ := strings.Cut(action, ".")
	all := slices.DeleteFunc(guards(), func(g guard) bool {
		actions := strings.Fields(g.actions)
		return !slices.Contains(actions, action) && !slices.Contains(actions, category)
	})
	if len(all) == 0 {
		return touch{}, false
	}
	f, _ := readFields(doc)
	if f.RulesetSource != "Organization" {
		_, t.repo, _ = strings.Cut(f.searchable().Repo, "/")
	}
	// The org's setting for forking and a repository's share their actions.
	i := slices.IndexFunc(all, func(g guard) bool { return g.family != familyOrg || t.repo == "" })
	if i < 0 {
		return touch{}, false
	}
	t.guard = all[i]
	if t.guard.object != nil {
		t.object = string(t.guard.object(f))
	}
	return t, true
}

// markTouched has the loop look at what others have changed. The scopes carry no cause, since a look may find
// a drift that the entry has nothing to do with.
func (a *archive) markTouched(ctx context.Context, tx *store.Tx, entries []store.AuditEntry) error {
	for _, e := range entries {
		t, guarded := touched(e.Action, e.Doc)
		if !guarded || a.IsSelf(e.Actor) {
			continue
		}
		item, needed, err := a.scopeOf(ctx, tx.Queries, t, e)
		if needed && err == nil {
			err = tx.Enqueue(ctx, item)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (a *archive) scopeOf(ctx context.Context, q store.Queries, t touch, e store.AuditEntry) (item store.WorkItem, needed bool, err error) {
	var repo int64
	if t.repo != "" {
		repo, err = q.RepoNamed(ctx, a.org, t.repo)
		if repo == 0 {
			return item, false, err
		}
	}
	switch t.family {
	case familyRepository:
		return reconcile.Repo(a.org, repo), repo != 0, nil
	case familyRuleset:
		// Its webhook has most likely had it repaired already.
		intents, err := q.Entries(ctx, store.Filter{Orgs: []int64{a.org}, Types: []store.EntryType{store.Intent}, Since: e.Created, Limit: 100})
		repaired := slices.ContainsFunc(intents, func(intent store.Entry) bool {
			return intent.RepoID == repo && intent.Cause.Actor == e.Actor && intent.Change.Resource == t.object
		})
		return reconcile.Check(a.org, repo, t.family, t.object), !repaired, err
	}
	return reconcile.Check(a.org, repo, t.family, ""), true, nil
}
