package simulator

import "strings"

func rulesetKeys(atOrg bool) keys {
	targets, conditions := []string{"branch", "tag", "push"}, keys{"ref_name": anObject(patternKeys()).optional()}
	if atOrg {
		property := aList(anObject(keys{
			"name": aString().required(), "property_values": aList(aString()).required(), "source": anyOf("custom", "system").or("custom"),
		}))
		names := patternKeys()
		names["protected"] = aBoolean().optional()
		targets = append(targets, "repository")
		conditions["repository_name"] = anObject(names).optional()
		conditions["repository_id"] = anObject(keys{"repository_ids": aList(anID()).or([]any{})}).optional()
		conditions["repository_property"] = anObject(keys{"include": property.or([]any{}), "exclude": property.or([]any{})}).optional()
	}
	return keys{
		"name":        aString().optional(),
		"target":      anyOf(targets...).optional(),
		"enforcement": anyOf("disabled", "active", "evaluate").optional(),
		"conditions":  anObject(conditions).optional(),
		"rules":       aList(typed[object]("object")).optional(),
		"bypass_actors": aList(anObject(keys{
			"actor_id": anID().orNull().optional(),
			"actor_type": anyOf("Integration", "OrganizationAdmin", "RepositoryRole", "Team", "DeployKey",
				"EnterpriseOwner", "EnterpriseRole", "User").required(),
			"bypass_mode": anyOf("always", "pull_request", "exempt").or("always"),
		})).optional(),
	}
}

func patternKeys() keys {
	return keys{"include": aList(aString()).required(), "exclude": aList(aString()).required()}
}

// ruleParameters returns the parameters of a type of rule: nil for one that has none.
func ruleParameters(ruleType string) (parameters keys, isKnown bool) {
	texts, flag := aList(aString()).required(), aBoolean().required()
	switch ruleType {
	case "creation", "deletion", "required_linear_history", "required_signatures", "non_fast_forward", "license_compliance_scanning",
		"repository_create", "repository_delete", "repository_transfer":
		return nil, true
	case "repository_name":
		return keys{"negate": aBoolean().or(false), "pattern": aString().required()}, true
	case "repository_visibility":
		allowed := aBoolean().or(false)
		return keys{"public": allowed, "internal": allowed, "private": allowed}, true
	case "update":
		return keys{"update_allows_fetch_and_merge": flag}, true
	case "required_deployments":
		return keys{"required_deployment_environments": texts}, true
	case "pull_request":
		return pullRequestParameters(), true
	case "required_status_checks":
		return keys{
			"do_not_enforce_on_create": aBoolean().or(false), "strict_required_status_checks_policy": flag,
			"required_status_checks": aList(anObject(keys{
				"context": aString().required(), "integration_id": anID().optional(),
			})).required(),
		}, true
	case "commit_message_pattern", "commit_author_email_pattern", "committer_email_pattern",
		"branch_name_pattern", "tag_name_pattern":
		return keys{
			"name": aString().optional(), "negate": aBoolean().or(false), "pattern": aString().required(),
			"operator": anyOf("starts_with", "ends_with", "contains", "regex").required(),
		}, true
	case "file_path_restriction":
		return keys{"restricted_file_paths": texts}, true
	case "file_extension_restriction":
		return keys{"restricted_file_extensions": texts}, true
	case "max_file_path_length":
		return keys{"max_file_path_length": anInteger(1, 32767).required()}, true
	case "max_file_size":
		return keys{"max_file_size": anInteger(1, 100).required()}, true
	case "workflows":
		return keys{"do_not_enforce_on_create": aBoolean().or(false), "workflows": aList(anObject(keys{
			"path": aString().required(), "repository_id": anID().required(), "ref": aString().optional(), "sha": aString().optional(),
		})).required()}, true
	case "code_scanning":
		return keys{"code_scanning_tools": aList(anObject(keys{
			"tool":                      aString().required(),
			"alerts_threshold":          anyOf("none", "errors", "errors_and_warnings", "all").required(),
			"security_alerts_threshold": anyOf("none", "critical", "high_or_higher", "medium_or_higher", "all").required(),
		})).required()}, true
	case "copilot_code_review":
		return keys{"review_draft_pull_requests": aBoolean().or(false), "review_on_push": aBoolean().or(false)}, true
	case "code_quality":
		return keys{"severity": anyOf("errors", "warnings", "notes", "all").required()}, true
	case "code_coverage":
		return keys{"max_coverage_drop": aNumber(0, 100).optional(), "minimum_coverage": aNumber(0, 100).optional()}, true
	case "merge_queue":
		entries := anInteger(0, 100).required()
		return keys{
			"check_response_timeout_minutes":    anInteger(1, 360).required(),
			"min_entries_to_merge_wait_minutes": anInteger(0, 360).required(),
			"grouping_strategy":                 anyOf("ALLGREEN", "HEADGREEN").required(),
			"merge_method":                      anyOf("MERGE", "SQUASH", "REBASE").required(),
			"max_entries_to_build":              entries, "max_entries_to_merge": entries, "min_entries_to_merge": entries,
		}, true
	}
	return nil, false
}

func pullRequestParameters() keys {
	flag := aBoolean().required()
	actor := func(types ...string) schema {
		return anObject(keys{"id": anID().required(), "type": anyOf(types...).required()})
	}
	notEmpty := func(v any) bool { return len(v.([]any)) > 0 }
	methods := aList(anyOf("merge", "squash", "rebase")).such(notEmpty, "needs at least 1 element")
	return keys{
		"dismiss_stale_reviews_on_push": flag, "require_code_owner_review": flag,
		"require_last_push_approval": flag, "required_review_thread_resolution": flag,
		"required_approving_review_count": anInteger(0, 10).required(),
		"allowed_merge_methods":           methods.or([]any{"merge", "squash", "rebase"}),
		"required_reviewers": aList(anObject(keys{
			"file_patterns": aList(aString()).required(), "minimum_approvals": anInteger(0, 10).required(),
			"reviewer": actor("Team").required(),
		})).or([]any{}),
		"dismissal_restriction": anObject(keys{
			"enabled": flag, "allowed_actors": aList(actor("User", "Team", "IntegrationInstallation", "RepositoryRole")).or([]any{}),
		}).optional(),
		// GitHub returns this one, although its description lacks it.
		"require_extra_approval_for_unattributed_changes": aBoolean().or(true),
	}
}

func isPushRule(ruleType string) bool {
	return strings.HasPrefix(ruleType, "file_") || strings.HasPrefix(ruleType, "max_file_")
}

func isRepositoryRule(ruleType string) bool { return strings.HasPrefix(ruleType, "repository_") }

func isRepoOnlyRule(ruleType string) bool {
	return ruleType == "merge_queue" || ruleType == "code_quality" ||
		ruleType == "code_coverage" || ruleType == "license_compliance_scanning"
}

func isMetadataRule(ruleType string) bool { return strings.HasSuffix(ruleType, "_pattern") }
