package progress

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"

	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/edge/source"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/github/checkrun"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/reconcile/stages"
	"github.com/plumbline-app/plumbline/internal/reconcile/staging"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	// checkName is not the preview's, so that this check neither hides that one nor counts where that one is required.
	checkName = checkrun.Name + " rollout"
	taskWrite = "rollout_check"
	taskWatch = "rollout_watch"
)

// check is what is remembered of one rollout's check.
type check struct {
	// Commits are the one that brought the revision, and the head of the pull request that was merged with it.
	Commits []string `json:"commits,omitempty"`
	// Digest identifies what was last written, and Done is set if that was the end of the rollout.
	Digest string `json:"digest"`
	Done   bool   `json:"done,omitempty"`
}

// checksNote has the checks by revision.
const checksNote store.Note[map[int64]check] = "rollout_checks"

// Extensions returns the tasks that keep each rollout's check, or nothing if the policy is not in a repository.
func Extensions(policy *source.Source) []reconcile.Extension {
	if !policy.InRepository() {
		return nil
	}
	write := func(ctx context.Context, env reconcile.Env, _ store.WorkItem) (queue.Next, error) {
		err := writeChecks(ctx, env.Store, policy)
		if limit, limited := errors.AsType[*github.RateLimitError](err); limited {
			// The limit is one installation's, and must not stop the App's other tasks.
			return queue.Next{At: limit.Until}, nil
		}
		return queue.Next{}, err
	}
	return []reconcile.Extension{
		{Task: taskWrite, Priority: store.Routine, App: true, OnPoll: true, Run: write},
		{Task: taskWatch, Priority: store.Routine, OnChange: true, Run: watch},
	}
}

// watch passes an org's news on to the App's task.
func watch(ctx context.Context, env reconcile.Env, _ store.WorkItem) (queue.Next, error) {
	_, _, outdated, err := outdatedChecks(ctx, env.Store.Queries)
	if len(outdated) == 0 {
		return queue.Next{}, err
	}
	return queue.Next{}, env.Store.Enqueue(ctx, work.NewItem(store.App, taskWrite, store.Routine))
}

// outdatedChecks returns the rollouts and their checks, and the revisions for which the two differ.
func outdatedChecks(ctx context.Context, q store.Queries) (
	rollouts map[int64]Rollout, checks map[int64]check, outdated []int64, err error,
) {
	stored, storedErr := staging.Rollouts(ctx, q)
	known, err := checksNote.Get(ctx, q, store.App)
	if err := errors.Join(storedErr, err); err != nil {
		return nil, nil, nil, err
	}
	rollouts, checks = map[int64]Rollout{}, map[int64]check{}
	maps.Copy(checks, known)
	for _, r := range stored {
		rollouts[r.Revision] = describe(r, true)
		if checks[r.Revision].Digest != rollouts[r.Revision].digest() {
			outdated = append(outdated, r.Revision)
		}
	}
	for revision := range checks {
		if _, kept := rollouts[revision]; !kept {
			outdated = append(outdated, revision)
		}
	}
	return rollouts, checks, outdated, nil
}

func (r Rollout) digest() string { return fmt.Sprintf("%x", sha256.Sum256(control.JSON(r))) }

func writeChecks(ctx context.Context, db *store.Store, policy *source.Source) error {
	rollouts, checks, outdated, err := outdatedChecks(ctx, db.Queries)
	if len(outdated) == 0 {
		return err
	}
	repo, err := policy.Open(ctx)
	if err != nil {
		return unlessLasting(ctx, err)
	}
	for _, revision := range outdated {
		c := checks[revision]
		r, kept := rollouts[revision]
		switch {
		case kept:
			err = c.update(ctx, db.Queries, repo, r)
			checks[revision] = c
		case c.Done:
			delete(checks, revision)
		default:
			err = c.put(ctx, repo, revision, checkrun.New(checkrun.Neutral, "Rolled back or replaced",
				"This change goes no further: it was rolled back, or a newer revision has changed the same controls.\n"))
			delete(checks, revision)
		}
		if err != nil {
			return err
		}
		if err := db.Update(ctx, func(tx *store.Tx) error { return checksNote.Put(ctx, tx, store.App, checks) }); err != nil {
			return err
		}
	}
	return nil
}

func (c *check) update(ctx context.Context, q store.Queries, repo source.Repository, r Rollout) (err error) {
	if c.Digest == "" {
		if c.Commits, err = repo.CommitsOf(ctx, q, r.Revision); err != nil {
			return err
		}
	}
	c.Digest, c.Done = r.digest(), r.State == stages.Done
	return c.put(ctx, repo, r.Revision, r.result(repo.Private))
}

func (c *check) put(ctx context.Context, repo source.Repository, revision int64, result checkrun.Result) error {
	key := fmt.Sprintf("rollout/%d", revision)
	for _, commit := range c.Commits {
		if err := unlessLasting(ctx, checkrun.PutNamed(ctx, repo.Repo, checkName, commit, key, result)); err != nil {
			return err
		}
	}
	return nil
}

// unlessLasting only logs a failure that a retry would not mend.
func unlessLasting(ctx context.Context, err error) error {
	if github.IsPermanent(err) || errors.Is(err, source.ErrNoRepository) {
		zerolog.Ctx(ctx).Warn().Err(err).Msg("cannot show a rollout in a check; the App needs `checks: write`")
		return nil
	}
	return err
}

// result is in progress until the rollout is done. A halt is no conclusion, since `promote` ends it.
func (r Rollout) result(private bool) checkrun.Result {
	conclusion, summary := "", "This repository is public, so there are no details here. `plumbline rollout` has them.\n"
	if r.State == stages.Done {
		conclusion = checkrun.Success
	}
	if private {
		summary = Markdown([]Rollout{r}, checkrun.LargestSummary)
	}
	return checkrun.New(conclusion, r.Title(), summary)
}
