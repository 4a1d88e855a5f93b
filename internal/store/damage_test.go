package store

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func succeed(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// checkpointed returns a store whose pages are all in its main file.
func checkpointed(t *testing.T) *Store {
	t.Helper()
	s, err := Open(t.Context(), filepath.Join(t.TempDir(), "plumbline.db"))
	succeed(t, err)
	t.Cleanup(func() { _ = s.Close() })
	_, err = s.writer.ExecContext(t.Context(), `PRAGMA wal_checkpoint(TRUNCATE)`)
	succeed(t, err)
	return s
}

// writeInPlace keeps the file open until the test ends, since closing it would drop the store's locks.
func writeInPlace(t *testing.T, path string, data []byte, at int64) {
	t.Helper()
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	succeed(t, err)
	t.Cleanup(func() { _ = file.Close() })
	_, err = file.WriteAt(data, at)
	succeed(t, err)
}

func zeroRootPage(t *testing.T, s *Store, name string) {
	t.Helper()
	size, err := first(t.Context(), s.Queries, oneColumn[int64], `PRAGMA page_size`)
	succeed(t, err)
	page, err := first(t.Context(), s.Queries, oneColumn[int64], `SELECT rootpage FROM sqlite_schema WHERE name = $1`, name)
	succeed(t, err)
	writeInPlace(t, s.path, make([]byte, size), (page-1)*size)
}

func wantDamage(t *testing.T, what string, err error, fault string) {
	t.Helper()
	if damage, is := errors.AsType[*DamageError](err); !is || !strings.Contains(damage.Fault, fault) {
		t.Errorf("%s: want damage with %q, got %v", what, fault, err)
	}
}

func TestADamagedFileStopsTheStore(t *testing.T) {
	backUp := func(t *testing.T, s *Store) string {
		t.Helper()
		succeed(t, Backup(t.Context(), s.path, s.path+".backup"))
		return s.path + ".backup"
	}
	for name, c := range map[string]struct {
		damage func(*testing.T, *Store)
		fault  string
	}{
		"deleted":     {func(t *testing.T, s *Store) { succeed(t, os.Remove(s.path)) }, "deleted"},
		"wal deleted": {func(t *testing.T, s *Store) { succeed(t, os.Remove(s.path+"-wal")) }, "-wal"},
		"all deleted": {func(t *testing.T, s *Store) { succeed(t, os.RemoveAll(filepath.Dir(s.path))) }, "deleted"},
		"emptied":     {func(t *testing.T, s *Store) { succeed(t, os.Truncate(s.path, 0)) }, "emptied"},
		"replaced":    {func(t *testing.T, s *Store) { succeed(t, os.Rename(backUp(t, s), s.path)) }, "replaced"},
		"overwritten": {func(t *testing.T, s *Store) {
			backup, err := os.ReadFile(backUp(t, s))
			succeed(t, err)
			writeInPlace(t, s.path, backup, 0)
		}, "overwritten"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, ctx := checkpointed(t), t.Context()
			guard, err := s.Guard(ctx)
			succeed(t, err)
			defer guard.conn.Close()
			lock, err := s.LockOrg(ctx, 1)
			succeed(t, err)
			defer lock.Release()
			succeed(t, errors.Join(lock.Check(ctx), s.Probe(ctx)))

			c.damage(t, s)
			wantDamage(t, "a write", s.Update(ctx, func(*Tx) error { return nil }), c.fault)
			wantDamage(t, "the lock", lock.Check(ctx), c.fault)
			wantDamage(t, "the probe", s.Probe(ctx), c.fault)
			_, err = s.Head(ctx)
			wantDamage(t, "a read", err, c.fault)
		})
	}
}

func TestTheGuardFindsAnyCorruptTable(t *testing.T) {
	tables, err := checkpointed(t).tables(t.Context())
	succeed(t, err)
	for _, table := range tables {
		t.Run(table, func(t *testing.T) {
			t.Parallel()
			s := checkpointed(t)
			guard, err := s.Guard(t.Context())
			succeed(t, err)
			defer guard.conn.Close()
			zeroRootPage(t, s, table)
			// The check of the whole file would come later than this.
			ctx, cancel := context.WithTimeout(t.Context(), minFullCheckInterval-time.Second)
			defer cancel()
			if guard.awaitDamage(ctx) == nil {
				t.Fatal("nothing was found")
			}
			wantDamage(t, "the probe", s.Probe(ctx), "corrupt")
		})
	}
}

func TestInspectFindsACorruptIndex(t *testing.T) {
	s := checkpointed(t)
	index, err := first(t.Context(), s.Queries, oneColumn[string],
		`SELECT name FROM sqlite_schema WHERE type = 'index' AND tbl_name = 'journal'`)
	succeed(t, err)
	zeroRootPage(t, s, index)
	_, err = Inspect(t.Context(), s.path)
	wantDamage(t, "inspect", err, "corrupt")
}
