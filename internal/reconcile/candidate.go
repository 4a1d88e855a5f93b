package reconcile

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/rollout"
	"github.com/plumbline-app/plumbline/internal/reconcile/stages"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

// planCandidate plans the control's candidate version. A pass over the org itself also decides whether to accept it.
func (r *controlPass) planCandidate(ctx context.Context) error {
	planned, err := r.dryRunCandidate(ctx)
	if !planned || r.pass.Repo != nil || r.stored.Staging != nil {
		return err
	}
	if r.pass.IsTakenOver(r.stored) {
		// Another control has taken over the resource, so the held version has nothing left to delete.
		r.stored.Peak = store.Impact{}
	}
	return r.decide(ctx)
}

// dryRunCandidate plans the candidate version without writing. It reports false if no plan can be made yet.
func (r *controlPass) dryRunCandidate(ctx context.Context) (planned bool, err error) {
	ev, err := r.pass.NewEvaluation(ctx, r.stored, r.stored.Candidate)
	if ev == nil {
		return false, err
	}
	var before store.Assessment
	if r.Candidate != nil {
		before = *r.Candidate
	}
	candidate, err := ev.DryRun(ctx, before)
	r.pass.handle(ctx, err)
	if candidate != nil {
		r.Candidate = candidate
		r.pass.foundAhead = r.pass.foundAhead || r.stored.Hold != "" && candidate.Ahead && !before.Ahead
	}
	return candidate != nil, nil
}

// decide takes a candidate's next step: it asks for an impact scan, accepts the candidate, or holds it for approval.
func (r *controlPass) decide(ctx context.Context) error {
	ps, c, inOrg := r.pass, r.stored, r.Candidate
	if deferred, err := ps.deferToSetters(ctx, c); deferred || err != nil {
		return err
	}
	facts, err := ps.rolloutFacts(ctx, c, inOrg)
	if err != nil {
		return err
	}
	if _, hold := rollout.NextMove(c, facts); hold != "" && c.Hold == "" {
		// The plan is stored first. The rest of the pass may take long, and whoever sees the hold must see what it holds.
		planned := r.Saved
		planned.Candidate = inOrg
		if err := r.commit(ctx, planned, nil); err != nil {
			return err
		}
	}
	if err := ps.move(ctx, c, facts); err != nil || !facts.ChangesAccess || !rollout.IsUnmeasured(c) {
		return err
	}
	return ps.run.recheckRemovals(ctx)
}

func (ps *pass) move(ctx context.Context, c store.Control, facts rollout.Facts) error {
	move, reason := rollout.NextMove(c, facts)
	switch move {
	case rollout.MoveWait, rollout.MoveScan:
		ps.needsImpactScan = ps.needsImpactScan || move == rollout.MoveScan
		if facts.ChangesAccess {
			unreadable := move == rollout.MoveWait || ps.Org.ListFailure != ""
			return ps.run.editCandidate(ctx, c, func(c *store.Control) { c.Unreadable = unreadable })
		}
	case rollout.MoveAccept:
		ps.scannedAt = c.ScannedAt
		if facts.InRepos && c.ScannedAt.IsZero() {
			ps.scannedAt = time.Now().UTC()
		}
		impact := facts.Size.Counted(c, facts.InOrg, facts.Limits)
		if losing := impact.Losing; len(losing) > 0 {
			if err := ps.run.edit(ctx, func(w *planner.Snapshot) { rollout.ChargeUnreadable(w.Controls, losing) }); err != nil {
				return err
			}
		}
		return ps.run.editCandidate(ctx, c, func(c *store.Control) { stages.Admit(c, ps.run.kinds.Of(c.ID), impact.Revokes) })
	case rollout.MoveHold, rollout.MoveDefer:
		if c.Hold == "" && move == rollout.MoveHold {
			ps.log(ctx, c).Warn().Str("reason", reason).Msg("a rollout is held")
			// Repairs that waited for this decision are due now, and candidates that wait for its values are held too.
			ps.needsRollout = ps.needsRollout || facts.Size.Ahead > 0 || ps.Planner.IsSetter(c)
		}
		return ps.run.editCandidate(ctx, c, func(c *store.Control) {
			c.Hold, c.Peak, c.Unreadable = reason, facts.Size.Peak(*c, facts.InOrg), false
		})
	}
	return nil
}

// recheckRemovals has the candidates that take access away decided again, once the last of the others is measured.
func (run *orgRun) recheckRemovals(ctx context.Context) error {
	controls := run.Controls()
	if rollout.RemovalsOf(controls, run.kinds).Incomplete {
		return nil
	}
	items := map[string]store.WorkItem{}
	for _, c := range controls {
		if c.Candidate != nil && len(c.Peak.Losing) > 0 {
			family := run.kinds.Family(c.Kind)
			items[family] = work.Routine(work.Check(run.id, 0, family, ""))
		}
	}
	if len(items) == 0 {
		return nil
	}
	return run.Store.Enqueue(ctx, slices.Collect(maps.Values(items))...)
}

func (ps *pass) rolloutFacts(ctx context.Context, c store.Control, inOrg *store.Assessment) (rollout.Facts, error) {
	db := ps.run.Store
	hasStates, err := db.InRepos(ctx, ps.Org.ID, c.ID)
	facts := rollout.Facts{InOrg: inOrg, Limits: ps.Policy.Limits, InRepos: inOrg.PerRepo || hasStates, Listed: ps.Org.Listed}
	facts.ChangesAccess = ps.run.mayChangeAccess(c)
	if facts.ChangesAccess {
		others := slices.DeleteFunc(slices.Clone(ps.run.Controls()), func(other store.Control) bool { return other.ID == c.ID })
		facts.Size.Removals = rollout.RemovalsOf(others, ps.run.kinds)
	}
	switch {
	case err != nil || !facts.InRepos:
	case c.ScannedAt.IsZero():
		facts.Repos, err = db.CountRepos(ctx, ps.Org.ID)
	default:
		err = db.EachState(ctx, ps.Org.ID, c.ID, func(state store.State) error {
			if state.Repo != 0 && state.Candidate != nil {
				facts.Size.Add(state.Candidate, ps.run.kinds.Of(c.ID))
			}
			return nil
		})
	}
	return facts, err
}
