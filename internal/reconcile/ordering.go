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

// waiting returns the order that has to wait for the rest of the control, if any does.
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
	// A rollout has yet to start if this look has changed what repositories go by.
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

// awaitSuccessors turns a removal into upkeep while a successor is not in line in its place.
func (ps *pass) awaitSuccessors(ctx context.Context, ev *planner.Evaluation) error {
	if !ev.Input.Removed || ev.Input.Resource == "" && ev.Input.Unconfirmed == nil {
		return nil
	}
	// A successor may have been accepted in this very look.
	for _, c := range ps.run.Controls() {
		if !rollout.Succeeds(c, ev.Control) {
			continue
		}
		if inLine, err := ps.isInLine(ctx, c, ps.owns(ev.Control)); !inLine || err != nil {
			ev.Input.Removed, ev.Input.Superseded, ev.Input.Awaits = false, true, c.ID
			return err
		}
		inOrg := ps.OrgStates[c.ID]
		ev.HasSuccessorsInRepos = ev.HasSuccessorsInRepos || inOrg.PerRepo || inOrg.UsesRepos
	}
	return nil
}

// isInLine reports whether a control's newest version is in force in the look's place. The org's place includes its
// repositories. skipped says that this look has passed the control over.
func (ps *pass) isInLine(ctx context.Context, c store.Control, skipped bool) (bool, error) {
	version, inOrg, here := c.Latest().Digest, ps.OrgStates[c.ID], ps.States[c.ID]
	switch {
	case c.Candidate != nil || inOrg.Version != version || inOrg.Unread || !inOrg.Settled:
		return false, nil
	case !inOrg.PerRepo:
		return true, nil
	case ps.Repo != nil:
		// A repository that the control does not concern has no state.
		status := here.Plan.Status()
		return (here.Version == version || here.Version == "" && !skipped) && (status == plan.OK || status == plan.Waived && here.Resource != ""), nil
	}
	underWay, queueErr := ps.run.Store.IsQueued(ctx, work.Rollout(ps.Org.ID, ps.target.family).WorkKey)
	lag, err := ps.run.Store.ReposLag(ctx, ps.Org.ID, c.ID)
	return ps.Org.Listed && !ps.Org.Selected && !underWay && !lag, errors.Join(queueErr, err)
}

// findNewer tells the gate what a repair must know of any newer version.
func (r *controlPass) findNewer(ctx context.Context, ev *planner.Evaluation, result control.RawResult) (gate.NewerVersion, error) {
	risky := slices.ContainsFunc(result.Changes, func(c plan.Change) bool { return c.Risk != plan.Neutral && !c.Lifts })
	if risky {
		if waits, err := r.pass.run.awaitsPolicy(ctx, ev.Org.ID, ev.Version.Delegated); waits || err != nil {
			return gate.NewerVersion{Match: store.MatchUnknown}, err
		}
	}
	if r.stored.Candidate == nil || r.pass.owns(r.stored) && !risky {
		return gate.NewerVersion{}, nil
	}
	if r.pass.owns(r.stored) {
		// The repair of one resource does not plan the candidate unless it has to.
		if _, err := r.dryRunCandidate(ctx); err != nil {
			return gate.NewerVersion{}, err
		}
	}
	return ev.NewerVersion(r.stored, r.Candidate), nil
}
