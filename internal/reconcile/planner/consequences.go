package planner

import (
	"context"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/store"
)

// consequence is a version of a control that a repository enters or leaves when its topics or properties change.
type consequence struct {
	control store.Control
	version *store.Version
	enters  bool
}

// consequences returns what follows from some of a setter's changes, and the repository as they leave it.
func (ev *Evaluation) consequences(changes ...plan.Change) (all []consequence, after control.Repo) {
	assigner, assigns := control.As[control.Assigner](ev.Kind)
	if !assigns || ev.Repo == nil || ev.setters == nil {
		return nil, after
	}
	after, assigns = *ev.Input.Repo, false
	for _, change := range changes {
		changed, isAssignment := assigner.After(after, change)
		after, assigns = changed, assigns || isAssignment
	}
	if !assigns {
		return nil, after
	}
	before := ev.assigned(*ev.Input.Repo, ev.Control.ID)
	after = ev.assigned(after, ev.Control.ID)
	for _, c := range ev.Controls {
		// The accepted version counts too, since it stays in force until the values are set.
		for _, version := range []*store.Version{c.Candidate, c.Accepted} {
			if len(ev.Planner.valueSelectors(c, version)) == 0 || !c.Latest().Mode.Writes() {
				continue
			}
			kind := ev.Planner.Kinds.Kind(c.Kind)
			was, _ := kind.Covers(version.Spec, before)
			is, _ := kind.Covers(version.Spec, after)
			if was != is {
				all = append(all, consequence{c, version, is})
			}
		}
	}
	return all, after
}

// describeConsequences has each of a setter's changes say which controls the repository enters and leaves by it. One that
// takes it out of a control takes protection away, and so is made only on fresh facts.
func (ev *Evaluation) describeConsequences(changes []plan.Change) {
	for i := range changes {
		change := &changes[i]
		all, _ := ev.consequences(*change)
		ids := map[bool][]string{}
		for _, next := range all {
			ids[next.enters] = append(ids[next.enters], next.control.ID)
		}
		if left := slices.Compact(ids[false]); len(left) > 0 {
			change.Warnings = append(change.Warnings, "Takes the repository out of "+prose.List(left, 10)+".")
			change.Risk = plan.Removes
		}
		if entered := slices.Compact(ids[true]); len(entered) > 0 {
			change.Warnings = append(change.Warnings, "Brings the repository under "+prose.List(entered, 10)+".")
			change.Tightens = true
		}
	}
}

// addConsequences adds to a setter's impact on a repository what the other controls would do there with the new values.
func (ev *Evaluation) addConsequences(ctx context.Context, impact *store.Impact, changes []plan.Change) error {
	all, after := ev.consequences(changes...)
	for _, next := range all {
		if next.enters && ev.Version.OrgWasManaged {
			impact.Added = 1
		}
		caused, err := ev.impactOf(ctx, next, after)
		if MustWait(err) {
			return err
		}
		uncounted := err != nil && ev.Planner.Kinds.Of(next.control.ID).ChangesAccess
		impact.Losing = append(impact.Losing, caused.Losing...)
		impact.LosingUncounted = impact.LosingUncounted || caused.LosingUncounted || uncounted
		impact.Creates, impact.Deletes = impact.Creates || caused.Creates, impact.Deletes || caused.Deletes
		impact.Grants, impact.Revokes = impact.Grants || caused.Grants, impact.Revokes || caused.Revokes
		impact.Adopts, impact.Subjects = impact.Adopts || caused.Adopts, impact.Subjects || caused.Subjects
	}
	return nil
}

// impactOf plans another control in the repository as it will be.
func (ev *Evaluation) impactOf(ctx context.Context, next consequence, repo control.Repo) (store.Impact, error) {
	other, err := ev.NewEvaluation(ctx, next.control, next.version)
	if other == nil {
		return store.Impact{}, err
	}
	other.Input.Repo = &repo
	result, err := other.Compare(ctx)
	if err != nil {
		return store.Impact{}, err
	}
	return other.impact(ctx, result)
}
