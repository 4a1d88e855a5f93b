// Package protection states classic branch protection as rulesets. The importers write those, and the kind
// classic_protection looks for them before it deletes a rule.
package protection

import (
	"slices"

	"github.com/plumbline-app/plumbline/internal/control/importer"
)

type object = importer.Object

// Classic is one classic rule. Actors and checks are written as in a policy's ruleset. They and the count are untyped so that
// a value from a file keeps its line until it is validated.
type Classic struct {
	EnforceAdmins, AllowForcePushes, AllowDeletions bool
	LinearHistory, Signatures                       bool
	Lock, AllowForkSyncing                          bool
	ResolveConversations                            bool
	// Reviews is nil if no pull request is required.
	Reviews *Reviews

	Checks       []any
	StrictChecks bool
	Deployments  []string

	// RestrictPushes lets only admins and Pushers push. BlockCreations does nothing without it.
	RestrictPushes, BlockCreations bool
	Pushers, ForcePushers          []any
}

// Reviews is what a classic rule asks of a pull request.
type Reviews struct {
	Count                              any
	DismissStale, CodeOwners, LastPush bool
	// RestrictDismissals lets only Dismissers dismiss a review.
	RestrictDismissals bool
	Dismissers         []any
	// Exempt may push without a pull request.
	Exempt []any
}

// Part is some of a classic rule's restrictions, and who may bypass them. A bypass covers a whole ruleset, whereas classic
// protection exempts people rule by rule.
type Part struct {
	// Suffix ends the ruleset's name, and Comment says why it stands apart. The main part has neither.
	Suffix, Comment string
	Rules, Bypass   []any
}

// Ruleset returns the part as a policy's ruleset for some refs.
func (p Part) Ruleset(name string, refs object) object {
	return object{"name": name + p.Suffix, "conditions": object{"ref_name": refs}, "rules": p.Rules, "bypass_actors": p.Bypass}
}

// Parts returns the rulesets that together do what the classic rule does. The main one is first, if it has any rule.
func (c Classic) Parts() []Part {
	admins := []any{object{"role": "admin"}}
	var main Part
	history := Part{Suffix: "-history", Comment: "These bind admins too, as they did in classic protection."}
	forcePushes := Part{Suffix: "-force-pushes", Comment: "Only those who bypass this may force-push."}
	switch {
	case len(c.ForcePushers) > 0:
		forcePushes.Rules, forcePushes.Bypass = []any{rule("non_fast_forward", nil)}, c.ForcePushers
	case !c.AllowForcePushes:
		history.Rules = append(history.Rules, rule("non_fast_forward", nil))
	}
	if !c.AllowDeletions {
		history.Rules = append(history.Rules, rule("deletion", nil))
	}
	if c.EnforceAdmins {
		main.Rules, history.Rules = history.Rules, nil
	} else {
		main.Bypass = admins
	}
	main.Rules = append(main.Rules, c.mainRules()...)

	reviews := Part{Suffix: "-reviews", Comment: "Apart, since those who may skip a pull request may skip nothing else."}
	if c.Reviews != nil && len(c.Reviews.Exempt) > 0 {
		reviews.Rules, reviews.Bypass = c.pullRequest(), slices.Concat(main.Bypass, c.Reviews.Exempt)
	} else {
		main.Rules = append(main.Rules, c.pullRequest()...)
	}

	pushes := Part{Suffix: "-pushes", Comment: "Only those who bypass this may push or merge."}
	if c.RestrictPushes {
		pushes.Rules, pushes.Bypass = []any{rule("update", nil)}, slices.Concat(admins, c.Pushers)
		if c.BlockCreations {
			pushes.Rules = append(pushes.Rules, rule("creation", nil))
		}
	}
	return slices.DeleteFunc([]Part{main, history, forcePushes, reviews, pushes}, func(p Part) bool { return len(p.Rules) == 0 })
}

// mainRules returns the rules from which classic protection exempts nobody but admins.
func (c Classic) mainRules() (rules []any) {
	add := func(isOn bool, ruleType string, parameters object) {
		if isOn {
			rules = append(rules, rule(ruleType, parameters))
		}
	}
	add(c.LinearHistory, "required_linear_history", nil)
	add(c.Signatures, "required_signatures", nil)
	add(c.Lock, "update", object{"update_allows_fetch_and_merge": c.AllowForkSyncing})
	add(c.Lock && c.AllowDeletions, "deletion", nil) // A locked branch cannot be deleted either.
	add(len(c.Deployments) > 0, "required_deployments", object{"required_deployment_environments": c.Deployments})
	add(len(c.Checks) > 0, "required_status_checks",
		object{"strict_required_status_checks_policy": c.StrictChecks, "required_status_checks": c.Checks})
	return rules
}

// pullRequest also returns a rule for conversations alone, since a ruleset cannot ask for them without a pull request.
func (c Classic) pullRequest() []any {
	if c.Reviews == nil && !c.ResolveConversations {
		return nil
	}
	parameters := object{"required_review_thread_resolution": c.ResolveConversations}
	if r := c.Reviews; r != nil {
		parameters["dismiss_stale_reviews_on_push"] = r.DismissStale
		parameters["require_code_owner_review"] = r.CodeOwners
		parameters["require_last_push_approval"] = r.LastPush
		if r.Count != nil {
			parameters["required_approving_review_count"] = r.Count
		}
		if r.RestrictDismissals {
			parameters["dismissal_restriction"] = object{"enabled": true, "allowed_actors": append([]any{}, r.Dismissers...)}
		}
	}
	return []any{rule("pull_request", parameters)}
}

func rule(ruleType string, parameters object) object {
	return object{"type": ruleType, "parameters": parameters}
}
