// Package store keeps Plumbline's state in SQLite or PostgreSQL, behind one set of queries.
//
// Reads are methods of [Queries]. Writes are methods of [Tx], and happen inside [Store.Update].
package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"time"
)

// Store is an open database. It is safe for concurrent use.
type Store struct {
	Queries
	readers *sql.DB
	writer  *sql.DB
	// path is the SQLite file, and empty for PostgreSQL.
	path    string
	locks   locker
	updates chan update
	closing chan struct{}
	closed  chan struct{}
	// probedAt is when the last probe succeeded, and 0 after a commit that failed.
	probedAt atomic.Int64
	watcher  atomic.Pointer[func(org int64, priority Priority)]
}

// IsPostgres reports whether a DATABASE setting names a PostgreSQL server rather than a file.
func IsPostgres(database string) bool {
	return strings.HasPrefix(database, "postgres://") || strings.HasPrefix(database, "postgresql://")
}

// Open opens a SQLite path or a postgres:// URL, and brings its schema up to date.
func Open(ctx context.Context, database string) (*Store, error) {
	s, err := connect(database)
	if err != nil {
		return nil, err
	}
	if err := s.migrate(ctx); err != nil {
		return nil, errors.Join(fmt.Errorf("open the database %s: %w", s, s.file.classify(err)), s.Close())
	}
	return s, nil
}

func connect(database string) (*Store, error) {
	s := &Store{updates: make(chan update), closing: make(chan struct{}), closed: make(chan struct{})}
	dial := s.connectSQLite
	if IsPostgres(database) {
		dial = s.connectPostgres
	}
	if err := dial(database); err != nil {
		return nil, fmt.Errorf("open the database: %w", err)
	}
	s.readers.SetMaxOpenConns(8)
	s.readers.SetMaxIdleConns(8)
	s.readers.SetConnMaxIdleTime(time.Minute)
	s.Queries = Queries{db: s.readers, file: s.file}
	go s.commitLoop()
	return s, nil
}

func (s *Store) connectSQLite(path string) (err error) {
	if s.path, err = resolve(path); err != nil {
		return err
	}
	// Made here so that it is the owner's alone; SQLite gives its side files the same mode.
	// An existing file is not opened: closing it would drop this process's locks on it.
	if file, err := os.OpenFile(s.path, os.O_CREATE|os.O_EXCL, 0o600); err == nil {
		_ = file.Close()
	} else if !errors.Is(err, os.ErrExist) {
		return fmt.Errorf("%w; set PLUMBLINE_DATABASE to a file in a directory that exists and can be written", err)
	}
	s.file = &sqliteFile{path: s.path}
	// With mode=rw, a later connection does not make a new file in place of one that was deleted.
	address := "file:" + (&url.URL{Path: filepath.ToSlash(s.path)}).EscapedPath() + "?mode=rw&_pragma=busy_timeout(10000)"
	if s.writer, err = openSQLite(address + "&_pragma=journal_mode(WAL)&_pragma=synchronous(FULL)&_txlock=immediate"); err != nil {
		return err
	}
	// A reader drops its pages after every commit, so it gains nothing from keeping many.
	s.readers, err = openSQLite(address + "&_pragma=query_only(1)&_pragma=cache_size(-256)")
	s.locks = fileLocks{dir: s.path + lockSuffix, database: s.file}
	return err
}

// resolve returns the one name of a SQLite file, whichever links lead to it or, if it is missing, to its directory.
func resolve(path string) (string, error) {
	path, err := filepath.Abs(path)
	if real, err := filepath.EvalSymlinks(path); err == nil {
		return real, nil
	}
	if dir, err := filepath.EvalSymlinks(filepath.Dir(path)); err == nil {
		return filepath.Join(dir, filepath.Base(path)), nil
	}
	return path, err
}

// Postgres reports whether the store is PostgreSQL.
func (s *Store) Postgres() bool { return s.path == "" }

// String names the database without its credentials.
func (s *Store) String() string {
	if s.Postgres() {
		return "on PostgreSQL"
	}
	return s.path
}

// Close waits for the write under way, and closes the database.
func (s *Store) Close() error {
	close(s.closing)
	<-s.closed
	return errors.Join(s.locks.close(), s.readers.Close(), s.writer.Close(), s.file.close())
}
