package e2e

import (
	"context"
	"database/sql"
	"time"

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
		w.t.Cleanup(w.closeStores)
		w.stores[database] = opened
	}
	return w.stores[database]
}

func (w *world) closeStores() {
	for _, opened := range w.stores {
		_ = opened.Close()
	}
	clear(w.stores)
}

// SQL opens the world's database, for what the store has no method for. The caller closes it.
func (w *world) SQL() *sql.DB {
	w.t.Helper()
	driver, source := "pgx", w.Setting("DATABASE")
	if !store.IsPostgres(source) {
		driver, source = "sqlite", source+"?_pragma=busy_timeout(10000)"
	}
	db, err := sql.Open(driver, source)
	must(w.t, err)
	return db
}

// Idle waits until every webhook has been answered and the servers have no work that is due. After it, a test can
// assert that something did not happen. Work that waits for a retry or a timer is not due.
func (w *world) Idle() {
	w.t.Helper()
	db := w.SQL()
	defer db.Close()
	for {
		simtest.Settle(w.t, w.Sim)
		writes := w.Counts().Writes
		w.Await("the queue to empty", func() bool {
			// The clock is read after the queue, or work that was handed on meanwhile would seem not yet due.
			var next sql.NullInt64
			err := db.QueryRowContext(context.Background(), `SELECT MIN(not_before) FROM scopes`).Scan(&next)
			return err == nil && (!next.Valid || next.Int64 > time.Now().UnixMilli())
		})
		// A write brings a webhook, which may bring more work.
		if w.Counts().Writes == writes {
			return
		}
	}
}
