package ruleset

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/shape/rulespec"
	"github.com/plumbline-app/plumbline/policy"
)

// object is GitHub's JSON, kept whole so that what this code does not know passes through.
type object = map[string]any

// document is a ruleset as it is written to GitHub.
type document struct {
	Name         string        `json:"name"`
	Target       string        `json:"target"`
	Enforcement  string        `json:"enforcement"`
	Conditions   object        `json:"conditions,omitempty"`
	BypassActors []actor       `json:"bypass_actors"`
	Rules        []policy.Rule `json:"rules"`
}

const disabled = "disabled"

type actor struct {
	Type string `json:"actor_type"`
	ID   int64  `json:"actor_id,omitempty"`
	Mode string `json:"bypass_mode"`
}

// UnmarshalJSON takes the id as a number or as a string.
func (a *actor) UnmarshalJSON(data []byte) error {
	var read struct {
		Type string      `json:"actor_type"`
		ID   json.Number `json:"actor_id"`
		Mode string      `json:"bypass_mode"`
	}
	if err := json.Unmarshal(data, &read); err != nil {
		return err
	}
	id, err := cmp.Or(read.ID, "0").Int64()
	*a = actor{Type: read.Type, ID: id, Mode: read.Mode}
	return err
}

// patterns is the ref_name condition, and most of repository_name.
type patterns struct {
	Include []string `json:"include"`
	Exclude []string `json:"exclude"`
}

func (p patterns) complete() patterns { return patterns{orEmpty(p.Include), orEmpty(p.Exclude)} }

func (d document) refs() patterns { return convert[patterns](d.Conditions["ref_name"]).complete() }

func (d document) clone() document { return convert[document](d) }

// body returns the request that makes a ruleset equal to d. GitHub keeps a list that is left out
// and refuses null, so empty lists are spelt out.
func (d document) body() json.RawMessage {
	d.BypassActors, d.Rules = orEmpty(d.BypassActors), orEmpty(d.Rules)
	for i, rule := range d.Rules {
		d.Rules[i].Parameters = rulespec.WithRequired(rule.Type, rule.Parameters)
	}
	return control.JSON(d)
}

// normalize fills in GitHub's defaults and removes what GitHub ignores. Rules get their defaults only
// for comparing, since an older server may not know them.
func (d *document) normalize() {
	d.Target = cmp.Or(d.Target, rulespec.Branch)
	var rules []any
	for _, rule := range d.Rules {
		rules = append(rules, object{"type": rule.Type, "parameters": rule.Parameters})
	}
	rulespec.NumberIDs(object{"conditions": d.Conditions, "rules": rules})
	*d = d.withCoverage(d.coverage())
	if rulespec.RefPrefix(d.Target) != "" {
		d.Conditions["ref_name"] = convert[object](d.refs())
	} else {
		delete(d.Conditions, "ref_name")
	}
	for i := range d.BypassActors {
		a := &d.BypassActors[i]
		a.Mode = cmp.Or(a.Mode, "always")
		if !rulespec.ActorHasID(a.Type) {
			a.ID = 0
		}
	}
}

// rules returns a copy of each rule's parameters, with their defaults, by type. A repeated type is numbered, unless
// the repeat adds nothing: GitHub sometimes lists a rule a second time, without parameters.
func (d document) rules() map[string]object {
	grouped := map[string][]object{}
	for _, rule := range d.Rules {
		grouped[rule.Type] = append(grouped[rule.Type], rulespec.WithDefaults(rule.Type, rule.Parameters))
	}
	byType := map[string]object{}
	for ruleType, group := range grouped {
		slices.SortFunc(group, func(a, b object) int { return cmp.Compare(canonicalJSON(a), canonicalJSON(b)) })
		group = slices.CompactFunc(group, func(a, b object) bool { return canonicalJSON(a) == canonicalJSON(b) })
		if len(group) > 1 {
			bare := canonicalJSON(rulespec.WithDefaults(ruleType, nil))
			group = slices.DeleteFunc(group, func(parameters object) bool { return canonicalJSON(parameters) == bare })
		}
		byType[ruleType] = group[0]
		for i, parameters := range group[1:] {
			byType[fmt.Sprintf("%s#%d", ruleType, i+2)] = parameters
		}
	}
	return byType
}

// view returns what d means with the given rules, in the shape that a plan shows.
func (d document) view(byType map[string]object, ids directory) any {
	rules := object{}
	for key, parameters := range byType {
		ids.restoreNames(parameters)
		rules[key] = true
		if len(parameters) > 0 {
			rules[key] = parameters
		}
	}
	actors := []any{}
	for _, a := range d.BypassActors {
		actors = append(actors, fmt.Sprintf("%s (%s)", ids.describe(a), a.Mode))
	}
	view := object{"name": d.Name, "target": d.Target, "enforcement": d.Enforcement, "bypass_actors": actors}
	if len(d.Conditions) > 0 {
		view["conditions"] = d.Conditions
	}
	if len(rules) > 0 {
		view["rules"] = rules
	}
	return rulespec.Unordered(view)
}

// compare lists the differences in meaning between two rulesets.
func compare(before, after document, ids directory) []plan.Difference {
	return plan.Compare("", before.view(before.rules(), ids), after.view(after.rules(), ids))
}

// outline lists what creating d adds, without the defaults and empty lists that would bury the rest.
func (d document) outline(ids directory) []plan.Difference {
	rules := d.rules()
	for ruleType, parameters := range rules {
		defaults := rulespec.WithDefaults(ruleType, nil)
		maps.DeleteFunc(parameters, func(name string, value any) bool { return same(value, defaults[name]) })
	}
	return slices.DeleteFunc(plan.Compare("", nil, d.view(rules, ids)), func(field plan.Difference) bool {
		return same(field.After, []any{}) && !strings.HasSuffix(field.Path, ".include") && !strings.HasSuffix(field.Path, "_ids")
	})
}

// canonicalJSON is equal for values that differ only in the order of their lists.
func canonicalJSON(value any) string { return string(control.JSON(rulespec.Unordered(value))) }

func same(a, b any) bool { return canonicalJSON(a) == canonicalJSON(b) }

// convert copies plain data into another shape. What does not fit the shape is left out.
func convert[T any](value any) T {
	var converted T
	_ = json.Unmarshal(control.JSON(value), &converted)
	return converted
}

func hasKey[V any](fields map[string]V, key string) bool {
	_, ok := fields[key]
	return ok
}

func orEmpty[T any](list []T) []T { return append([]T{}, list...) }
