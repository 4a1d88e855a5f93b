package property

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/policy"
)

const (
	valueType     = "value_type"
	required      = "required"
	defaultValue  = "default_value"
	allowedValues = "allowed_values"
	editableBy    = "values_editable_by"
	repoAdmins    = "org_and_repo_actors"
)

// stated returns the fields of a definition that the policy states, as GitHub takes them.
func stated(item policy.Property) fields.Set {
	want := fields.Of(item)
	delete(want, "name")
	delete(want, "mode")
	if len(item.DefaultValue) == 1 && item.ValueType != "multi_select" {
		want[defaultValue] = item.DefaultValue[0]
	} else if item.DefaultValue != nil && len(item.DefaultValue) == 0 {
		want[defaultValue] = nil
	}
	return want
}

func update(want, live fields.Set) (result diffResult) {
	rules := fields.Rules{
		Blank: fields.Set{
			required: false, defaultValue: nil, "description": "", allowedValues: []any{},
			editableBy: "org_actors", "require_explicit_values": false,
		},
		Scales: map[string]fields.Scale{
			required: fields.SaferOn(), "require_explicit_values": fields.SaferOn(), editableBy: {"org_actors", repoAdmins},
		},
	}
	changes, _ := rules.Compare("", want, live)
	if len(changes) == 0 {
		return result
	}
	if live["source_type"] == "enterprise" {
		result.Findings = fields.Report(plan.Drifted,
			"The enterprise defines this property, with another %s. Change it there, or change the policy.",
			fields.Differing(changes))
		return result
	}

	// GitHub replaces a definition whole, so what the policy does not state is sent back as it is.
	before := live.Only(append(rules.Blank.Paths(), valueType)...)
	maps.DeleteFunc(before, func(_ string, value any) bool { return value == nil })
	after := before.With(want)
	if kind, _ := after[valueType].(string); !strings.HasSuffix(kind, "_select") {
		delete(after, allowedValues)
	}
	change := changes[0]
	change.Resource, _ = live["property_name"].(string)
	change.Before, change.After = control.JSON(before), control.JSON(after)

	dropped := droppedValues(before, after)
	for _, value := range dropped {
		change.Warnings = append(change.Warnings,
			fmt.Sprintf("Takes away the value %q, and with it whatever selects repositories by it.", value))
		change.Risk = plan.Removes
	}
	result.Changes = []plan.Change{change}
	if fields.Touches(changes, valueType, required, defaultValue) {
		result.Reach = control.EveryRepo
	} else if len(dropped) > 0 {
		holders := &policy.Selector{Properties: map[string][]string{change.Resource: dropped}}
		result.Reach = func(repo control.Repo) bool { return repo.MayBeIn(holders) }
	}
	return result
}

func droppedValues(before, after fields.Set) (dropped []string) {
	had, _ := before[allowedValues].([]any)
	kept, limited := after[allowedValues].([]any)
	for _, value := range had {
		if limited && !slices.Contains(kept, value) {
			dropped = append(dropped, fmt.Sprint(value))
		}
	}
	return dropped
}
