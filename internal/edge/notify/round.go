package notify

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/backoff"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/edge/events"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

const (
	maxWait = 10 * time.Minute
	// entriesAtOnce bounds how much of the stream one round goes through.
	entriesAtOnce = 20_000
	// A request that is under way when the server stops has this long to end, so that it need not be sent again.
	lastRequestTime = 2 * time.Second

	// minInterval is the least time between two messages. What happens meanwhile shares the next. After burstMessages in
	// quick succession, a route of the policy gets only one every calmInterval.
	minInterval   = 2 * time.Second
	burstMessages = 10
	calmInterval  = 30 * time.Second
)

// round is one turn of a route, under its lock: one message, or the CloudEvents that are waiting.
type round struct {
	*Notifier
	lock store.Lock
	// route is the progress as the store has it.
	route    store.Route
	revision int64
	receiver receiver
	takes    func(events.Event) bool
}

func (n *Notifier) serve(ctx context.Context, name string) error {
	lock, err := n.Store.LockRoute(ctx, name)
	if lock == nil {
		return err
	}
	defer lock.Release()
	// Another replica may have had a turn since the route was found waiting.
	route, err := n.Store.Route(ctx, name)
	head, headErr := n.Store.Head(ctx)
	if err := errors.Join(err, headErr); err != nil || route == nil || !isDue(*route, head) {
		return err
	}
	r := &round{Notifier: n, lock: lock, route: *route, revision: head.Number}
	if name == store.SettingRoute {
		return r.serveSetting(ctx)
	}
	p, err := n.Revisions.PolicyOf(ctx, n.Store.Queries, head)
	if err != nil {
		return err
	}
	i := slices.IndexFunc(p.Notify, func(route policy.Route) bool { return route.Name == name })
	if i < 0 {
		return nil
	}
	return r.servePolicyRoute(ctx, p.Notify[i], head)
}

func (r *round) servePolicyRoute(ctx context.Context, route policy.Route, head store.Revision) error {
	values := map[string]string{}
	for _, name := range route.Secrets() {
		if head.Fingerprints[name] == "" {
			return r.fail(ctx, fmt.Errorf("the secret %s is missing or empty", name))
		}
		// If only this replica lacks the value in force, the route has not failed: another replica will serve it.
		value, err := r.Revisions.SecretsFor(head, store.App).Value(name)
		if err != nil {
			return err
		}
		values[name] = value
	}
	r.receiver = receiver{address: strings.TrimSpace(values[route.URLSecret]), key: values[route.SigningSecret]}
	r.takes = func(e events.Event) bool { return route.Takes(e.Type, e.Data.Severity) }
	if route.Format == "json" {
		return r.postEvents(ctx)
	}
	return r.postMessage(ctx)
}

func (r *round) postEvents(ctx context.Context) error {
	cursor, start := events.Cursor{Number: r.route.Posted}, r.route.Posted
	for event, err := range r.Events.Read(ctx, events.Everyone(), &cursor) {
		if err != nil {
			return err
		}
		if event.Entry.Number > start+entriesAtOnce && cursor.Number > start {
			break
		}
		if !r.takes(event) {
			continue
		}
		// The route may have been removed, or its address changed, in the midst of a backlog.
		if head, err := r.Store.Head(ctx); err != nil || head.Number != r.revision {
			return err
		}
		next := r.route
		next.Posted = event.Entry.Number
		if sent, err := r.send(ctx, "application/cloudevents+json", control.JSON(event), next); !sent || err != nil {
			return err
		}
	}
	return r.passOver(ctx, cursor)
}

func (r *round) postMessage(ctx context.Context) error {
	cursor := events.Cursor{Number: r.route.Posted}
	pending := digest{countsAll: isSlowed(r.route, time.Now())}
	if err := pending.gather(ctx, r.Events, &cursor, r.takes); err != nil {
		return err
	}
	if len(pending.lines) == 0 {
		return r.passOver(ctx, cursor)
	}
	next := paced(r.route, time.Now())
	next.Posted = cursor.Number
	_, err := r.send(ctx, "application/json", control.JSON(pending.message()), next)
	return err
}

// paced returns a route as it stands after a message.
func paced(route store.Route, now time.Time) store.Route {
	route.NotBefore = now.Add(minInterval)
	if route.Name == store.SettingRoute {
		return route
	}
	route.RestedAt = later(route.RestedAt, now).Add(calmInterval)
	route.NotBefore = later(route.NotBefore, route.RestedAt.Add(-(burstMessages-1)*calmInterval))
	return route
}

// isSlowed reports whether a message now would have to be followed by more than the least wait.
func isSlowed(route store.Route, now time.Time) bool {
	return paced(route, now).NotBefore.After(now.Add(minInterval))
}

func later(a, b time.Time) time.Time { return slices.MaxFunc([]time.Time{a, b}, time.Time.Compare) }

// send posts a body. It then stores next as the route's progress, or else the failure.
func (r *round) send(ctx context.Context, contentType string, body []byte, next store.Route) (sent bool, _ error) {
	if err := errors.Join(ctx.Err(), r.lock.Check(ctx)); err != nil {
		return false, err
	}
	lasting, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(lastRequestTime, cancel) })()
	if failure := r.receiver.post(lasting, contentType, body); failure != nil {
		return false, r.fail(ctx, failure)
	}
	return true, r.save(ctx, withoutFailures(next))
}

func withoutFailures(route store.Route) store.Route {
	route.Failures, route.Failure, route.Revision = 0, "", 0
	return route
}

func (r *round) fail(ctx context.Context, failure error) error {
	if ctx.Err() != nil {
		return nil
	}
	next, wait := r.route, backoff.Delay(time.Second, maxWait, r.route.Failures)
	if refused, is := errors.AsType[refusal](failure); is {
		wait = max(wait, refused.retryAfter)
	}
	next.NotBefore, next.Failures, next.Failure, next.Revision = time.Now().Add(wait), next.Failures+1, failure.Error(), r.revision
	r.Log.Warn().Err(failure).Str("route", cmp.Or(next.Name, "PLUMBLINE_NOTIFY_URL")).Time("retry", next.NotBefore).
		Msg("a notification failed, and will be sent again")
	return r.save(ctx, next)
}

// passOver moves the route past entries that had nothing to post.
func (r *round) passOver(ctx context.Context, cursor events.Cursor) error {
	if cursor.Number == r.route.Posted {
		return nil
	}
	next := withoutFailures(r.route)
	next.Posted = cursor.Number
	return r.save(ctx, next)
}

func (r *round) save(ctx context.Context, next store.Route) error {
	before := r.route
	r.route = next
	return r.Store.Update(context.WithoutCancel(ctx), func(tx *store.Tx) error {
		err := tx.MoveRoute(ctx, before, next)
		if before.IsFailing() != next.IsFailing() && err == nil {
			err = r.refreshReports(ctx, tx)
		}
		return err
	})
}
