package classic

import (
	"encoding/json"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/policy"
)

func (kind) Describe() control.Descriptor {
	actions := strings.Fields(`create destroy update_name update_admin_enforced authorized_users_teams branch_allowances
		dismiss_stale_reviews dismissal_restricted_users_teams update_pull_request_reviews_enforcement_level
		update_required_approving_review_count update_require_code_owner_review update_require_last_push_approval
		update_required_status_checks_enforcement_level update_strict_required_status_checks_policy
		update_allow_force_pushes_enforcement_level update_allow_deletions_enforcement_level update_lock_branch_enforcement_level
		update_linear_history_requirement_enforcement_level update_signature_requirement_enforcement_level
		update_ignore_approvals_from_contributors update_lock_allows_fetch_and_merge update_merge_queue_enforcement_level`)
	return control.Descriptor{
		// In the rulesets' family, a pass never runs while one of the repository's own rulesets is being changed.
		Name: name, Family: "ruleset", ReliesOn: "ruleset", NeedsGraphQL: true,
		Severity: policy.SeverityLow,
		Events:   []control.Event{{Name: "branch_protection_rule", Route: ruleChanged}},
		Audit: []control.AuditRule{{
			Actions: "protected_branch." + strings.Join(actions, " protected_branch."), Fields: control.AnyField,
			ResourceKey: "name", HasWebhook: true,
		}},
	}
}

// maxResourceBytes is the longest name that a work item takes.
const maxResourceBytes = 255

// ruleChanged names the rule by its pattern, as its deletion does, so that the sender is blamed for no other rule.
func ruleChanged(_ string, payload []byte) (control.Trigger, error) {
	var event struct {
		Rule struct {
			Pattern string `json:"name"`
		} `json:"rule"`
	}
	err := json.Unmarshal(payload, &event)
	if len(event.Rule.Pattern) > maxResourceBytes {
		return control.Trigger{}, err
	}
	return control.Trigger{Resource: event.Rule.Pattern}, err
}
