package ruleset

import (
	"cmp"
	"maps"
	"slices"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/shape/rulespec"
)

// strictest returns want, with whatever is stricter in have kept. What has no order, such as a
// pattern or the choice of repositories, is as in want.
func strictest(want, have document) document {
	result := want.clone()
	result.Enforcement = highest(want.Enforcement, have.Enforcement, rulespec.Enforcements()...)
	if want.Target != have.Target {
		return result
	}
	if hasKey(result.Conditions, "ref_name") {
		wanted, had := want.refs(), have.refs()
		if !had.includes(wanted) {
			had = patterns{joined(wanted.Include, had.Include), common(wanted.Exclude, had.Exclude)}
		}
		result.Conditions["ref_name"] = convert[object](had)
	}
	result.BypassActors = nil
	for _, a := range want.BypassActors {
		for _, b := range have.BypassActors {
			if a.Type == b.Type && a.ID == b.ID {
				stricter := actor{a.Type, a.ID, highest(a.Mode, b.Mode, "exempt", "always", "pull_request")}
				result.BypassActors = joined(result.BypassActors, []actor{stricter})
			}
		}
	}
	had, wanted := have.rules(), want.rules()
	for i, rule := range result.Rules {
		stated := joinedKeys(rule.Parameters, nil)
		for name, value := range had[rule.Type] {
			value = tighter(name, wanted[rule.Type][name], value)
			if !same(value, wanted[rule.Type][name]) {
				stated[name] = value
			}
		}
		result.Rules[i].Parameters = stated
	}
	for _, rule := range have.Rules {
		if !hasKey(wanted, rule.Type) {
			result.Rules = append(result.Rules, rule)
		}
	}
	return result
}

// highest returns whichever value comes later in order, and want if either is not in it.
func highest[T comparable](want, have T, order ...T) T {
	if rank := slices.Index(order, want); rank >= 0 && slices.Index(order, have) > rank {
		return have
	}
	return want
}

// tighter returns the least value of a parameter that is as strict as both, or want where there is
// no such order. Nil stands for absent.
func tighter(name string, want, have any) any {
	if combine := orderOf(name); combine != nil && have != nil {
		return combine(want, have)
	}
	return want
}

// orderOf returns how to combine two values of a parameter, or nil if neither can be called stricter.
func orderOf(name string) func(want, have any) any {
	ranked := func(order ...any) func(want, have any) any {
		return func(want, have any) any { return highest(want, have, order...) }
	}
	switch name {
	case "dismiss_stale_reviews_on_push", "require_code_owner_review", "require_last_push_approval",
		"required_review_thread_resolution",
		"require_extra_approval_for_unattributed_changes", "strict_required_status_checks_policy",
		"review_on_push", "review_draft_pull_requests":
		return ranked(false, true)
	case "do_not_enforce_on_create", "update_allows_fetch_and_merge":
		return ranked(true, false)
	case "alerts_threshold":
		return ranked("none", "errors", "errors_and_warnings", "all")
	case "security_alerts_threshold":
		return ranked("none", "critical", "high_or_higher", "medium_or_higher", "all")
	case "severity":
		return ranked("errors", "warnings", "notes", "all")
	case "required_approving_review_count", "minimum_approvals", "minimum_coverage":
		return numeric(1)
	case "max_file_size", "max_file_path_length", "max_coverage_drop":
		return numeric(-1)
	case "integration_id":
		return func(want, have any) any { return cmp.Or(want, have) }
	case "required_status_checks", "required_reviewers", "required_deployment_environments", "workflows", "code_scanning_tools",
		"file_patterns", "restricted_file_paths", "restricted_file_extensions":
		return allRequirements
	case "allowed_merge_methods":
		return func(want, have any) any {
			if both := onlyInBoth(want, have); len(both) > 0 {
				return both
			}
			return want
		}
	case "dismissal_restriction":
		return fewerDismissers
	}
	return nil
}

func numeric(direction float64) func(want, have any) any {
	return func(want, have any) any {
		wanted, stated := want.(float64)
		if had, ok := have.(float64); ok && (!stated || direction*had > direction*wanted) {
			return have
		}
		return want
	}
}

// allRequirements joins two lists of requirements. An entry of have stands in for one of want that it
// tightens, and gives way to one that it loosens.
func allRequirements(want, have any) any {
	wanted, _ := want.([]any)
	had, _ := have.([]any)
	all := []any{}
	for _, h := range had {
		if slices.ContainsFunc(wanted, func(w any) bool { return tightens(h, w) }) ||
			!slices.ContainsFunc(wanted, func(w any) bool { return identity(h) == identity(w) }) {
			all = append(all, h)
		}
	}
	for _, w := range wanted {
		if !slices.ContainsFunc(had, func(h any) bool { return tightens(h, w) }) {
			all = append(all, w)
		}
	}
	return all
}

// tightens reports whether one entry of a list demands all that another does.
func tightens(have, want any) bool {
	had, isObject := have.(object)
	wanted, _ := want.(object)
	if !isObject {
		return same(have, want)
	}
	for name := range joinedKeys(had, wanted) {
		if !same(tighter(name, wanted[name], had[name]), had[name]) {
			return false
		}
	}
	return true
}

// identity tells which entries of two lists are about the same check, tool, workflow or team.
func identity(entry any) string {
	fields, ok := entry.(object)
	if !ok {
		return canonicalJSON(entry)
	}
	reviewer, _ := fields["reviewer"].(object)
	return string(control.JSON([]any{
		fields["context"], fields["tool"], fields["path"], fields["repository_id"], fields["id"], fields["type"], reviewer["id"],
	}))
}

func onlyInBoth(want, have any) []any {
	wanted, _ := want.([]any)
	had, _ := have.([]any)
	return slices.DeleteFunc(orEmpty(wanted), func(w any) bool {
		return !slices.ContainsFunc(had, func(h any) bool { return same(h, w) })
	})
}

func fewerDismissers(want, have any) any {
	wanted, _ := want.(object)
	had, _ := have.(object)
	switch {
	case had["enabled"] != true:
		return want
	case wanted["enabled"] != true:
		return have
	}
	both := maps.Clone(wanted)
	both["allowed_actors"] = onlyInBoth(wanted["allowed_actors"], had["allowed_actors"])
	return both
}

// joinedKeys returns a new object with the keys of both.
func joinedKeys(a, b object) object {
	all := object{}
	maps.Copy(all, a)
	maps.Copy(all, b)
	return all
}
