package property

import (
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/policy"
)

// use is one control's dependence on one property.
type use struct{ control, property string }

// uses lists the properties by which the controls that are not off select repositories.
func uses(org *policy.Org) (all []use) {
	add := func(id string, mode policy.Mode, selector *policy.Selector) {
		if mode == policy.Off || selector == nil {
			return
		}
		included, excluded := maps.Keys(selector.Properties), maps.Keys(selector.ExcludeProperties)
		for _, name := range slices.Concat(slices.Sorted(included), slices.Sorted(excluded)) {
			all = append(all, use{id, name})
		}
	}
	for _, item := range org.Rulesets {
		add("ruleset/"+item.Name, item.Mode, item.Repos)
		add("ruleset/"+item.Name, item.Mode, conditionSelector(item))
	}
	for _, selection := range org.Selections {
		add(selection.Control, selection.Mode, selection.Repos)
	}
	return all
}

// conditionSelector names the custom properties in a ruleset's own repository condition.
func conditionSelector(ruleset policy.Ruleset) *policy.Selector {
	conditions, names := fields.Of(ruleset.Conditions), map[string][]string{}
	for _, path := range []string{"repository_property.include", "repository_property.exclude"} {
		entries, _ := conditions[path].([]any)
		for _, entry := range entries {
			condition, _ := entry.(map[string]any)
			if name, ok := condition["name"].(string); ok && condition["source"] != "system" {
				names[name] = nil
			}
		}
	}
	return &policy.Selector{Properties: names}
}

// selectingBy lists the controls that depend on a property.
func selectingBy(org *policy.Org, property string) (ids []string) {
	for _, use := range uses(org) {
		if strings.EqualFold(use.property, property) && !slices.Contains(ids, use.control) {
			ids = append(ids, use.control)
		}
	}
	return ids
}
