package handlers

import (
	"cmp"
	"context"
	"time"

	"github.com/plumbline-app/plumbline/internal/reconcile/coverage"
	"github.com/plumbline-app/plumbline/internal/store"
)

// updatesFor returns, by org, what an event tells the record of coverage. The App's own events count too.
func (h *Events) updatesFor(ctx context.Context, e *event, cause store.Cause) (map[int64]store.RepoUpdate, error) {
	if !coverage.IsTraced(e.name) || len(e.payload) > largestText || e.org() == 0 {
		return nil, nil
	}
	if h.late {
		// A late event explains no drift, but its sender did make the change that it names, when it was first sent.
		sent, err := h.engine.Store.FailedAt(ctx, e.delivery)
		if err != nil {
			return nil, err
		}
		cause.Actor, cause.At = e.Sender.Login, cmp.Or(sent, time.Now().UTC())
	}
	update, isNews := coverage.UpdateFrom(cause, e.payload)
	if !isNews {
		return nil, nil
	}
	updates := map[int64]store.RepoUpdate{e.org(): update}
	if from := e.Changes.Owner.From.Organization.ID; from != 0 && from != e.org() {
		updates[from] = store.RepoUpdate{Type: store.RepoWasRemoved, Repo: update.Repo, Cause: cause}
	}
	return updates, nil
}

// noteUpdates stores the updates of those orgs that are managed.
func noteUpdates(ctx context.Context, tx *store.Tx, updates map[int64]store.RepoUpdate) error {
	for id, update := range updates {
		org, err := tx.Org(ctx, id)
		if err == nil && org.Name != "" {
			err = coverage.Note(ctx, tx, id, update)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
