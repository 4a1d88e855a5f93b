package audit

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// shorteningDelay gives people time to notice a retention that was shortened by mistake: what it deletes is gone for good.
const shorteningDelay = 7 * day

func (a *archive) delayShortening(ctx context.Context) error {
	noted, err := store.AuditRetention.Get(ctx, a.Store.Queries, a.org)
	kept, wanted := policy.Duration(noted), a.spec.Retention
	shortens := wanted > 0 && (kept == 0 || wanted < kept) && !a.state.FollowedAt.IsZero()
	waited := a.state.ShortenedTo == wanted && time.Since(a.state.ShortenedAt) >= shorteningDelay
	if shortens && !waited {
		spec := *a.spec
		spec.Retention = kept
		a.spec, a.waiting = &spec, wanted
	}
	return err
}

// noteRetention leaves the retention where it is found once the org is no longer managed, and tells of one that waits.
func (a *archive) noteRetention(ctx context.Context) error {
	var retention time.Duration
	if a.spec != nil {
		retention = time.Duration(a.spec.Retention)
	}
	noted, err := store.AuditRetention.Get(ctx, a.Store.Queries, a.org)
	if noted != retention && err == nil {
		err = a.Store.Update(ctx, func(tx *store.Tx) error { return store.AuditRetention.Put(ctx, tx, a.org, retention) })
	}
	now := time.Now().UTC()
	if a.waiting != a.state.ShortenedTo && err == nil {
		err = a.save(ctx, func(s *archiveState) { s.ShortenedTo, s.ShortenedAt = a.waiting, now })
	}
	if err != nil {
		return err
	}
	var warning string
	if a.waiting > 0 {
		warning = fmt.Sprintf("From %s, archived entries older than %s are deleted for good. "+
			"To keep them, change `audit.retention` back before then.",
			a.state.ShortenedAt.Add(shorteningDelay).Format(time.DateOnly), a.waiting)
	}
	return a.SetNotice(ctx, subject+"/retention", plan.Held, warning)
}

// horizon returns the time before which nothing is kept: by default, before GitHub was founded.
func (a *archive) horizon() time.Time {
	if a.spec.Retention == 0 {
		return time.Date(2007, 1, 1, 0, 0, 0, 0, time.UTC)
	}
	return time.Now().UTC().Add(-time.Duration(a.spec.Retention))
}

// dropExpired also moves From, so that a longer retention fetches again what GitHub still has.
func (a *archive) dropExpired(ctx context.Context) (more bool, err error) {
	horizon := a.horizon()
	shorten := func(s *archiveState) {
		if !s.From.IsZero() {
			s.From = later(s.From, horizon)
		}
	}
	shorten(&a.state)
	err = a.Store.Update(ctx, func(tx *store.Tx) (err error) {
		more, err = tx.DropAuditEntries(ctx, a.org, horizon, batchSize)
		// A shorter retention may take effect here before the next poll notes it, and the org may leave in between.
		noteErr := store.AuditRetention.Put(ctx, tx, a.org, time.Duration(a.spec.Retention))
		return errors.Join(err, noteErr, revise(ctx, tx, archiveNote, a.org, shorten))
	})
	return more, err
}
