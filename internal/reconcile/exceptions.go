package reconcile

import (
	"context"
	"errors"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/reconcile/notices"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/waiver"
	"github.com/plumbline-app/plumbline/internal/store"
)

// updateWaivers closes the waivers and pauses that have run out, and starts and ends those that the policy declares.
// It goes by the newest policy, so an exception waits for no hold and no stage.
func (run *orgRun) updateWaivers(ctx context.Context) error {
	if err := run.Waivers.CloseSpent(ctx, run.Store, run.id, run.Controls()); err != nil {
		return err
	}
	open, err := run.Store.OpenExceptions(ctx, run.id)
	if err != nil {
		return err
	}
	wanted, unfound, err := run.Planner.DeclaredWaivers(ctx, run.current.Load(), open)
	if err != nil {
		return err
	}
	notice := strings.Join(unfound, " ")
	isNews, err := notices.Differs(ctx, run.Store.Queries, run.id, planner.ExceptionsSubject, plan.OK, notice)
	if err != nil || !isNews && waiver.IsFollowed(open, wanted) {
		return err
	}
	return run.Store.Update(ctx, func(tx *store.Tx) error {
		return errors.Join(
			run.Waivers.FollowPolicy(ctx, tx, run.id, wanted),
			notices.Put(ctx, tx, run.id, planner.ExceptionsSubject, plan.OK, notice),
		)
	})
}
