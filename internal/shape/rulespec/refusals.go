package rulespec

import (
	"fmt"
	"slices"
	"strings"
)

// Certainty says how well it is known that GitHub refuses something.
type Certainty int

// The certainties, from least to most.
const (
	// Suspected is not confirmed, so only a write can tell.
	Suspected Certainty = iota
	// Reported is refused in a write, though an older ruleset may have it.
	Reported
	// Impossible is in no ruleset.
	Impossible
)

// Refusal is a reason why GitHub does not take a ruleset, whatever the organization.
type Refusal struct {
	// List is rules or bypass_actors, Index the entry at fault, and Key the key of that entry to point at.
	List      string
	Index     int
	Key       string
	Certainty Certainty
	// Reason says what is refused and what to do, without a final stop.
	Reason string
}

// GitHub Actions as an App. The id is the one on GitHub.com.
const (
	ActionsSlug  = "github-actions"
	ActionsAppID = 15368.0
)

// Refusals examines a ruleset, in GitHub's shape or the policy's, that is meant for a repository or for an organization.
func Refusals(ruleset map[string]any, inRepo bool) []Refusal {
	var all []Refusal
	conditions, _ := ruleset["conditions"].(map[string]any)
	refs, _ := conditions["ref_name"].(map[string]any)
	include, _ := refs["include"].([]any)
	rules, _ := ruleset["rules"].([]any)
	for i, entry := range rules {
		rule, _ := entry.(map[string]any)
		if certainty, reason := refusalOfRule(rule, include, inRepo); reason != "" {
			all = append(all, Refusal{"rules", i, "type", certainty, reason})
		}
	}
	actors, _ := ruleset["bypass_actors"].([]any)
	for i, entry := range actors {
		actor, _ := entry.(map[string]any)
		switch kind, id := actor["actor_type"], actor["actor_id"]; {
		case kind == "RepositoryRole" && (id == 1.0 || id == 3.0):
			reason := fmt.Sprintf("GitHub refuses the bypass actor RepositoryRole %v: maintain is 2, write is 4 and admin is 5", id)
			all = append(all, Refusal{"bypass_actors", i, "actor_id", Reported, reason})
		case inRepo && (actor["app"] == ActionsSlug || kind == "Integration" && id == ActionsAppID):
			const reason = "GitHub refuses GitHub Actions as a bypass actor of a repository's ruleset: name an App of your own"
			all = append(all, Refusal{"bypass_actors", i, "", Reported, reason})
		}
	}
	return all
}

func refusalOfRule(rule map[string]any, refs []any, inRepo bool) (Certainty, string) {
	parameters, _ := rule["parameters"].(map[string]any)
	checks, listsChecks := parameters["required_status_checks"].([]any)
	noChecks := rule["type"] == "required_status_checks" && listsChecks && len(checks) == 0
	isWildcard := func(ref any) bool { text, _ := ref.(string); return strings.ContainsAny(text, "*?[") }
	needsTooMany := func(entry map[string]any) bool { count, _ := entry["minimum_approvals"].(float64); return count > 10 }
	switch {
	case rule["type"] == "workflows" && inRepo:
		return Impossible, "GitHub has the rule workflows only in an organization's ruleset: " +
			"give it a ruleset of its own, with level: org"
	case rule["type"] == "merge_queue" && slices.ContainsFunc(refs, isWildcard):
		return Impossible, "GitHub refuses a merge queue on a wildcard: name each branch in ref_name.include"
	case rule["type"] == "merge_queue" && slices.Contains(refs, "~ALL"):
		return Suspected, "GitHub refuses a merge queue on a wildcard, and may count ~ALL as one: name each branch in ref_name.include"
	case noChecks && inRepo:
		return Reported, "GitHub refuses an empty list of required checks: name a check, or take the rule out"
	case noChecks:
		return Suspected, "an empty list of required checks requires nothing, and GitHub may refuse it: " +
			"name a check, or take the rule out"
	case slices.ContainsFunc(Objects(parameters["required_reviewers"]), needsTooMany):
		return Suspected, "GitHub may refuse a minimum_approvals above 10"
	}
	return Suspected, ""
}
