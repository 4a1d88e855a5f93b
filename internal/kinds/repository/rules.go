package repository

import (
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/fields"
)

const (
	security        = "security_and_analysis."
	licence         = security + "advanced_security.status"
	bypassReviewers = security + "secret_scanning_delegated_bypass_options.reviewers"
)

func rules() fields.Rules {
	squash := []string{"squash_merge_commit_title", "squash_merge_commit_message"}
	merge := []string{"merge_commit_title", "merge_commit_message"}
	scales := map[string]fields.Scale{
		alerts: fields.SaferOn(), "web_commit_signoff_required": fields.SaferOn(), "allow_forking": fields.SaferOff(),
		securityFixes: fields.SaferOn(), privateReporting: fields.SaferOn(), immutableReleases: fields.SaferOn(),
		"pull_request_creation_policy": {"collaborators_only", "all"},
	}
	var features []string
	for _, feature := range []string{
		"advanced_security", "code_security", "secret_scanning", "secret_scanning_push_protection", "secret_scanning_ai_detection",
		"secret_scanning_non_provider_patterns", "secret_scanning_validity_checks", "secret_scanning_delegated_alert_dismissal",
		"secret_scanning_delegated_bypass",
	} {
		path := security + feature + ".status"
		features, scales[path] = append(features, path), fields.Scale{"enabled", "disabled"}
	}
	return fields.Rules{
		// One way to merge must stay on, only some titles go with each message, and security features build on each other.
		Together: [][]string{
			{"allow_merge_commit", "allow_squash_merge", "allow_rebase_merge"}, squash, merge, append(features, bypassReviewers),
		},
		Along:  slices.Concat(squash, merge),
		Blank:  fields.Set{"description": "", "homepage": "", bypassReviewers: []any{}},
		Scales: scales,
	}
}

func isSecurity(path string) bool { return strings.HasPrefix(path, security) }

// applicable leaves out the settings that mean nothing for this repository, which GitHub would refuse.
func applicable(want, live fields.Set, shownTo any) fields.Set {
	after := live.Only("allow_squash_merge", "allow_merge_commit").With(want)
	maps.DeleteFunc(want, func(path string, _ any) bool {
		return path == "allow_forking" && shownTo == public ||
			path == licence && shownTo == public && !live.Has(path) && want[path] == "enabled" ||
			strings.HasPrefix(path, "squash_merge_commit_") && after["allow_squash_merge"] == false ||
			strings.HasPrefix(path, "merge_commit_") && after["allow_merge_commit"] == false
	})
	return want
}

// unseen explains the fields that GitHub did not show: either the App may not see them, or they do not exist here.
func unseen(hidden []string, live fields.Set) []plan.Finding {
	var merging, absent []string
	for _, path := range hidden {
		if !live.Has("allow_merge_commit") && control.IsMergeSetting(path) {
			merging = append(merging, path)
		} else {
			absent = append(absent, path)
		}
	}
	return append(fields.Unsupported(absent), fields.Report(plan.Unknown,
		"GitHub shows %s only with the permission `contents: write`. "+
			"Grant it, or take the merge settings out of the policy.", merging)...)
}
