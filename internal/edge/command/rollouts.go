package command

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/edge/progress"
	"github.com/plumbline-app/plumbline/internal/reconcile/stages"
	"github.com/plumbline-app/plumbline/internal/reconcile/staging"
	"github.com/plumbline-app/plumbline/internal/store"
)

// showRollouts tells of all orgs only on a merged pull request of the policy, whose check does so too.
func showRollouts(ctx context.Context, c *call) (string, error) {
	rollouts, err := progress.InOrg(ctx, c.env.Store.Queries, c.env.Org())
	ofAllOrgs := c.Merged && c.atPolicy
	if ofAllOrgs {
		rollouts, err = progress.InAllOrgs(ctx, c.env.Store.Queries)
	}
	switch {
	case err != nil:
		return "", err
	case len(rollouts) == 0:
		return "No staged rollout is under way here.", nil
	case ofAllOrgs || c.sees(0):
		return progress.Markdown(rollouts, c.room()), nil
	}
	var said []string
	for _, r := range rollouts {
		said = append(said, "**"+escape.Markdown(r.Title())+".**")
	}
	where, err := c.elsewhere(ctx)
	return paragraphs(append(said, where)...), err
}

// maybeAll reads the word "all", which may be written as the command line's flag.
func maybeAll(r *request, rest string) error {
	r.all = strings.EqualFold(strings.TrimPrefix(rest, "--"), "all")
	if r.all {
		return nil
	}
	return nothing(r, rest)
}

func promote(ctx context.Context, c *call) (string, error) {
	return "", c.commit(ctx, func(tx *store.Tx) (store.Step, error) {
		rollouts, err := staging.Rollouts(ctx, tx.Queries)
		if err != nil {
			return store.Step{}, err
		}
		// Two people who both approve one stage must not start two.
		isNewer := func(r stages.Rollout) bool { return r.State != stages.Done && r.StartedAt.After(c.WrittenAt) }
		if slices.ContainsFunc(rollouts, isNewer) {
			return store.Step{}, refusal("**Nothing was promoted**, because a stage has started since you wrote this. " +
				"Look at `" + prefix + " rollout`, and repeat the command to start the one after.")
		}
		moved, err := staging.Promote(ctx, tx, c.all, c.Author.Login, c.env.Now())
		if errors.Is(err, staging.ErrNothingToPromote) {
			return store.Step{Answer: "No rollout has a stage left to start."}, nil
		}
		if c.isPublic() {
			return store.Step{Answer: "Done."}, err
		}
		var said []string
		for _, r := range moved {
			said = append(said, escape.Markdown(progress.Promoted(r)))
		}
		return store.Step{Answer: paragraphs(said...)}, err
	})
}
