package ruleset

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/policy"
)

const unmanagedID = "unmanaged/rulesets"

// Unmanaged returns the kind that reports or deletes the rulesets that the policy does not declare.
// It must run after [Driver], which adopts.
func Unmanaged() control.Driver { return control.Drive(unmanaged{}) }

type (
	unmanaged    struct{}
	straySpec    = control.Unmanaged[string]
	straySubject = control.Input[straySpec, struct{}]
)

func (unmanaged) Describe() control.Descriptor {
	return control.Descriptor{Name: unmanagedID, Family: family}
}

func (unmanaged) Declared(org *policy.Org) []control.Declared[straySpec] {
	c := control.Declared[straySpec]{
		ID: unmanagedID, Mode: org.Mode, Spec: straySpec{Treatment: org.Unmanaged.Rulesets}, Needs: map[string]string{"organization_administration": "write"},
	}
	switch c.Spec.Treatment {
	case policy.UnmanagedDelete:
		c.Needs["administration"] = "write"
		for _, spec := range org.Rulesets {
			c.Spec.Spared = append(c.Spec.Spared, spec.Name)
		}
	case policy.UnmanagedReport:
		c.Mode = c.Mode.AtMost(policy.Report)
	default:
		return nil
	}
	return []control.Declared[straySpec]{c}
}

// deletes asks the newest policy too, so that a rollout on hold does not prolong deleting.
func deletes(s straySubject) bool {
	return s.Spec.Treatment == policy.UnmanagedDelete && s.Policy.Unmanaged.Rulesets == policy.UnmanagedDelete
}

func (unmanaged) Read(ctx context.Context, clients *control.Clients, s straySubject) ([]stored, error) {
	if s.Removed || frozen(s.Target) {
		return nil, nil
	}
	rulesets := apiFor(clients, s.Target)
	all, err := rulesets.list(ctx)
	if github.IsUnsupported(err) {
		return nil, nil // where the plan has no rulesets, none is in force
	}
	if err != nil {
		return nil, err
	}
	var strays []stored
	for _, r := range all {
		if spokenFor(s, r) {
			continue
		}
		if deletes(s) {
			// The journal gets the whole ruleset, so that the delete can be undone.
			whole, err := rulesets.get(ctx, r.resource())
			if github.IsNotFound(err) {
				continue
			}
			if err != nil {
				return nil, err
			}
			r = *whole
		}
		strays = append(strays, r)
	}
	return strays, nil
}

// spokenFor reports whether a control owns a ruleset, or the policy has its name in any mode.
func spokenFor(s straySubject, r stored) bool {
	return slices.Contains(s.Taken, r.resource()) ||
		slices.ContainsFunc(s.Spec.Spared, func(name string) bool { return strings.EqualFold(name, r.Name) }) ||
		slices.ContainsFunc(s.Policy.Rulesets, func(spec policy.Ruleset) bool { return strings.EqualFold(spec.Name, r.Name) })
}

func (unmanaged) Diff(s straySubject, strays []stored) control.Result[struct{}] {
	v := control.Result[struct{}]{PerRepo: s.Repo == nil && !s.Removed, Effect: effectIn(s.Target)}
	var covered []coverage
	for _, r := range strays {
		if !deletes(s) {
			v.Findings = append(v.Findings, plan.Finding{Status: plan.Drifted,
				Message: fmt.Sprintf("The ruleset %q is not in the policy. Declare it there, or delete it.", r.Name)})
			continue
		}
		v.Changes = append(v.Changes, deletion(r.resource(), r.document, nil, plan.Change{Part: r.Name}))
		covered = append(covered, r.coverage())
	}
	if s.Repo == nil && len(covered) > 0 {
		v.Reach = func(repo control.Repo) bool {
			return slices.ContainsFunc(covered, func(c coverage) bool { return c.mayCover(repo) })
		}
	}
	return v
}

func (unmanaged) Apply(ctx context.Context, clients *control.Clients, s straySubject, change plan.Change) (control.Applied[struct{}, []stored], error) {
	_, err := apiFor(clients, s.Target).write(ctx, change, "")
	return control.Applied[struct{}, []stored]{}, err
}
