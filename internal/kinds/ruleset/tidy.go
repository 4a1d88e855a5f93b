package ruleset

import (
	"cmp"
	"slices"

	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/internal/shape/rulespec"
	"github.com/plumbline-app/plumbline/policy"
)

// Tidy returns a conformed ruleset as a person would write it. Rulesets that mean the same come out equal.
func Tidy(keys object) object {
	ruleset, _ := rulespec.Unordered(keys).(object)
	for _, actor := range rulespec.Objects(ruleset["bypass_actors"]) {
		tidyActor(actor)
	}
	if conditions, ok := ruleset["conditions"].(object); ok {
		if selector, ok := takeSelector(conditions); ok && len(selector) > 0 {
			ruleset["repos"] = selector
		}
		if target, stated := ruleset["target"].(string); stated && rulespec.RefPrefix(target) == "" {
			delete(conditions, "ref_name")
		}
	}
	ruleset, _ = rulespec.Unordered(importer.WithoutDefaults("rulesets", ruleset)).(object)
	rules, _ := ruleset["rules"].([]any)
	slices.SortStableFunc(rules, func(a, b any) int { return cmp.Compare(ruleRank(a), ruleRank(b)) })
	return ruleset
}

func tidyActor(actor object) {
	actorType, _ := actor["actor_type"].(string)
	if !rulespec.ActorHasID(actorType) {
		delete(actor, "actor_id")
	}
	for role, id := range rulespec.Roles() {
		if actorType == "RepositoryRole" && actor["actor_id"] == float64(id) {
			delete(actor, "actor_type")
			delete(actor, "actor_id")
			actor["role"] = role
		}
	}
}

// ruleRank puts the rules without parameters first, and each half in the order of the reference.
func ruleRank(value any) int {
	rule, _ := value.(object)
	all := rulespec.Rules()
	rank := slices.IndexFunc(all, func(known rulespec.Rule) bool { return known.Type == rule["type"] })
	if rank < 0 {
		rank = len(all)
	}
	if rule["parameters"] != nil {
		rank += len(all) + 1
	}
	return rank
}

// takeSelector trades a repository condition for the selector that Plumbline turns into that very condition, if there is one.
func takeSelector(conditions object) (selector object, ok bool) {
	if names, has := conditions["repository_name"].(object); has {
		if names["protected"] == false {
			delete(names, "protected")
		}
		selector, ok = selectorByName(names)
		if ok {
			delete(conditions, "repository_name")
		}
	} else {
		properties, has := conditions["repository_property"].(object)
		if has {
			selector, ok = selectorByProperty(properties)
			if ok {
				delete(conditions, "repository_property")
			}
		}
	}
	return selector, ok
}

func selectorByName(condition object) (object, bool) {
	special := func(pattern any) bool { text, _ := pattern.(string); return !importer.IsGlob(text) }
	selector := object{}
	if include, stated := condition["include"].([]any); stated && importer.Identity(include) != `["~ALL"]` {
		if len(include) == 0 || slices.Contains(include, "*") || slices.ContainsFunc(include, special) {
			return nil, false
		}
		selector["include"] = include
	}
	exclude, _ := condition["exclude"].([]any)
	if len(exclude) > 0 {
		selector["exclude"] = exclude
	}
	return selector, condition["protected"] == nil && !slices.ContainsFunc(exclude, special)
}

func selectorByProperty(condition object) (object, bool) {
	selector := object{}
	for list, key := range map[string]string{"include": "properties", "exclude": "exclude_properties"} {
		values := object{}
		for _, entry := range rulespec.Objects(condition[list]) {
			name, _ := entry["name"].(string)
			listed, _ := entry["property_values"].([]any)
			if entry["source"] == "system" || values[name] != nil || len(listed) == 0 {
				return nil, false
			}
			values[name], selector[key] = listed, values
		}
	}
	// A condition may have names and values that a selector may not, such as an empty one.
	conformed, _ := policy.Conform("rulesets", object{"name": "any", "rules": []any{}, "repos": selector})
	return selector, selector["properties"] != nil && conformed != nil
}
