package actions

import (
	"cmp"

	"github.com/plumbline-app/plumbline/internal/control/fields"
)

// The fields that others depend on, and the value that brings those others into force.
const (
	enabledRepos   = "enabled_repositories"
	allowedActions = "allowed_actions"
	patterns       = "patterns_allowed"
	shaPinning     = "sha_pinning_required"
	githubOwned    = "github_owned_allowed"
	verified       = "verified_allowed"
	selected       = "selected"
)

// The parts of the control that others depend on, or that depend on others.
const (
	partPermissions = "permissions"
	partAllowed     = "selected-actions"
	partRepos       = "repositories"
)

const (
	basePath  = "/actions/permissions"
	reposPath = basePath + "/" + partRepos
)

// endpoints lists them in the order in which they are written.
func endpoints() []fields.Endpoint {
	all := []fields.Endpoint{
		{Part: partPermissions, Path: basePath, Keys: []string{enabledRepos, allowedActions, shaPinning},
			Hidden: func(first fields.Set) bool { return first[enabledRepos] == "none" }, Body: aloneIfOff},
		{Part: partAllowed, Keys: []string{githubOwned, verified, patterns},
			Hidden: func(first fields.Set) bool { return first[allowedActions] != selected }},
		{Part: "workflow", Keys: []string{"default_workflow_permissions", "can_approve_pull_request_reviews"}},
		{Part: "fork-pr-contributor-approval", Keys: []string{"approval_policy"}},
		{Part: "fork-pr-workflows-private-repos", Keys: []string{
			"run_workflows_from_fork_pull_requests", "send_write_tokens_to_workflows",
			"send_secrets_and_variables", "require_approval_for_fork_pr_workflows",
		}},
		{Part: "artifact-and-log-retention", Keys: []string{"artifact_and_log_retention_days"}, Alias: "days"},
		{Part: "self-hosted-runners", Keys: []string{"self_hosted_runners"}, Alias: enabledRepos},
	}
	for i, e := range all {
		all[i].Path, all[i].Put = cmp.Or(e.Path, basePath+"/"+e.Part), true
	}
	return all
}

// aloneIfOff sends the switch that turns Actions off without the fields that then mean nothing.
func aloneIfOff(body fields.Set) fields.Set {
	if body[enabledRepos] == "none" {
		return body.Only(enabledRepos)
	}
	return body
}

func rules() fields.Rules {
	return fields.Rules{
		Blank: fields.Set{patterns: []any{}},
		Scales: map[string]fields.Scale{
			enabledRepos:                       {"none", selected, "all"},
			allowedActions:                     {"local_only", selected, "all"},
			shaPinning:                         fields.SaferOn(),
			githubOwned:                        fields.SaferOff(),
			verified:                           fields.SaferOff(),
			"default_workflow_permissions":     {"read", "write"},
			"can_approve_pull_request_reviews": fields.SaferOff(),
			"approval_policy": {
				"all_external_contributors", "first_time_contributors", "first_time_contributors_new_to_github",
			},
			"run_workflows_from_fork_pull_requests":  fields.SaferOff(),
			"send_write_tokens_to_workflows":         fields.SaferOff(),
			"send_secrets_and_variables":             fields.SaferOff(),
			"require_approval_for_fork_pr_workflows": fields.SaferOn(),
			"self_hosted_runners":                    {"none", selected, "all"},
		},
	}
}
