package reconcile

import (
	"context"
	"errors"
	"time"

	"github.com/plumbline-app/plumbline/internal/reconcile/inventory"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/store"
)

// watchFrom starts a watch period that lets one poll be missed before the org counts as unwatched.
func (e *Engine) watchFrom(at time.Time) store.Watch {
	return store.Watch{Since: at, DueBy: at.Add(2*e.Poll + 2*time.Second)}
}

// notePoll records a poll that read everything. If it came too long after the last one, it journals the gap.
func (run *orgRun) notePoll(ctx context.Context, began time.Time) error {
	if org := run.Org(); org.Watch.Lapse(began) != "" {
		err := run.Store.Update(ctx, func(tx *store.Tx) error {
			stored, err := tx.Org(ctx, run.id)
			stored.Watch = run.watchFrom(began)
			return errors.Join(err, inventory.JournalLapse(ctx, tx, org, began), tx.PutProgress(ctx, run.id, stored.Progress))
		})
		if err != nil {
			return err
		}
	}
	return run.edit(ctx, func(snap *planner.Snapshot) { snap.Org.PolledAt, snap.Org.Watch = began, run.watchFrom(began) })
}

// lastRead returns a time after which a poll or a sweep has read this place, or the zero time.
func (ps *pass) lastRead(ev *planner.Evaluation) time.Time {
	if ps.Repo == nil {
		return ps.Org.PolledAt.Add(-staleReadLag)
	}
	swept := ps.Org.SweptAt.Add(-ps.run.Sweep)
	if ev.BatchSaidInLine {
		// A drift that this batch missed was missed by the sweeps' batches too.
		return earlier(swept, ev.State(ev.Control).TrustedSince)
	}
	return swept
}
