package actions

import (
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/policy"
)

func (kind) Describe() control.Descriptor {
	return control.Descriptor{
		Name:       "actions",
		Severity:   policy.SeverityHigh,
		Severities: map[string]policy.Severity{"artifact_and_log_retention_days": policy.SeverityLow},
		Audit: []control.AuditRule{
			{
				Actions: "org.update_actions_settings",
				Fields:  "enabled_repositories allowed_actions github_owned_allowed verified_allowed patterns_allowed",
			},
			{Actions: "org.set_default_workflow_permissions", Fields: "default_workflow_permissions"},
			{Actions: "org.set_workflow_permission_can_approve_pr", Fields: "can_approve_pull_request_reviews"},
			{Actions: "org.set_actions_fork_pr_approvals_policy", Fields: "approval_policy"},
			{Actions: "org.set_actions_private_fork_pr_approvals_policy", Fields: "require_approval_for_fork_pr_workflows"},
			{
				Actions: "org.set_fork_pr_workflows_policy",
				Fields:  "run_workflows_from_fork_pull_requests send_write_tokens_to_workflows send_secrets_and_variables",
			},
			{Actions: "org.set_actions_retention_limit", Fields: "artifact_and_log_retention_days"},
		},
	}
}
