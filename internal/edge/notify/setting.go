package notify

import (
	"context"
	"errors"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/edge/events"
	"github.com/plumbline-app/plumbline/internal/reconcile/notices"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// releasedProgress is how far an earlier release had posted an org's journal to PLUMBLINE_NOTIFY_URL.
const releasedProgress store.Note[orgProgress] = "notify"

type orgProgress struct {
	Through int64 `json:"through"`
}

// Start begins the route of PLUMBLINE_NOTIFY_URL, if that is set for the first time. What happened before is not posted,
// apart from what an earlier release had yet to post.
func (n *Notifier) Start(ctx context.Context) error {
	return n.Store.Update(ctx, func(tx *store.Tx) error {
		route, err := tx.Route(ctx, store.SettingRoute)
		switch {
		case err != nil:
			return err
		case route != nil && n.Address == "":
			// The setting is gone, so reports must stop saying that it fails.
			return tx.MoveRoute(ctx, *route, withoutFailures(*route))
		case route == nil && n.Address != "":
			return startSetting(ctx, tx)
		}
		return nil
	})
}

func startSetting(ctx context.Context, tx *store.Tx) error {
	addErr := tx.AddRoute(ctx, store.SettingRoute)
	route, routeErr := tx.Route(ctx, store.SettingRoute)
	released, err := releasedProgress.All(ctx, tx.Queries)
	if err := errors.Join(addErr, routeErr, err); err != nil {
		return err
	}
	start := *route
	for org, progress := range released {
		first, err := tx.NumberAfter(ctx, org, progress.Through)
		if err := errors.Join(err, notices.Put(ctx, tx, org, notices.Notify, plan.OK, "")); err != nil {
			return err
		}
		if first != 0 {
			start.Posted = min(start.Posted, first-1)
		}
	}
	return tx.MoveRoute(ctx, *route, start)
}

func (r *round) serveSetting(ctx context.Context) error {
	released, err := releasedProgress.All(ctx, r.Store.Queries)
	if err != nil {
		return err
	}
	r.receiver = receiver{address: r.Address}
	r.takes = func(e events.Event) bool {
		progress, wasFollowed := released[e.Entry.OrgID]
		isNew := e.Entry.Seq > progress.Through && (wasFollowed || e.Entry.Number > r.route.Began)
		return isNew && settingTakes(e)
	}
	return r.postMessage(ctx)
}

// settingTakes picks what PLUMBLINE_NOTIFY_URL has always been sent.
func settingTakes(e events.Event) bool {
	switch e.Type {
	case policy.EventAlert, policy.EventBypass, policy.EventHold:
		return true
	case policy.EventRepair:
		return e.Data.Action == string(store.Applied) || e.Entry.Type == store.Attribution
	case policy.EventWaiver:
		x := e.Data.Exception
		return x != nil && x.ClosedAt.IsZero() && (x.Emergency || x.EndsSoon || x.Start.IsZero() && len(x.Approvers) == 0)
	}
	return false
}
