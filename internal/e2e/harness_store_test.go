package e2e

import (
	"context"

	"github.com/plumbline-app/plumbline/internal/simulator/simtest"
	"github.com/plumbline-app/plumbline/internal/store"
)

// Store opens the world's database until the test ends.
func (w *world) Store() *store.Store {
	w.t.Helper()
	database := w.Setting("DATABASE")
	if w.stores[database] == nil {
		opened, err := store.Open(context.Background(), database)
		must(w.t, err)
		w.t.Cleanup(func() { _ = opened.Close() })
		w.stores[database] = opened
	}
	return w.stores[database]
}

// Idle waits until every webhook has been answered and the servers have no work that is due. After it, a test can
// assert that something did not happen. Work that waits for a retry or a timer is not due.
func (w *world) Idle() {
	w.t.Helper()
	db := w.Store()
	for {
		simtest.Settle(w.t, w.Sim)
		writes := w.Counts().Writes
		w.Await("the queue to empty", func() bool {
			backlogs, err := db.Backlogs(context.Background())
			return err == nil && len(backlogs) == 0
		})
		// A write brings a webhook, which may bring more work.
		if w.Counts().Writes == writes {
			return
		}
	}
}
