// Package variable is the control for the Actions variables of the org, of repositories and of environments.
package variable

import (
	"context"
	"net/http"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/collection"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/internal/kinds/scoped"
	"github.com/plumbline-app/plumbline/policy"
)

var api = scoped.API{Noun: "variable", PageSize: 30, Permission: func(inOrg bool, _ scoped.Scope) string {
	if inOrg {
		return "organization_actions_variables"
	}
	return "actions_variables"
}}

type kind struct{ scoped.Collection }

// Driver returns the kind.
func Driver() control.Driver { return control.Drive(kind{newCollection()}) }

// Unmanaged returns the kind that reports or deletes the variables that the policy does not declare.
func Unmanaged() control.Driver {
	c := newCollection()
	c.UnmanagedChecks = unmanagedChecks()
	return api.Unmanaged(c, func(org *policy.Org) policy.Treatment { return org.Unmanaged.Variables })
}

func newCollection() scoped.Collection {
	c := api.Collection(entries, "actions_variable")
	c.DeleteWarning, c.Write = "Workflows then read it as empty.", write
	return c
}

func entries(org *policy.Org) (all []scoped.Entry) {
	for _, stated := range org.Variables {
		all = append(all, api.Entry(stated.Placement, false, fields.Set{"value": stated.Value}))
	}
	return all
}

func (k kind) Read(ctx context.Context, clients *control.Clients, in scoped.Input) (scoped.Live, error) {
	return scoped.Read(ctx, k.Collection, clients, in)
}

func (k kind) Diff(in scoped.Input, live scoped.Live) control.Result[collection.Memory] {
	result := k.DiffResolved(in, live.Values, live.Resolve)
	result.Observed = live.Observed()
	if in.Repo == nil {
		live.Rate(&result, false)
	}
	for i, change := range result.Changes {
		// The value that is overwritten may be a newer policy's, from which a repair must not go back.
		if change.Action == plan.Update && fields.Touches(result.Changes[i:i+1], "value") {
			result.Changes[i].Risk, result.Changes[i].Tightens = plan.Removes, true
		}
	}
	return result
}

func (k kind) Apply(
	ctx context.Context, clients *control.Clients, in scoped.Input, change plan.Change,
) (control.Applied[collection.Memory, scoped.Live], error) {
	made, err := k.Collection.Apply(ctx, clients, in, change)
	return control.Applied[collection.Memory, scoped.Live]{Resource: made.Resource, Memory: made.Memory}, err
}

func write(
	ctx context.Context, clients *control.Clients, in scoped.Input, action plan.Action, before, after collection.Item,
) (scoped.Value, error) {
	return api.Write(ctx, clients.GitHub, in.Target, action, before, after, func(r scoped.Request) error {
		body := r.Changed.Only("value").With(r.Body)
		if r.Current == nil {
			return clients.GitHub.Send(ctx, http.MethodPost, r.List, body.With(fields.Set{"name": r.Name}))
		}
		return clients.GitHub.Send(ctx, http.MethodPatch, r.Address, body)
	})
}

// Weakens finds nothing, since a variable protects nothing.
func (kind) Weakens(_, _ scoped.Spec) []string { return nil }

// Import gives the repositories that have the same variable one entry.
func (k kind) Import(ctx context.Context, org *importer.Org) {
	describe := func(_ *importer.Repo, v scoped.Value) importer.Object {
		keys := v.ImportKeys()
		keys["value"] = v.Text
		return keys
	}
	k.ImportOrg(ctx, org, "variables", describe)
	k.ImportEach(ctx, org, "variables", describe)
}
