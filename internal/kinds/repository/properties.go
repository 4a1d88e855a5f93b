package repository

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/policy"
)

// properties names that part of the control. Among the fields, a property is a list of its values under this key and its
// name in lower case.
const properties = "properties"

const multiSelect = "multi_select"

func propertyPath(name string) string { return properties + "." + strings.ToLower(name) }

func isProperty(path string) bool { return strings.HasPrefix(path, properties+".") }

func propertyFields(byName map[string][]string) fields.Set {
	set := fields.Set{}
	for name, values := range byName {
		set[propertyPath(name)] = anyList(values)
	}
	return set
}

// definition is what matters of a property to whoever sets it.
type definition struct {
	Name      string   `json:"property_name"`
	ValueType string   `json:"value_type"`
	Required  bool     `json:"required,omitempty"`
	Allowed   []string `json:"allowed_values,omitempty"`
}

// readDefinitions returns the definitions of the properties that the control sets, each under the property's path.
func readDefinitions(ctx context.Context, clients *control.Clients, s input) (fields.Set, error) {
	if len(s.Spec.Properties) == 0 {
		return nil, nil
	}
	all, err := github.Get[[]definition](ctx, clients.GitHub, s.Path()+"/properties/schema")
	if clients.Lacks(err) {
		return nil, &control.Problem{Status: plan.Unsupported,
			Message: "This server has no custom properties. Upgrade it, or take them out of the policy."}
	}
	byPath := fields.Set{}
	for _, d := range all {
		byPath[propertyPath(d.Name)] = d
	}
	return byPath, err
}

// settable returns the definitions of the properties that can take the control's values, and a finding for each other.
func settable(s input, live fields.Set) (byPath map[string]definition, findings []plan.Finding) {
	byPath = map[string]definition{}
	for _, name := range slices.Sorted(maps.Keys(s.Spec.Properties)) {
		d, _ := live[propertyPath(name)].(definition)
		// A version that is only planned goes by the definition that the same policy brings.
		i := slices.IndexFunc(s.Policy.Properties, func(p policy.Property) bool { return strings.EqualFold(p.Name, name) })
		if i >= 0 && !s.InForce && s.Policy.Properties[i].Mode.Writes() {
			d = definition{Name: s.Policy.Properties[i].Name, ValueType: s.Policy.Properties[i].ValueType}
		}
		if fault := d.whyRefuses(s.Spec.Properties[name]); fault != "" {
			findings = append(findings, plan.Finding{Status: plan.Drifted,
				Message: fmt.Sprintf("The property %s %s. Until then it is set on no repository.", name, fault)})
			continue
		}
		byPath[propertyPath(name)] = definition{Name: d.Name, ValueType: d.ValueType}
	}
	return byPath, findings
}

// whyRefuses says why GitHub would refuse some values, and what to do. It returns "" if it takes them.
func (d definition) whyRefuses(values []string) string {
	if d.ValueType == "true_false" {
		d.Allowed = []string{"true", "false"}
	}
	switch others := without(values, d.Allowed); {
	case d.Name == "":
		return "is not defined in this organization. Define it under `properties`"
	case len(values) == 0 && d.Required:
		return "is required, so its value cannot be taken away. Give it a value"
	case len(values) > 1 && d.ValueType != multiSelect:
		return "takes only one value. Give it one"
	case len(d.Allowed) > 0 && len(others) > 0:
		return fmt.Sprintf("does not allow the value %q. Correct the value, or allow it", others[0])
	}
	return ""
}

type propertyValue struct {
	Name string `json:"property_name"`
	// Value is a string, a list of strings, or nil.
	Value any `json:"value"`
}

func (v propertyValue) texts() []string {
	if one, isText := v.Value.(string); isText {
		return []string{one}
	}
	return texts(v.Value)
}

// hasStoredProperties is true if the repository's values are known, and no write has outdated them.
func hasStoredProperties(repo *control.Repo) bool {
	return repo.Properties != nil && len(repo.Fields) > 0
}

func readProperties(ctx context.Context, clients *control.Clients, s input) (fields.Set, error) {
	if len(s.Spec.Properties) == 0 || hasStoredProperties(s.Repo) {
		return propertyFields(s.Repo.Properties), nil
	}
	// Values are written at the organization's address, so the cache cannot tell when this answer is out of date.
	values, err := github.Get[[]propertyValue](github.WithoutCache(ctx), clients.GitHub, s.Path()+"/properties/values")
	byName := map[string][]string{}
	for _, v := range values {
		byName[v.Name] = v.texts()
	}
	return propertyFields(byName), err
}

// compareProperties takes the properties out of want, and returns one change for those that differ and can be set.
func compareProperties(s input, want, live fields.Set) []plan.Change {
	change := plan.Change{Action: plan.Update, Part: properties}
	var before, after []propertyValue
	for _, path := range slices.DeleteFunc(want.Paths(), func(path string) bool { return !isProperty(path) }) {
		d, canBeSet := s.OrgMemory.Properties[path]
		from, to := d.valueOf(live[path]), d.valueOf(want[path])
		if canBeSet && !fields.Same(from, to) {
			change.Diff = append(change.Diff, plan.Difference{Path: path, Before: from, After: to})
			before, after = append(before, propertyValue{d.Name, from}), append(after, propertyValue{d.Name, to})
		}
		delete(want, path)
	}
	if len(after) == 0 {
		return nil
	}
	change.Before = control.JSON(map[string][]propertyValue{properties: before})
	change.After = control.JSON(map[string][]propertyValue{properties: after})
	return []plan.Change{change}
}

// withoutProperties returns a change from compareProperties that leaves some properties alone.
func withoutProperties(change plan.Change, alone fields.Set) plan.Change {
	for _, body := range []*json.RawMessage{&change.Before, &change.After} {
		var sent map[string][]propertyValue
		if json.Unmarshal(*body, &sent) == nil {
			sent[properties] = slices.DeleteFunc(sent[properties], func(v propertyValue) bool { return alone.Has(propertyPath(v.Name)) })
			*body = control.JSON(sent)
		}
	}
	return change.WithoutDiff(alone.Paths()...)
}

// valueOf turns a list of values into the form that GitHub takes for the property.
func (d definition) valueOf(values any) any {
	switch list, _ := values.([]any); {
	case len(list) == 0:
		return nil
	case d.ValueType == multiSelect:
		return list
	default:
		return list[0]
	}
}

// writeProperties uses the organization's address, which also sets what a repository's own admins may not edit.
func writeProperties(ctx context.Context, clients *control.Clients, s input, body fields.Set) error {
	path := github.Path("/orgs/%s/properties/values", s.Org.Login)
	return clients.GitHub.Send(ctx, http.MethodPatch, path, body.With(fields.Set{"repository_names": []string{s.Repo.Name}}))
}
