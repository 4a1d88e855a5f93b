// Package notify posts events to the policy's routes, and to the operator's PLUMBLINE_NOTIFY_URL.
//
// Each route follows the stream of events by a cursor in the store, so nothing is lost to a restart. It has its own goroutine
// and lock, apart from the queue's workers, so a receiver that hangs delays nothing else. A request whose answer was lost is
// sent again.
package notify

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/internal/base/backoff"
	"github.com/plumbline-app/plumbline/internal/edge/events"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	lookInterval = 500 * time.Millisecond
	// A route rests for troubleWait after a failure that is this server's own, such as of its database.
	troubleWait = 10 * time.Second
)

// Notifier posts events. Every replica runs one.
type Notifier struct {
	Store     *store.Store
	Events    *events.Reader
	Revisions *revision.Manager
	// Record, given no entries, has an org's reports updated.
	Record func(ctx context.Context, tx *store.Tx, org int64, entries ...store.Entry) error
	Log    zerolog.Logger
	// Address is the setting PLUMBLINE_NOTIFY_URL, a secret. It may be empty.
	Address string
}

// Run posts until ctx ends. Call [Notifier.Start] first.
func (n *Notifier) Run(ctx context.Context) error {
	var busy sync.Map
	var rounds sync.WaitGroup
	defer rounds.Wait()
	for backoff.Sleep(ctx, lookInterval) == nil {
		head, headErr := n.Store.Head(ctx)
		routes, err := n.Store.WaitingRoutes(ctx)
		n.restAfter(ctx, errors.Join(headErr, err))
		for _, route := range routes {
			if !isDue(route, head) || route.Name == store.SettingRoute && n.Address == "" {
				continue
			}
			if _, taken := busy.LoadOrStore(route.Name, true); !taken {
				rounds.Go(func() {
					defer busy.Delete(route.Name)
					n.restAfter(ctx, n.serve(ctx, route.Name))
				})
			}
		}
	}
	return nil
}

// isDue ends the wait after a failure as soon as there is a new revision, which may have corrected the address.
func isDue(route store.Route, head store.Revision) bool {
	return !route.NotBefore.After(time.Now()) || route.Failures > 0 && route.Revision < head.Number
}

func (n *Notifier) restAfter(ctx context.Context, err error) {
	if err != nil && ctx.Err() == nil {
		n.Log.Warn().Err(err).Msg("cannot post notifications for now")
		_ = backoff.Sleep(ctx, troubleWait)
	}
}

// refreshReports has every org's report say that a route is failing, or cease to.
func (n *Notifier) refreshReports(ctx context.Context, tx *store.Tx) error {
	orgs, err := tx.Orgs(ctx)
	for _, org := range orgs {
		if org.Name != "" && err == nil {
			err = n.Record(ctx, tx, org.ID)
		}
	}
	return err
}
