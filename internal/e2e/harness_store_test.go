package e2e

import (
	"context"
	"database/sql"
	"fmt"
	"regexp"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/simulator"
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
// assert that something did not happen. Work that waits for a retry or a timer is not due. A report that was written in
// the middle of a scan is written again a second later, and Idle waits for that once.
func (w *world) Idle() {
	w.t.Helper()
	db := w.SQL()
	defer db.Close()
	awaitQueue := func(through int64) {
		w.Await("the queue to empty", func() bool {
			// The clock is read after the queue, or work that was handed on meanwhile would seem not yet due.
			var next sql.NullInt64
			err := db.QueryRowContext(context.Background(), `SELECT MIN(not_before) FROM scopes`).Scan(&next)
			return err == nil && (!next.Valid || next.Int64 > max(through, time.Now().UnixMilli()))
		})
	}
	for {
		simtest.Settle(w.t, w.Sim)
		writes := w.Counts().Writes
		awaitQueue(0)
		var report sql.NullInt64
		const soon = `SELECT MAX(not_before) FROM scopes WHERE task = 'report' AND attempts = 0 AND not_before <= $1`
		must(w.t, db.QueryRowContext(context.Background(), soon, time.Now().Add(time.Second).UnixMilli()+1).Scan(&report))
		awaitQueue(report.Int64)
		// A write brings a webhook, which may bring more work.
		if w.Counts().Writes == writes {
			return
		}
	}
}

// CurrentStatus returns what the servers have found in an org so far. Call Idle first if they may still be at work.
func (w *world) CurrentStatus(org *simulator.Org) planned {
	w.t.Helper()
	current, err := w.Store().CurrentStatus(context.Background(), org.ID)
	must(w.t, err)
	return planned{result: result{t: w.t}, Plan: current}
}

// AwaitStatus waits until the worst that the servers have found in an org is a status. Other places may still be unread.
func (w *world) AwaitStatus(org *simulator.Org, status plan.Status) {
	w.t.Helper()
	w.Await(fmt.Sprintf("%s to be %s", org.Login(), status), func() bool {
		current := w.CurrentStatus(org)
		return len(current.Findings) > 0 && current.Status() == status
	})
}

// AwaitFinding waits until the servers have a finding that [planned.WantFinding] would accept, and none that is worse.
func (w *world) AwaitFinding(org *simulator.Org, place string, status plan.Status, parts ...string) {
	w.t.Helper()
	w.Await(fmt.Sprintf("%s to be %s with %q", place, status, parts), func() bool {
		current := w.CurrentStatus(org)
		return current.Status() == status && current.hasFinding(place, status, parts)
	})
}

// Poll brings an org's next poll forward, and waits for all that follows from it.
func (w *world) Poll(org *simulator.Org) {
	w.t.Helper()
	w.Idle()
	must(w.t, w.Store().Enqueue(w.t.Context(), work.Poll(org.ID)))
	w.Idle()
}

// TimePasses spares a test the wait for a timer or a lease, by moving the times in the store's queue and notes back by
// some whole minutes. No server may be running.
func (w *world) TimePasses(d time.Duration) {
	w.t.Helper()
	db := w.SQL()
	defer db.Close()
	_, err := db.Exec(`UPDATE scopes SET not_before = not_before - $1`, d.Milliseconds())
	must(w.t, err)
	for _, note := range selectRows(w, db, `SELECT org, name, doc FROM notes`) {
		doc := shiftTimes(note["doc"].(string), -d)
		_, err := db.Exec(`UPDATE notes SET doc = $1 WHERE org = $2 AND name = $3`, doc, note["org"], note["name"])
		must(w.t, err)
	}
}

var dateAndTime = regexp.MustCompile(`2\d{3}-\d\d-\d\d[T ]\d\d:\d\d`)

// shiftTimes adds some whole minutes to each time in a text, whether that is JSON or prose.
func shiftTimes(text string, d time.Duration) string {
	return dateAndTime.ReplaceAllStringFunc(text, func(found string) string {
		layout := "2006-01-02" + found[10:11] + "15:04"
		at, _ := time.Parse(layout, found)
		return at.Add(d).Format(layout)
	})
}

func selectRows(w *world, db *sql.DB, query string) (all []map[string]any) {
	rows, err := db.Query(query)
	must(w.t, err)
	defer rows.Close()
	columns, err := rows.Columns()
	must(w.t, err)
	for rows.Next() {
		values, row := make([]any, len(columns)), map[string]any{}
		for i := range values {
			values[i] = new(any)
		}
		must(w.t, rows.Scan(values...))
		for i, column := range columns {
			row[column] = *values[i].(*any)
		}
		all = append(all, row)
	}
	must(w.t, rows.Err())
	return all
}
