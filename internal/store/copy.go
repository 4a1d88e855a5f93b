package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
)

// Copied is how many rows of a table were copied.
type Copied struct {
	Table string
	Rows  int64
}

// Copy copies a SQLite store into a PostgreSQL database that holds none, whole or not at all.
func Copy(ctx context.Context, file, postgres string) ([]Copied, error) {
	from, err := connectExisting(ctx, file)
	if err != nil {
		return nil, err
	}
	defer from.Close()
	lock, err := from.locks.try(ctx, serverLock)
	if err != nil {
		return nil, err
	}
	if lock == nil {
		return nil, fmt.Errorf("a server is using %s: stop it first, or the copy would miss what it does next", from)
	}
	defer lock.Release()
	if err := from.migrate(ctx); err != nil {
		return nil, fmt.Errorf("open the database %s: %w", from, err)
	}
	to, err := Open(ctx, postgres)
	if err != nil {
		return nil, err
	}
	defer to.Close()
	return from.copyTo(ctx, to)
}

// connectExisting refuses a file that is not a store, which migrating would turn into one.
func connectExisting(ctx context.Context, file string) (*Store, error) {
	if _, err := os.Stat(file); err != nil {
		return nil, fmt.Errorf("%w: name the server's SQLite file", err)
	}
	s, err := connect(file)
	if err != nil {
		return nil, err
	}
	if tables, err := s.tables(ctx); err != nil || !slices.Contains(tables, versionTable) {
		return nil, errors.Join(fmt.Errorf("%s is not a Plumbline database", s), err, s.Close())
	}
	return s, nil
}

func (s *Store) copyTo(ctx context.Context, to *Store) (copied []Copied, err error) {
	tables, err := s.tables(ctx)
	if err != nil {
		return nil, err
	}
	tables = slices.DeleteFunc(tables, func(name string) bool { return name == versionTable })
	// A write transaction, so that no command changes the file meanwhile.
	source, err := s.writer.BeginTx(ctx, nil)
	if err != nil {
		return nil, err
	}
	defer func() { _ = source.Rollback() }()
	conn, err := to.writer.Conn(ctx)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	err = conn.Raw(func(driver any) error {
		return pgx.BeginFunc(ctx, driver.(*stdlib.Conn).Conn(), func(target pgx.Tx) error {
			if err := claimEmpty(ctx, target, tables); err != nil {
				return err
			}
			for _, table := range tables {
				rows, err := copyTable(ctx, source, target, table)
				if err != nil {
					return fmt.Errorf("nothing was copied, because of the table %s: %w", table, err)
				}
				copied = append(copied, Copied{table, rows})
			}
			return nil
		})
	})
	return copied, err
}

// claimEmpty keeps other writers out, removes the one row that a new store has, and checks that there is no other.
func claimEmpty(ctx context.Context, target pgx.Tx, tables []string) error {
	if _, err := target.Exec(ctx, `SELECT pg_advisory_xact_lock($1)`, writerLock); err != nil {
		return err
	}
	if _, err := target.Exec(ctx, `DELETE FROM orgs WHERE id = $1`, App); err != nil {
		return err
	}
	for _, table := range tables {
		var used bool
		if err := target.QueryRow(ctx, `SELECT EXISTS (SELECT 1 FROM `+pgx.Identifier{table}.Sanitize()+`)`).Scan(&used); err != nil {
			return fmt.Errorf("nothing was copied, because of the table %s: %w", table, err)
		}
		if used {
			return fmt.Errorf("the PostgreSQL database is in use (its table %s has rows): "+
				"create a new one, and copy before any server starts on it", table)
		}
	}
	return nil
}

func copyTable(ctx context.Context, source *sql.Tx, target pgx.Tx, table string) (int64, error) {
	rows, err := source.QueryContext(ctx, `SELECT * FROM `+pgx.Identifier{table}.Sanitize())
	if err != nil {
		return 0, err
	}
	defer rows.Close()
	columns, err := rows.Columns()
	if err != nil {
		return 0, err
	}
	values, pointers := make([]any, len(columns)), make([]any, len(columns))
	for i := range values {
		pointers[i] = &values[i]
	}
	return target.CopyFrom(ctx, pgx.Identifier{table}, columns, pgx.CopyFromFunc(func() ([]any, error) {
		if !rows.Next() {
			return nil, rows.Err()
		}
		return values, rows.Scan(pointers...)
	}))
}

// Backup writes a SQLite store as it is now to a new file. A server may be using the store, whatever its version.
func Backup(ctx context.Context, file, to string) error {
	if _, err := os.Lstat(to); err == nil {
		return fmt.Errorf("%s exists: name a new file", to)
	}
	s, err := connectExisting(ctx, file)
	if err != nil {
		return err
	}
	defer s.Close()
	// A backup that was cut short must not pass for a whole one.
	draft, err := os.CreateTemp(filepath.Dir(to), ".plumbline-backup-*")
	if err != nil {
		return err
	}
	defer os.Remove(draft.Name())
	_, err = s.writer.ExecContext(ctx, `VACUUM INTO $1`, draft.Name())
	if err := errors.Join(err, draft.Sync(), draft.Close()); err != nil {
		return fmt.Errorf("write %s: %w", to, err)
	}
	return os.Rename(draft.Name(), to)
}
