package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/backoff"
)

const (
	guardInterval = time.Second
	// The whole file is checked again after fullCheckSpacing times as long as the last check took, and no sooner than leastRest.
	fullCheckSpacing     = 200
	minFullCheckInterval = 10 * time.Second
)

// Guard watches a server's SQLite file for damage. On PostgreSQL it does nothing.
type Guard struct {
	store *Store
	// conn is kept, because SQLite deletes the side files with its last connection.
	conn   *sql.Conn
	tables []string
}

// Guard checks that each table can be read. From then on every commit, and every check of an org's lock, first makes
// sure that the file is still the one that was opened. The caller must call [Guard.Run].
func (s *Store) Guard(ctx context.Context) (_ *Guard, err error) {
	g := &Guard{store: s}
	if s.Postgres() {
		return g, nil
	}
	if g.tables, err = s.tables(ctx); err != nil {
		return nil, err
	}
	if g.conn, err = s.readers.Conn(ctx); err != nil {
		return nil, err
	}
	err = g.readEachTable(ctx)
	if err == nil {
		err = s.file.remember()
	}
	if err != nil {
		return nil, errors.Join(err, g.conn.Close())
	}
	return g, nil
}

// Run looks for damage until ctx ends, and calls found once if there is any. The server should then stay up: one that
// was started again by itself would take a missing file for a new database, and forget every pause.
func (g *Guard) Run(ctx context.Context, found func(*DamageError)) {
	if g.conn == nil {
		return
	}
	defer g.conn.Close()
	damage := g.awaitDamage(ctx)
	if damage == nil {
		return
	}
	found(damage)
	// The database can carry no message any more, so a lock tells [Inspect].
	for ctx.Err() == nil {
		if lock, _ := g.store.locks.try(ctx, damageLock); lock != nil {
			<-ctx.Done()
			lock.Release()
		}
		_ = backoff.Sleep(ctx, guardInterval)
	}
}

// awaitDamage returns nil once ctx ends. A check that fails for another reason is simply made again.
func (g *Guard) awaitDamage(ctx context.Context) *DamageError {
	file := g.store.file
	nextWhole := time.Now().Add(minFullCheckInterval)
	for ctx.Err() == nil {
		start := time.Now()
		if file.check() == nil && g.readEachTable(ctx) == nil && start.After(nextWhole) {
			_ = Queries{db: g.conn, file: file}.checkEveryPage(ctx)
			nextWhole = time.Now().Add(max(minFullCheckInterval, fullCheckSpacing*time.Since(start)))
		}
		if damage := file.damage.Load(); damage != nil {
			return damage
		}
		_ = backoff.Sleep(ctx, guardInterval)
	}
	return nil
}

// readEachTable reads the first row of each table from the file, and not from the connection's cache.
func (g *Guard) readEachTable(ctx context.Context) error {
	q := Queries{db: g.conn, file: g.store.file}
	if _, err := g.conn.ExecContext(ctx, `PRAGMA shrink_memory`); err != nil {
		return q.file.classify(err)
	}
	for _, table := range g.tables {
		query := fmt.Sprintf(`SELECT 1 FROM "%s" NOT INDEXED LIMIT 1`, strings.ReplaceAll(table, `"`, `""`))
		if _, err := first(ctx, q, oneColumn[int], query); err != nil {
			return err
		}
	}
	return nil
}

// checkEveryPage has SQLite check the structure of the whole file.
func (q Queries) checkEveryPage(ctx context.Context) error {
	result, err := first(ctx, q, oneColumn[string], `PRAGMA quick_check(1)`)
	if err == nil && result != "ok" {
		return q.file.damaged("is corrupt: %s", strings.Join(strings.Fields(result), " "))
	}
	return err
}

// checkRunningServer returns a [DamageError] if a server still runs on a file that it has lost. It does not open the database.
func checkRunningServer(ctx context.Context, database string) error {
	path, err := resolve(database)
	if err != nil {
		return err
	}
	locks := fileLocks{dir: path + lockSuffix}
	_, err = os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist) && locks.isHeld(ctx, serverLock):
		return &DamageError{Fault: "The database " + path + " was deleted or moved, and a server is still running on it"}
	case locks.isHeld(ctx, damageLock):
		return &DamageError{Fault: "The server found its database " + path +
			" deleted, replaced or corrupt, and has stopped writing to GitHub"}
	}
	return nil
}
