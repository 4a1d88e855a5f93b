package reconcile

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/gate"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/rollout"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

// waiting returns the [plan.Order] of the changes that must wait for the control's work elsewhere, or "" if none must.
func (r *controlPass) waiting(ctx context.Context, ev *planner.Evaluation, result control.RawResult) (plan.Order, error) {
	if ev.Repo != nil {
		return r.waitingInRepo(ctx, ev, result)
	}
	if !slices.ContainsFunc(result.Changes, func(c plan.Change) bool { return c.Order == plan.AfterRepos }) {
		return "", nil
	}
	s := ev.Planner.Store
	underWay, queueErr := s.IsQueued(ctx, work.Rollout(ev.Org.ID, r.pass.target.family).WorkKey)
	lag, err := s.ReposLag(ctx, ev.Org.ID, r.Control)
	// If this pass has changed the org state that repositories depend on, a rollout is due but not yet enqueued.
	due := r.Saved.Version != r.Version || string(r.Saved.Memory) != string(r.Memory) || r.Saved.PerRepo != result.PerRepo
	if result.PerRepo && (due || underWay || !ev.Org.Listed) || lag {
		return plan.AfterRepos, errors.Join(queueErr, err)
	}
	return "", errors.Join(queueErr, err)
}

func (r *controlPass) waitingInRepo(ctx context.Context, ev *planner.Evaluation, result control.RawResult) (plan.Order, error) {
	inOrg := ev.OrgAssessment(ev.Control, ev.Version)
	if !inOrg.Settled {
		return plan.AfterOrg, nil
	}
	if !inOrg.UsesRepos || !slices.ContainsFunc(result.Changes, func(c plan.Change) bool { return c.Order == plan.AfterOrg }) {
		return "", nil
	}
	// The org's list of repositories may be about to gain this one.
	due, err := ev.Planner.Store.IsQueued(ctx, work.Check(ev.Org.ID, 0, r.pass.target.family, "").WorkKey)
	if due {
		r.pass.add(followUp{againAt: time.Now().Add(time.Second)})
		return plan.AfterOrg, err
	}
	return "", err
}

// awaitSuccessors keeps enforcing a removed control, instead of deleting it, until its successors are compliant in this place.
func (r *controlPass) awaitSuccessors(ctx context.Context, ev *planner.Evaluation) error {
	ps := r.pass
	if !ev.Input.Removed || ev.Input.Resource == "" && ev.Input.Unconfirmed == nil {
		return nil
	}
	if r.awaitsRestoring != "" {
		ev.Input.Removed, ev.Input.Superseded, ev.Input.Awaits = false, true, r.awaitsRestoring
		return nil
	}
	// Use the run's current controls, since a successor may have been accepted earlier in this pass.
	for _, c := range ps.run.Controls() {
		if !rollout.Succeeds(c, ev.Control) {
			continue
		}
		compliant, err := ps.isCompliant(ctx, c, ps.owns(ev.Control))
		if !compliant || err != nil {
			ev.Input.Removed, ev.Input.Superseded, ev.Input.Awaits = false, true, c.ID
			return err
		}
		inOrg := ps.OrgStates[c.ID]
		ev.HasSuccessorsInRepos = ev.HasSuccessorsInRepos || inOrg.PerRepo || inOrg.UsesRepos
	}
	return nil
}

// restoresFirst returns the control, if any, by which a rollback has yet to restore what was deleted in favour of another, such
// as classic rules for a ruleset.
func (ps *pass) restoresFirst(ctx context.Context, waiter store.Control) (string, error) {
	kinds := ps.run.kinds
	if waiter.TakenBack == nil || !kinds.Of(waiter.ID).Deletes {
		return "", nil
	}
	for _, c := range ps.run.Controls() {
		if kinds.Family(c.Kind) != kinds.Family(waiter.Kind) || kinds.Of(c.ID).Deletes {
			continue
		}
		if restores, err := ps.AwaitsRestoring(ctx, c); restores || err != nil {
			ps.awaitsRestoring = true
			return c.ID, err
		}
	}
	return "", nil
}

// isCompliant reports whether the pass's place matches a control's newest version. For the org, that includes its
// repositories. skipped says that this pass has not reconciled the control.
func (ps *pass) isCompliant(ctx context.Context, c store.Control, skipped bool) (bool, error) {
	version, inOrg, here := c.Latest().Digest, ps.OrgStates[c.ID], ps.States[c.ID]
	switch {
	case c.Candidate != nil || inOrg.Version != version || inOrg.Unread || !inOrg.Settled:
		return false, nil
	case !inOrg.PerRepo:
		return true, nil
	case ps.Repo != nil:
		// A repository that the control does not concern has no state.
		status := here.Plan.Status()
		isCurrent := here.Version == version || here.Version == "" && !skipped
		return isCurrent && (status.IsSettled() || status == plan.Waived && here.Resource != ""), nil
	}
	underWay, queueErr := ps.run.Store.IsQueued(ctx, work.Rollout(ps.Org.ID, ps.target.family).WorkKey)
	lag, err := ps.run.Store.ReposLag(ctx, ps.Org.ID, c.ID)
	return ps.Org.Listed && !ps.Org.Selected && !underWay && !lag, errors.Join(queueErr, err)
}

// findNewer returns what the gate must know about any newer version of the control before it allows a repair.
func (r *controlPass) findNewer(
	ctx context.Context, ev *planner.Evaluation, result control.RawResult,
) (gate.NewerVersion, error) {
	risky := slices.ContainsFunc(result.Changes, func(c plan.Change) bool { return c.Risk != plan.Neutral && !c.Lifts })
	if risky {
		waits, err := r.pass.run.awaitsPolicy(ctx, ev.Org.ID, ev.Version.Delegated)
		if waits || err != nil {
			return gate.NewerVersion{Match: store.MatchUnknown}, err
		}
	}
	if r.stored.Candidate == nil || r.pass.owns(r.stored) && !risky {
		return gate.NewerVersion{}, nil
	}
	if r.pass.owns(r.stored) {
		// A pass that targets one resource has skipped the candidate. A risky repair needs its plan, so make that now.
		if _, err := r.dryRunCandidate(ctx); err != nil {
			return gate.NewerVersion{}, err
		}
	}
	return ev.NewerVersion(r.stored, r.Candidate), nil
}
