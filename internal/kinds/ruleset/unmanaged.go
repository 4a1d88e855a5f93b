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
	unmanaged        struct{}
	unmanagedSpec    = control.Unmanaged[string]
	unmanagedInput   = control.Input[unmanagedSpec, struct{}]
	unmanagedApplied = control.Applied[struct{}, []stored]
)

func (unmanaged) Describe() control.Descriptor {
	return control.Descriptor{Name: unmanagedID, Severity: policy.SeverityLow, Family: family}
}

func (unmanaged) Declared(org *policy.Org) []control.Declared[unmanagedSpec] {
	c := control.Declared[unmanagedSpec]{
		ID: unmanagedID, Mode: org.Mode, Spec: unmanagedSpec{Treatment: org.Unmanaged.Rulesets},
		Needs: map[string]string{"organization_administration": "write"},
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
	return []control.Declared[unmanagedSpec]{c}
}

// deletes asks the newest policy too, so that a rollout on hold does not prolong deleting.
func deletes(in unmanagedInput) bool {
	return in.Spec.Treatment == policy.UnmanagedDelete && in.Policy.Unmanaged.Rulesets == policy.UnmanagedDelete
}

func (unmanaged) Read(ctx context.Context, clients *control.Clients, in unmanagedInput) ([]stored, error) {
	if in.Removed || isArchived(in.Target) {
		return nil, nil
	}
	rulesets := apiFor(clients, in.Target)
	all, err := rulesets.list(ctx)
	if github.IsUnsupported(err) {
		return nil, nil // where the plan has no rulesets, none is in force
	}
	if err != nil {
		return nil, err
	}
	var undeclared []stored
	for _, r := range all {
		if isDeclared(in, r) || in.Repo == nil && isDeclaredRemainder(in, r, all) {
			continue
		}
		if deletes(in) {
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
		undeclared = append(undeclared, r)
	}
	return undeclared, nil
}

// isDeclared reports whether a control owns a ruleset, or the policy has its name in any mode.
func isDeclared(in unmanagedInput, r stored) bool {
	// A trial whose creation has had no answer is not known by id yet.
	return slices.Contains(in.Taken, r.resource()) || slices.Contains(in.Trials, idOf(policy.Ruleset{Name: r.Name})) ||
		slices.ContainsFunc(in.Spec.Spared, func(name string) bool { return strings.EqualFold(name, r.Name) }) ||
		slices.ContainsFunc(in.Policy.Rulesets, func(spec policy.Ruleset) bool { return strings.EqualFold(spec.Name, r.Name) })
}

// isDeclaredRemainder reports whether a ruleset is a remainder of one that is declared, whose control looks after it.
func isDeclaredRemainder(in unmanagedInput, r stored, all []stored) bool {
	of, _ := parseRemainder(r.Name)
	whole := named(all, of)
	whole.Name = of
	return of != "" && isDeclared(in, whole)
}

func (unmanaged) Diff(in unmanagedInput, undeclared []stored) control.Result[struct{}] {
	result := control.Result[struct{}]{PerRepo: in.Repo == nil && !in.Removed, Effect: effectIn(in.Target)}
	var covered []coverage
	for _, r := range undeclared {
		if !deletes(in) {
			result.Findings = append(result.Findings, plan.Finding{Status: plan.Drifted,
				Message: fmt.Sprintf("The ruleset %q is not in the policy. Declare it there, or delete it.", r.Name)})
			continue
		}
		result.Changes = append(result.Changes, deletion(r.resource(), r.document, nil, plan.Change{Part: r.Name}))
		covered = append(covered, r.coverage())
	}
	if in.Repo == nil && len(covered) > 0 {
		result.Reach = func(repo control.Repo) bool {
			return slices.ContainsFunc(covered, func(c coverage) bool { return c.mayCover(repo) })
		}
	}
	return result
}

func (unmanaged) Apply(
	ctx context.Context, clients *control.Clients, in unmanagedInput, change plan.Change,
) (unmanagedApplied, error) {
	_, err := apiFor(clients, in.Target).write(ctx, change, "")
	return unmanagedApplied{}, err
}
