package report

import (
	"context"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/store"
)

// readFailedPushes brings the org's log up to date. It sends no request unless a control is in `evaluate`.
func readFailedPushes(ctx context.Context, env reconcile.Env) error {
	if len(planner.TrialsAmong(env.Kinds, env.Controls())) == 0 {
		return nil
	}
	org, now := env.Org(), env.Now()
	log, err := planner.FailedPushes.Get(ctx, env.Store.Queries, org.ID)
	if err != nil {
		return err
	}
	// The log keeps the cause of a failure, and the report tells of it.
	_ = log.Update(github.WithPriority(ctx, github.Background), env.GitHub(), org.Login, now.Add(-planner.TrialPeriod), now)
	return env.Store.Update(ctx, func(tx *store.Tx) error { return planner.FailedPushes.Put(ctx, tx, org.ID, log) })
}

// withFailedPushes adds a note to each control that is in `evaluate`, from the stored log.
func withFailedPushes(ctx context.Context, env reconcile.Env, current plan.Stream) (plan.Stream, error) {
	trials := planner.TrialsAmong(env.Kinds, env.Controls())
	if len(trials) == 0 {
		return current, nil
	}
	log, err := planner.FailedPushes.Get(ctx, env.Store.Queries, env.Org().ID)
	return current.Map(func(here plan.Plan) plan.Plan { return trials.WithNote(here, &log, env.Now()) }), err
}
