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
	return control.Drive[straySpec, struct{}, []registry](unmanaged{})
}

type unmanaged struct{}

type (
	straySpec    = control.Unmanaged[config]
	straySubject = control.Input[straySpec, struct{}]
	strayOutcome = control.Applied[struct{}, []registry]
)

func (unmanaged) Describe() control.Descriptor {
	return control.Descriptor{Name: unmanagedID, Family: family, NoUndo: noUndo}
}

func (unmanaged) Declared(org *policy.Org) []control.Declared[straySpec] {
	spec, mode := straySpec{Treatment: org.Unmanaged.Registries}, org.Mode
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
	return []control.Declared[straySpec]{{ID: unmanagedID, Mode: mode, Spec: spec, Needs: needs(mode)}}
}

func (unmanaged) Read(ctx context.Context, clients *control.Clients, s straySubject) ([]registry, error) {
	return list(ctx, clients, s.Org)
}

func (unmanaged) Diff(s straySubject, listed []registry) control.Result[struct{}] {
	var v control.Result[struct{}]
	found := strays(s.Target, listed)
	if s.Superseded {
		found = slices.DeleteFunc(found, func(r registry) bool {
			return slices.ContainsFunc(s.Spec.Spared, func(c config) bool { return r.sameAddress(c) || r.hidesAddress(c) })
		})
	}
	for _, r := range found {
		if s.Spec.Treatment != policy.UnmanagedDelete {
			v.Findings = append(v.Findings, plan.Finding{Status: plan.Drifted, Message: fmt.Sprintf(
				"The registry %s (%s, %s) is not in the policy. Declare it or delete it.", r.Name, r.Type, cmp.Or(r.URL, "URL not shown"))})
			continue
		}
		change := deletion(r)
		change.Part = r.Name
		change.Warnings = []string{"Plumbline did not make this registry, and cannot bring it back."}
		v.Changes = append(v.Changes, change)
	}
	if v.Changes != nil {
		v.Reach = func(repo control.Repo) bool {
			return slices.ContainsFunc(found, func(r registry) bool { return request{config: r.config}.reaches(repo) })
		}
	}
	return v
}

// strays returns the registries that no control owns or could adopt. Even a control that is off,
// only reports or lacks its secret keeps its registry from being one.
func strays(at control.Target, listed []registry) []registry {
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

func (unmanaged) Apply(ctx context.Context, clients *control.Clients, s straySubject, change plan.Change) (strayOutcome, error) {
	return strayOutcome{}, remove(ctx, clients, s.Org, change.Resource)
}
