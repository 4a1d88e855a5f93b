package reconcile

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/store"
)

// watchFrom lets one poll be missed before an org counts as unwatched.
func (e *Engine) watchFrom(at time.Time) store.Watch {
	return store.Watch{Since: at, DueBy: at.Add(2*e.Poll + 2*time.Second)}
}

// notePoll records a poll that read everything, and journals the time before it if that was too long.
func (v *Visit) notePoll(ctx context.Context, began time.Time) error {
	if org := v.Org(); org.Watch.Lapse(began) != "" {
		err := v.Store.Update(ctx, func(tx *store.Tx) error {
			stored, err := tx.Org(ctx, v.id)
			stored.Watch = v.watchFrom(began)
			return errors.Join(err, journalLapse(ctx, tx, org, began), tx.PutProgress(ctx, v.id, stored.Progress))
		})
		if err != nil {
			return err
		}
	}
	return v.edit(ctx, func(w *view) { w.org.PolledAt, w.org.Watch = began, v.watchFrom(began) })
}

func journalLapse(ctx context.Context, tx *store.Tx, org store.Org, now time.Time) (err error) {
	if why := org.Watch.Lapse(now); why != "" {
		_, err = tx.Append(ctx, org.ID, store.Entry{Type: store.Unwatched, Place: plan.Place{Org: org.Login}, Since: org.Watch.Since, Message: why})
	}
	return err
}

// lastLook returns a time after which a poll or a sweep has read this place, or the zero time.
func (l *look) lastLook() time.Time {
	if l.repo == nil {
		return l.org.PolledAt.Add(-staleReadLag)
	}
	return l.org.SweptAt.Add(-l.engine.Sweep)
}

// lead says where to look for the cause of a drift, if the place was in line and no event named one.
func (r *record) lead(cause store.Cause, changes ...plan.Change) *store.AttributionHint {
	if cause.Actor != "" || !slices.ContainsFunc(changes, r.isDrift) {
		return nil
	}
	lead := &store.AttributionHint{InLineAt: r.InLineAt, Resource: cmp.Or(changes[0].Resource, r.saved.Resource)}
	for _, change := range changes {
		if change.Lifts || change.Resource != changes[0].Resource {
			return nil
		}
		for _, difference := range change.Diff {
			if r.Unfixable == nil || !slices.Contains(r.Unfixable.Fields, difference.Path) {
				lead.Fields = append(lead.Fields, difference.Path)
			}
		}
	}
	return lead
}
