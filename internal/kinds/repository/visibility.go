package repository

import (
	"context"
	"fmt"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/github"
)

const (
	private  = "private"
	internal = "internal"
	public   = "public"
)

// lessVisible reports whether fewer people can see a repository with the first visibility than with the second.
func lessVisible(first, second any) bool {
	scale := []any{private, internal, public}
	return slices.Contains(scale, first) && slices.Index(scale, first) < slices.Index(scale, second)
}

// restrict brings a repository's visibility into the allowed list, if hiding it can, and returns what it will be.
func restrict(v *diffResult, current any, allowed []any) any {
	if slices.Contains(allowed, current) {
		return current
	}
	// Private comes first because every organization has it.
	for _, target := range []any{private, internal} {
		if slices.Contains(allowed, target) && lessVisible(target, current) {
			change := fields.Rules{}.Update(visibility, fields.Set{visibility: current}, fields.Set{visibility: target})
			change.Warnings = []string{"People outside lose access, " +
				"and GitHub may drop the repository's stars, watchers, forks and Pages site. " +
				"Undo cannot reverse this."}
			change.Risk, change.Tightens, change.Irreversible = plan.Removes, true, true
			v.Changes = append(v.Changes, change)
			return target
		}
	}
	v.Findings = append(v.Findings, plan.Finding{Status: plan.Drifted, Setting: visibility, Message: fmt.Sprintf(
		"The repository is %v, and the policy allows only %v. "+
			"Plumbline never makes a repository more visible: change it on GitHub, or change the policy.",
		current, allowed)})
	return current
}

// checkHides refuses a visibility that would show the repository to more people. Hiding cannot be undone either, so
// it asks GitHub afresh whether this is still the repository that the plan saw.
func checkHides(ctx context.Context, clients *control.Clients, s input, from, to any) error {
	if !lessVisible(to, from) {
		return &control.Problem{Status: plan.Drifted, Message: fmt.Sprintf(
			"Plumbline only ever makes a repository less visible. To make this one %v, use its settings on GitHub.", to)}
	}
	live, err := fetch(github.WithoutCache(ctx), clients, s)
	if err != nil || live[visibility] == from {
		return err
	}
	return &control.Problem{Status: plan.Drifted, Passing: true, Message: fmt.Sprintf(
		"The repository became %v after this change was planned, so it was not made. "+
			"Run `plumbline plan` to see how it stands now.", live[visibility])}
}
