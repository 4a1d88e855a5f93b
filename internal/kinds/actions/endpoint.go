package actions

import (
	"cmp"
	"context"
	"net/http"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/github"
)

// The fields that others depend on, and the value that brings those others into force.
const (
	enabledRepos   = "enabled_repositories"
	allowedActions = "allowed_actions"
	patterns       = "patterns_allowed"
	selected       = "selected"
)

// The parts of the control that others depend on, or that depend on others.
const (
	partPermissions = "permissions"
	partAllowed     = "selected-actions"
	partRepos       = "repositories"
)

// endpoint is one of the addresses over which GitHub spreads the settings.
type endpoint struct {
	part string
	// keys are the policy's names for its fields.
	keys []string
	// alias is GitHub's name for its only field, where the policy has another.
	alias string
}

// endpoints lists them in the order in which they are written.
func endpoints() []endpoint {
	return []endpoint{
		{part: partPermissions, keys: []string{enabledRepos, allowedActions, "sha_pinning_required"}},
		{part: partAllowed, keys: []string{"github_owned_allowed", "verified_allowed", patterns}},
		{part: "workflow", keys: []string{"default_workflow_permissions", "can_approve_pull_request_reviews"}},
		{part: "fork-pr-contributor-approval", keys: []string{"approval_policy"}},
		{part: "fork-pr-workflows-private-repos", keys: []string{
			"run_workflows_from_fork_pull_requests", "send_write_tokens_to_workflows",
			"send_secrets_and_variables", "require_approval_for_fork_pr_workflows",
		}},
		{part: "artifact-and-log-retention", keys: []string{"artifact_and_log_retention_days"}, alias: "days"},
		{part: "self-hosted-runners", keys: []string{"self_hosted_runners"}, alias: enabledRepos},
	}
}

func rules() fields.Rules {
	return fields.Rules{
		Blank: fields.Set{patterns: []any{}},
		Scales: map[string]fields.Scale{
			enabledRepos:                             {"none", selected, "all"},
			allowedActions:                           {"local_only", selected, "all"},
			"sha_pinning_required":                   fields.SaferOn(),
			"github_owned_allowed":                   fields.SaferOff(),
			"verified_allowed":                       fields.SaferOff(),
			"default_workflow_permissions":           {"read", "write"},
			"can_approve_pull_request_reviews":       fields.SaferOff(),
			"approval_policy":                        {"all_external_contributors", "first_time_contributors", "first_time_contributors_new_to_github"},
			"run_workflows_from_fork_pull_requests":  fields.SaferOff(),
			"send_write_tokens_to_workflows":         fields.SaferOff(),
			"send_secrets_and_variables":             fields.SaferOff(),
			"require_approval_for_fork_pr_workflows": fields.SaferOn(),
			"self_hosted_runners":                    {"none", selected, "all"},
		},
	}
}

func address(org control.Org, part string) string {
	if part == partPermissions {
		return github.Path("/orgs/%s/actions/permissions", org.Login)
	}
	return github.Path("/orgs/%s/actions/permissions/%s", org.Login, part)
}

func (e endpoint) read(ctx context.Context, clients *control.Clients, org control.Org) (fields.Set, error) {
	answer, err := github.Get[fields.Set](ctx, clients.GitHub, address(org, e.part))
	if err != nil {
		return nil, err
	}
	live := fields.Set{}
	for _, key := range e.keys {
		if value := answer[cmp.Or(e.alias, key)]; value != nil {
			live[key] = value
		}
	}
	return live, nil
}

// write sets some fields. A PUT may reset what it leaves out, so the others go with it as they are now.
func (e endpoint) write(ctx context.Context, clients *control.Clients, org control.Org, body fields.Set) error {
	if len(body) < len(e.keys) {
		live, err := e.read(ctx, clients, org)
		if err != nil {
			return err
		}
		body = live.With(body)
	}
	if e.alias != "" {
		body = fields.Set{e.alias: body[e.keys[0]]}
	}
	if e.part == partPermissions && body[enabledRepos] == "none" {
		body = body.Only(enabledRepos)
	}
	return clients.GitHub.Send(ctx, http.MethodPut, address(org, e.part), body)
}
