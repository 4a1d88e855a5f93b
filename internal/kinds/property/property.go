// Package property is the control for the definitions of an organization's custom properties.
package property

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/shape/settingspec"
	"github.com/plumbline-app/plumbline/policy"
)

type (
	spec struct {
		Name string `json:"name"`
		// Definition is nil for a property that the policy selects by, but does not define.
		Definition fields.Set `json:"definition,omitempty"`
	}
	input      = control.Input[spec, struct{}]
	diffResult = control.Result[struct{}]
	applied    = control.Applied[struct{}, fields.Set]
	kind       struct{}
)

// Driver returns the kind.
func Driver() control.Driver { return control.Drive(kind{}) }

func (kind) Declared(org *policy.Org) (all []control.Declared[spec]) {
	declare := func(name string, mode policy.Mode, definition fields.Set) {
		all = append(all, control.Declared[spec]{
			ID: "property/" + name, Mode: mode, Spec: spec{name, definition},
			Needs: map[string]string{"organization_custom_properties": control.Access(mode, "admin")},
		})
	}
	for _, item := range org.Properties {
		declare(item.Name, item.Mode, stated(item))
	}
	for _, use := range uses(org) {
		if !slices.ContainsFunc(all, func(d control.Declared[spec]) bool { return strings.EqualFold(d.Spec.Name, use.property) }) {
			declare(use.property, policy.Report, nil)
		}
	}
	return all
}

// Read returns nil if the property is not defined. All of an organization's properties share one request.
func (kind) Read(ctx context.Context, clients *control.Clients, in input) (fields.Set, error) {
	defined, err := github.Get[[]fields.Set](ctx, clients.GitHub, github.Path("/orgs/%s/properties/schema", in.Org.Login))
	if clients.Lacks(err) {
		return nil, &control.Problem{Status: plan.Unsupported,
			Message: "This server has no custom properties. Upgrade it, or take them out of the policy."}
	}
	for _, live := range defined {
		if name, _ := live["property_name"].(string); strings.EqualFold(name, in.Spec.Name) {
			return live, nil
		}
	}
	return nil, err
}

func (kind) Diff(in input, live fields.Set) (result diffResult) {
	want, users := in.Spec.Definition, selectingBy(in.Policy, in.Spec.Name)
	switch {
	case want == nil && live == nil:
		result.Findings = fields.Report(plan.OK,
			"No repository has this property, by which %s selects: it is not defined. Define it under `properties`.", users)
	case want == nil:
	case live == nil:
		result.Changes = []plan.Change{{
			Action: plan.Create, Resource: in.Spec.Name, After: control.JSON(want), Diff: plan.Compare("", nil, map[string]any(want)),
		}}
		if want[defaultValue] != nil {
			// Every repository gets the value, and with it whatever selects by that.
			result.Effect = func(plan.Change) control.Effect {
				return control.Effect{Reaches: control.EveryRepo, Gains: control.EveryRepo}
			}
		}
	default:
		result = update(want, live)
	}
	refusals := settingspec.Property(live.With(want))
	if len(result.Changes) > 0 && len(refusals) > 0 {
		result = diffResult{Findings: fields.Refused(refusals...)}
	}
	if live.With(want)[editableBy] == repoAdmins {
		result.Findings = append(result.Findings,
			fields.Report(plan.OK, "A repository's own admins can edit this property, and so take "+
				"their repository out of %s. Set `values_editable_by: org_actors` on it under `properties`.", users)...)
	}
	return result
}

func (kind) Apply(ctx context.Context, clients *control.Clients, in input, change plan.Change) (applied, error) {
	address := github.Path("/orgs/%s/properties/schema/%s", in.Org.Login, change.Resource)
	if change.Action == plan.Delete {
		if err := checkUnused(ctx, clients, in); err != nil {
			return applied{}, err
		}
		return applied{}, clients.GitHub.Send(ctx, http.MethodDelete, address, nil)
	}
	live, err := github.Do[fields.Set](ctx, clients.GitHub, http.MethodPut, address, change.After)
	if reason, refused := fields.Refusal(err); refused {
		err = &control.Problem{Status: plan.Drifted, Message: fmt.Sprintf(
			"GitHub refused the definition: %s. Change the policy, or the repositories' values that stand in its way.", reason)}
	}
	return applied{Live: &live, Relist: fields.Touches([]plan.Change{change}, required, defaultValue)}, err
}

// Unstated implements [control.Restorer]. GitHub replaces a definition whole, so the stated fields get the policy's values.
func (kind) Unstated(in input, update plan.Change) plan.Change {
	if body, err := fields.Body(update); err == nil {
		update.After = control.JSON(body.With(in.Spec.Definition))
	}
	return update.WithoutDiff(in.Spec.Definition.Paths()...)
}

// checkUnused guards the undo of a creation, since deleting a definition also deletes its values for good.
func checkUnused(ctx context.Context, clients *control.Clients, in input) error {
	if in.Org.Selected {
		return &control.Problem{Status: plan.Drifted, Message: "Deleting this property would erase its values " +
			"on repositories that the App cannot see. Delete it on GitHub if that is meant."}
	}
	type value struct {
		Name  string `json:"property_name"`
		Value any    `json:"value"`
	}
	type repository struct {
		Name   string  `json:"repository_name"`
		Values []value `json:"properties"`
	}
	repos, err := github.List[repository](ctx, clients.GitHub, github.Path("/orgs/%s/properties/values", in.Org.Login))
	for _, repo := range repos {
		if slices.ContainsFunc(repo.Values, func(has value) bool {
			return strings.EqualFold(has.Name, in.Spec.Name) && has.Value != nil &&
				!fields.Same(has.Value, in.Spec.Definition[defaultValue])
		}) {
			return &control.Problem{Status: plan.Drifted, Message: fmt.Sprintf(
				"Deleting this property would erase its value on %s, and on any other repository that has one. "+
					"Delete it on GitHub if that is meant.", repo.Name)}
		}
	}
	return err
}
