package registry

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/policy"
)

const unmanagedID = "unmanaged/registries"

// Unmanaged returns the kind that reports or deletes the registries that the policy does not declare.
func Unmanaged() control.Driver {
	return control.Drive[unmanagedSpec, struct{}, []registry](unmanaged{})
}

type unmanaged struct{}

type (
	unmanagedSpec    = control.Unmanaged[config]
	unmanagedInput   = control.Input[unmanagedSpec, struct{}]
	unmanagedApplied = control.Applied[struct{}, []registry]
)

func (unmanaged) Describe() control.Descriptor {
	return control.Descriptor{Name: unmanagedID, Severity: policy.SeverityMedium, Family: family, NoUndo: noUndo}
}

func (unmanaged) Declared(org *policy.Org) []control.Declared[unmanagedSpec] {
	spec, mode := unmanagedSpec{Treatment: org.Unmanaged.Registries}, org.Mode
	switch spec.Treatment {
	case policy.UnmanagedDelete:
		for _, r := range org.Registries {
			spec.Spared = append(spec.Spared, config{Type: r.RegistryType, URL: r.URL})
		}
	case policy.UnmanagedReport:
		mode = mode.AtMost(policy.Report)
	default:
		return nil
	}
	return []control.Declared[unmanagedSpec]{{ID: unmanagedID, Mode: mode, Spec: spec, Needs: needs(mode)}}
}

func (unmanaged) Read(ctx context.Context, clients *control.Clients, in unmanagedInput) ([]registry, error) {
	return list(ctx, clients, in.Org)
}

func (unmanaged) Diff(in unmanagedInput, listed []registry) control.Result[struct{}] {
	var result control.Result[struct{}]
	found := undeclared(in.Target, listed)
	if in.Superseded {
		found = slices.DeleteFunc(found, func(r registry) bool {
			return slices.ContainsFunc(in.Spec.Spared, func(c config) bool { return r.sameAddress(c) || r.hidesAddress(c) })
		})
	}
	for _, r := range found {
		if in.Spec.Treatment != policy.UnmanagedDelete {
			result.Findings = append(result.Findings, plan.Finding{Status: plan.Drifted, Message: fmt.Sprintf(
				"The registry %s (%s, %s) is not in the policy. Declare it or delete it.", r.Name, r.Type, cmp.Or(r.URL, "URL not shown"))})
			continue
		}
		change := deletion(r)
		change.Part = r.Name
		change.Warnings = []string{"Plumbline did not make this registry, and cannot bring it back."}
		result.Changes = append(result.Changes, change)
	}
	if result.Changes != nil {
		result.Reach = func(repo control.Repo) bool {
			return slices.ContainsFunc(found, func(r registry) bool { return request{config: r.config}.reaches(repo) })
		}
	}
	return result
}

// undeclared returns the registries that no control owns or could adopt. Even a control that is off,
// only reports or lacks its secret keeps its registry from being one.
func undeclared(at control.Target, listed []registry) []registry {
	taken := func(r registry) bool { return slices.Contains(at.Taken, r.Name) }
	rest := slices.DeleteFunc(slices.Clone(listed), taken)
	for _, spec := range at.Policy.Registries {
		want := configOf(spec)
		hasItsOwn := spec.Mode.Writes() && slices.ContainsFunc(listed, func(r registry) bool { return taken(r) && r.sameAddress(want) })
		if !hasItsOwn {
			rest = slices.DeleteFunc(rest, func(r registry) bool { return r.sameAddress(want) || r.hidesAddress(want) })
		}
	}
	return rest
}

func (unmanaged) Apply(
	ctx context.Context, clients *control.Clients, in unmanagedInput, change plan.Change,
) (unmanagedApplied, error) {
	return unmanagedApplied{}, remove(ctx, clients, in.Org, change.Resource)
}
