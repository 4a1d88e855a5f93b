package reconcile

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/rollout"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

// This file keeps the order between the setters, which set topics and properties, and the controls that select by those.
// Repairs never wait for a setter. What does wait is checked again when the setters' rollout ends.

// settersRecheck is how soon a rollout that waits for the setters asks the store again.
const settersRecheck = 200 * time.Millisecond

// areRollingOut reports whether the accepted version of any of some setters has yet to reach all repositories.
func (run *orgRun) areRollingOut(ctx context.Context, setters []store.Control) (bool, error) {
	org := run.Org()
	if len(setters) == 0 || org.ListFailure != "" {
		return false, nil
	}
	// The states are read first, since a version's state and its rollout are stored together.
	states, err := run.Planner.StatesAt(ctx, run.id, 0)
	if err != nil {
		return false, err
	}
	isDue := func(c store.Control) bool {
		inOrg := states[c.ID]
		return c.Accepted != nil && !inOrg.Unread && (inOrg.Version != c.Accepted.Digest || !org.Listed)
	}
	if slices.ContainsFunc(setters, isDue) {
		return true, nil
	}
	return run.Store.IsQueued(ctx, work.Rollout(run.id, run.kinds.Family(setters[0].Kind)).WorkKey)
}

// awaitsValues reports whether values are being set by which the accepted version of one of some controls selects.
func (run *orgRun) awaitsValues(ctx context.Context, controls ...store.Control) (bool, error) {
	if !run.current.Load().HasSetters {
		return false, nil
	}
	var setters []store.Control
	for _, c := range controls {
		// Within one family the order of the controls sees to it.
		inFamily := func(setter store.Control) bool { return run.kinds.Family(setter.Kind) == run.kinds.Family(c.Kind) }
		setters = append(setters, slices.DeleteFunc(run.Planner.SettersFor(c, c.Accepted, run.Controls()), inFamily)...)
	}
	return run.areRollingOut(ctx, setters)
}

// deferToSetters keeps a candidate undecided until the values by which it selects are set, and reports whether it did.
// Otherwise a control that moves from names to a new property would for a while select nothing.
func (ps *pass) deferToSetters(ctx context.Context, c store.Control) (deferred bool, err error) {
	setters := ps.SettersAwaited(c, ps.run.Controls())
	underWay, err := ps.run.areRollingOut(ctx, setters)
	if err != nil {
		return false, err
	}
	var hold string
	for _, setter := range setters {
		isStuck := setter.Hold != "" || setter.Candidate != nil && setter.Unreadable
		if setter.Candidate == nil && !underWay {
			lags, err := ps.run.Store.ReposLag(ctx, ps.Org.ID, setter.ID)
			if err != nil {
				return false, err
			}
			inOrg := ps.OrgStates[setter.ID]
			isStuck = lags || !inOrg.Plan.Status().IsSettled()
		}
		if isStuck && hold == "" {
			hold = planner.HoldForValues(setter)
		}
		deferred = deferred || underWay || isStuck || setter.Candidate != nil
	}
	if !deferred {
		return false, nil
	}
	// It cannot be measured yet, and must not keep the other candidates that take access away from being decided.
	err = ps.run.editCandidate(ctx, c, func(c *store.Control) { c.Hold, c.Unreadable = cmp.Or(hold, c.Hold), true })
	if err == nil && rollout.IsUnmeasured(c) {
		err = ps.run.recheckRemovals(ctx)
	}
	return true, err
}

// mayChangeAccess reports whether a control can give or take access, as a setter does through the controls that select by it.
func (run *orgRun) mayChangeAccess(c store.Control) bool {
	return run.kinds.Of(c.ID).ChangesAccess || run.Planner.IsSetter(c)
}

// setsValues reports whether the org has a setter in a family.
func (run *orgRun) setsValues(family string) bool {
	return run.current.Load().HasSetters && slices.ContainsFunc(run.Controls(), func(c store.Control) bool {
		return run.kinds.Family(c.Kind) == family && run.Planner.IsSetter(c)
	})
}

// rereadIfAssigned stores the repository as a change to its topics or properties has left it, and goes on with that.
func (ps *pass) rereadIfAssigned(ctx context.Context, ev *planner.Evaluation, change plan.Change) error {
	assigner, assigns := control.As[control.Assigner](ev.Kind)
	if assigns {
		_, assigns = assigner.After(*ps.Repo, change)
	}
	if !assigns {
		return nil
	}
	repo, err := ps.Reader.ReadRepo(github.WithFreshSince(ctx, time.Now()), ps.Repo.ID, ps.Repo.Name)
	if repo == nil || err != nil {
		return err
	}
	ev.SetRepo(repo)
	ps.reread = repo
	_, err = ps.run.putRepos(ctx, *repo)
	return err
}
