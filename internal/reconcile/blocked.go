package reconcile

import (
	"context"
	"slices"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github/rulesuites"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/stages"
	"github.com/plumbline-app/plumbline/internal/store"
)

// countBlocked adds to a standing how many pushes the rules with some names have failed in the current stage.
func (run *orgRun) countBlocked(ctx context.Context, org stages.Org, r stages.Rollout, names []string, s *stages.Standing) error {
	if len(names) == 0 {
		s.CountedAt = run.Now().UTC()
		return nil
	}
	log, err := run.failedPushes(ctx, r)
	if parts := r.ReachIn(org.Name).Parts; err == nil && len(parts) > 0 && len(log.Pushes) > 0 {
		// In the other repositories, the same names may stand for the earlier version.
		log.Pushes, err = run.pushesIn(ctx, control.Share{Parts: parts}, log.Pushes)
	}
	count := log.Count(r.StartedAt, names...)
	s.Failed, s.Blocked = count, count.Pushes
	if count.Incomplete == "" {
		s.CountedAt = log.Through
	}
	return err
}

// failedPushes returns the org's log. It asks GitHub when the stage starts, once a poll, and when the stage's wait is over.
func (run *orgRun) failedPushes(ctx context.Context, r stages.Rollout) (rulesuites.Log, error) {
	log, err := planner.FailedPushes.Get(ctx, run.Store.Queries, run.id)
	org, now := run.Org(), run.Now().UTC()
	isStale := log.Through.Before(r.StartedAt) || log.Since.After(r.StartedAt) || log.Through.Before(org.PolledAt) ||
		log.Through.Before(r.Due()) && !now.Before(r.Due())
	if !isStale || err != nil {
		return log, err
	}
	// After any other failure the log itself says that its counts are incomplete.
	if err := log.Update(ctx, run.GitHub(), org.Login, r.StartedAt, now); planner.MustWait(err) {
		return log, err
	}
	return log, run.Store.Update(ctx, func(tx *store.Tx) error { return planner.FailedPushes.Put(ctx, tx, run.id, log) })
}

// pushesIn leaves out the pushes to repositories that are known to be outside a share.
func (run *orgRun) pushesIn(ctx context.Context, share control.Share, pushes []rulesuites.Push) ([]rulesuites.Push, error) {
	repos, err := run.Store.Repos(ctx, run.id)
	outside := map[string]bool{}
	for _, repo := range repos {
		has, unknown := share.Has(repo)
		outside[repo.Name] = !has && unknown == nil
	}
	return slices.DeleteFunc(slices.Clone(pushes), func(push rulesuites.Push) bool { return outside[push.Repo] }), err
}
