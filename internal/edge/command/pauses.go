package command

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/reconcile/undo"
	"github.com/plumbline-app/plumbline/internal/store"
)

func pause(ctx context.Context, c *call) (string, error) {
	return "", c.commit(ctx, func(tx *store.Tx) (store.Step, error) {
		x, err := c.exceptions(tx).Pause(ctx, c.lasts)
		answer := fmt.Sprintf("**Repairs and rollouts in this org are paused until %s.** `%s resume` restarts them sooner.",
			prose.Time(x.End), prefix)
		if c.isPublic() {
			answer = "Done."
		}
		return store.Step{Answer: answer}, err
	})
}

func resume(ctx context.Context, c *call) (string, error) {
	return "", c.commit(ctx, func(tx *store.Tx) (store.Step, error) {
		ended, err := c.exceptions(tx).Resume(ctx)
		if len(ended) == 0 {
			return store.Step{Answer: "Nothing is paused in this org."}, err
		}
		return store.Step{Answer: "**Resumed.** What was held back is repaired now."}, err
	})
}

// undoChange cannot share a transaction with its write to GitHub. The journal keeps it from writing twice.
func undoChange(ctx context.Context, c *call) (string, error) {
	write, err := c.env.Undo(ctx, undo.Request{Change: c.id, By: c.Author, Issue: c.Issue, Since: c.WrittenAt})
	if refused, is := errors.AsType[undo.Refused](err); is {
		if c.sees(refused.Repo) {
			return escape.Message(refused.Error()), nil
		}
		return fmt.Sprintf("GitHub refused to undo C%d, and nothing has changed.", c.id), nil
	}
	if err != nil {
		return "", err
	}
	said := fmt.Sprintf("**C%d is undone**, as change %s.", c.id, write.ID)
	if write.Result == store.Unconfirmed {
		said = fmt.Sprintf("**The undo of C%d was sent**, as change %s, but GitHub's answer was lost. Check it with `%s plan`.",
			c.id, write.ID, prefix)
	}
	if slices.Contains(idsOf(c.env.Controls()), write.Control) {
		said += " Plumbline leaves that control alone there until `" + prefix + " resume` or a new policy for it."
	}
	if !c.sees(write.RepoID) {
		return said, nil
	}
	if write.Result == store.Applied && write.Message != "" {
		said += " " + escape.Message(write.Message)
	}
	undone := plan.Plan{Changes: []plan.Change{*write.Change}}
	return paragraphs(said, withoutTotals(undone.Fold(), c.room())), nil
}
