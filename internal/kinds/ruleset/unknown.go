package ruleset

import (
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/shape/rulespec"
	"github.com/plumbline-app/plumbline/policy"
)

// keepUnknown copies into want the settings of have that neither the policy nor this code knows, and
// returns their paths. GitHub adds defaults unannounced, and a write that left them out would reset them.
func keepUnknown(want *document, have document) []string {
	var paths []string
	for key, condition := range have.Conditions {
		if key != "ref_name" && !slices.Contains(rulespec.RepositoryConditions(), key) && !hasKey(want.Conditions, key) {
			want.Conditions[key] = condition
			paths = append(paths, "conditions."+key)
		}
	}
	for i, rule := range want.Rules {
		for _, had := range have.Rules {
			if had.Type != rule.Type {
				continue
			}
			if want.Rules[i].Parameters == nil {
				want.Rules[i].Parameters = object{}
			}
			paths = append(paths, keepFields(want.Rules[i].Parameters, had.Parameters, []string{rule.Type})...)
		}
	}
	slices.Sort(paths)
	return slices.Compact(paths)
}

// keepFields is keepUnknown for the object at a path, which starts with the rule's type.
func keepFields(want, have object, at []string) []string {
	var paths []string
	for key, value := range have {
		path := append(slices.Clip(at), key)
		if !hasKey(want, key) && !known(path) {
			want[key] = value
			paths = append(paths, "rules."+strings.Join(path, "."))
			continue
		}
		// An object is walked as a list of one.
		for _, wanted := range rulespec.Objects(asList(want[key])) {
			for _, had := range rulespec.Objects(asList(value)) {
				if identity(wanted) == identity(had) {
					paths = append(paths, keepFields(wanted, had, path)...)
				}
			}
		}
	}
	return paths
}

// known reports whether this code knows the parameter at a path, which starts with the rule's type.
func known(path []string) bool {
	rule, found := rulespec.Lookup(path[0])
	at := rule.Parameters
	for _, name := range path[1:] {
		if at.Item != nil {
			at = *at.Item
		}
		at, found = at.Field(name)
		if !found {
			break
		}
	}
	return found
}

func asList(value any) any {
	if fields, ok := value.(object); ok {
		return []any{fields}
	}
	return value
}

// parameter is one value of one rule's parameter.
type parameter struct {
	Rule  string `json:"rule"`
	Name  string `json:"name"`
	Value string `json:"value"`
}

// droppedFrom lists the parameters in want that have's rule of the same type lacks, and that GitHub is
// apt to drop: unknown ones, and the one of the rule update, which it may not return.
func droppedFrom(want, have document) []parameter {
	var dropped []parameter
	for _, rule := range want.Rules {
		i := slices.IndexFunc(have.Rules, func(had policy.Rule) bool { return had.Type == rule.Type })
		for _, name := range slices.Sorted(maps.Keys(rule.Parameters)) {
			value := rule.Parameters[name]
			apt := !known([]string{rule.Type, name}) || rule.Type == "update" && value == true
			if apt && i >= 0 && !hasKey(have.Rules[i].Parameters, name) {
				dropped = append(dropped, parameter{rule.Type, name, canonicalJSON(value)})
			}
		}
	}
	return dropped
}

// ignoreDropped takes out of want what GitHub has already been sent and did not keep, and says so.
// Another value in the policy is tried afresh.
func (p *planner) ignoreDropped(want *document) {
	p.v.Memory.Dropped = common(droppedFrom(*want, *p.now), p.Memory.Dropped)
	for _, dropped := range p.v.Memory.Dropped {
		for _, rule := range want.Rules {
			if rule.Type == dropped.Rule {
				delete(rule.Parameters, dropped.Name)
			}
		}
		p.report(plan.Unsupported, "GitHub dropped rules.%s.%s, so it has no effect. The rest of the ruleset is kept in line. "+
			"Remove the parameter from the policy, or correct its name.", dropped.Rule, dropped.Name)
	}
}
