package collection

import (
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/policy"
)

// Level says where an entry's items are kept.
type Level string

// The levels.
const (
	InRepos Level = "" // in each selected repository
	// InOrg is for the org's own list. The entry's Repos then only says which repositories its items serve.
	InOrg Level = "org"
	// Everywhere is for an entry that looks for undeclared items in the org and in every repository.
	Everywhere Level = "everywhere"
)

// LevelOf returns the level for an entry's key `level`.
func LevelOf(stated policy.Level) Level {
	if stated == policy.LevelOrg {
		return InOrg
	}
	return InRepos
}

// selects reports whether an entry applies in a repository, or in the org if repo is nil.
func (l Level) selects(repos *policy.Selector, repo *control.Repo) (bool, error) {
	if repo == nil {
		return l != InRepos, nil
	}
	if l == InOrg {
		return false, nil
	}
	return repo.In(repos)
}

// maySelect is selects, erring towards yes.
func (l Level) maySelect(repos *policy.Selector, repo *control.Repo) bool {
	selected, err := l.selects(repos, repo)
	return selected || err != nil
}

// InForce reports whether an input's entry wants its items in the input's place.
func InForce[R any](in Input[R]) bool {
	return !in.Removed && in.Spec.Level.maySelect(in.Spec.Repos, in.Repo)
}

// HasSelection implements [control.PartlySelective].
func (Collection[I, R]) HasSelection(spec Spec[R]) bool {
	return spec.Level != InOrg || spec.Repos != nil
}

// leaveUnselected decides when an owned item is deleted from a place that the entry no longer selects.
func (d *comparison[I, R]) leaveUnselected(deletion *plan.Change) {
	switch {
	case d.in.Repo == nil:
		deletion.Order = plan.AfterRepos // The entry has moved to the repositories.
	case d.in.Spec.Level == InOrg:
		deletion.Order = plan.AfterOrg
	case !d.IsPrivilege:
		// A repository's own admins may be able to take it out of a selection.
		deletion.Hold = "The repository is no longer selected"
	}
}

// reach has a change to an item that the org already has count for every repository.
func reach(changes []plan.Change) func(control.Repo) bool {
	if slices.ContainsFunc(changes, func(change plan.Change) bool { return change.Action != plan.Create }) {
		return control.EveryRepo
	}
	return nil
}
