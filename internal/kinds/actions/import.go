package actions

import (
	"context"
	"maps"
	"slices"

	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/control/importer"
)

// importDefaults has the most permissive value where GitHub's default depends on an org's age.
func importDefaults() importer.Object {
	return importer.Object{
		"enabled_repositories": "all", "allowed_actions": "all", "sha_pinning_required": false,
		"default_workflow_permissions": "write", "can_approve_pull_request_reviews": true,
		"approval_policy": "first_time_contributors", "artifact_and_log_retention_days": 90, "self_hosted_runners": "all",
		"run_workflows_from_fork_pull_requests": false, "send_write_tokens_to_workflows": false,
		"send_secrets_and_variables": false, "require_approval_for_fork_pr_workflows": false,
	}
}

func (kind) Import(ctx context.Context, o *importer.Org) {
	keys := importer.Object{}
	for _, e := range endpoints() {
		// An allow-list is stated whole, defaults and all, but only while it is in force.
		if e.Part == partAllowed && keys[allowedActions] != selected {
			continue
		}
		live, err := importer.Read(ctx, o, func() (fields.Set, error) { return e.Read(ctx, o.Client, o.Path("")) })
		if e.Part != partPermissions {
			o.Absent(err, "Actions permissions ("+e.Part+")")
		} else if o.Absent(err, "Actions permissions") {
			return
		}
		maps.Copy(keys, live)
	}
	if keys["self_hosted_runners"] == selected {
		o.Note(importer.Omitted, "repositories that may have self-hosted runners", "the policy has no key for this list")
	}
	if keys[enabledRepos] == selected {
		enabled, err := importer.List[*importer.Repo](ctx, o, o.Path(reposPath), "repositories")
		if !o.Failed(err, "repositories that may use Actions", "") {
			// By name, since a glob would let in repositories that nobody has chosen.
			names := importer.NamesOf(enabled)
			slices.SortFunc(names, importer.CompareNames)
			keys["repos"] = importer.Object{"include": names}
		}
	}
	o.Add("actions", "Actions permissions", importer.Without(keys, importDefaults()))
}
