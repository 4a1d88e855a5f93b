package store

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"time"

	"github.com/gofrs/flock"
)

// Locks are keyed by org id. These keys are no org's.
const (
	migrationLock int64 = -1 - iota
	serverLock
	writerLock
	damageLock
)

// lockSuffix turns the name of a SQLite file into that of its locks' directory.
const lockSuffix = ".locks"

// Lock is held until it is released or its process ends.
type Lock interface {
	// Check fails if the lock has been lost, so that another process may have it, or if the database is damaged.
	Check(ctx context.Context) error
	Release()
}

type locker interface {
	// try returns nil if someone else has the lock.
	try(ctx context.Context, key int64) (Lock, error)
	close() error
}

// LockOrg makes the caller the org's only writer. It returns nil if someone else is.
func (s *Store) LockOrg(ctx context.Context, org int64) (Lock, error) { return s.locks.try(ctx, org) }

// LockServer refuses a second server on a SQLite file. PostgreSQL takes any number.
func (s *Store) LockServer(ctx context.Context) (release func(), err error) {
	if s.Postgres() {
		return func() {}, nil
	}
	lock, err := s.locks.try(ctx, serverLock)
	if err != nil {
		return nil, err
	}
	if lock == nil {
		return nil, fmt.Errorf("another `plumbline serve` is using %s: stop it, or use PostgreSQL to run replicas", s)
	}
	return lock.Release, nil
}

// fileLocks are the locks of a SQLite store: one file for each key.
type fileLocks struct {
	dir      string
	database *sqliteFile
}

type fileLock struct {
	file     *flock.Flock
	database *sqliteFile
}

func (l fileLocks) path(key int64) string {
	return filepath.Join(l.dir, "lock"+strconv.FormatInt(key, 10))
}

// isHeld reports whether someone has a lock. It makes no file.
func (l fileLocks) isHeld(ctx context.Context, key int64) bool {
	if _, err := os.Stat(l.path(key)); err != nil {
		return false
	}
	lock, err := l.try(ctx, key)
	if lock != nil {
		lock.Release()
	}
	return lock == nil && err == nil
}

func (l fileLocks) try(_ context.Context, key int64) (Lock, error) {
	if err := os.MkdirAll(l.dir, 0o700); err != nil {
		return nil, err
	}
	file := flock.New(l.path(key))
	if locked, err := file.TryLock(); !locked {
		return nil, err
	}
	return fileLock{file, l.database}, nil
}

func (fileLocks) close() error                 { return nil }
func (l fileLock) Check(context.Context) error { return l.database.check() }
func (l fileLock) Release()                    { _ = l.file.Unlock() }

// sessionLocks are PostgreSQL's advisory locks. They share one connection, so that workers cost none each.
type sessionLocks struct {
	pool *sql.DB

	mu      sync.Mutex
	session *sql.Conn
	// held is needed because PostgreSQL grants a session a lock that it already has.
	held map[int64]bool
}

type sessionLock struct {
	locks   *sessionLocks
	session *sql.Conn
	key     int64
}

func (l *sessionLocks) try(ctx context.Context, key int64) (_ Lock, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.held[key] {
		return nil, nil
	}
	if l.session == nil {
		if l.session, err = l.pool.Conn(ctx); err != nil {
			return nil, err
		}
		// The server ends the session of a process that hangs. Before version 14 it has no such setting.
		_, _ = l.session.ExecContext(ctx, "SET idle_session_timeout = '20s'")
		go l.keepAlive(l.session)
	}
	if granted, err := l.ask(ctx, "SELECT pg_try_advisory_lock($1)", key); !granted {
		return nil, err
	}
	l.held[key] = true
	return sessionLock{l, l.session, key}, nil
}

func (l *sessionLocks) keepAlive(session *sql.Conn) {
	for range time.Tick(2 * time.Second) {
		if (sessionLock{locks: l, session: session}).Check(context.Background()) != nil {
			return
		}
	}
}

// ask runs a query on the session. After a failure nobody knows which locks it has, so it is ended.
func (l *sessionLocks) ask(ctx context.Context, query string, args ...any) (answer bool, err error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
	defer cancel()
	if err = l.session.QueryRowContext(ctx, query, args...).Scan(&answer); err != nil {
		l.endSession()
	}
	return answer, err
}

func (l *sessionLocks) endSession() {
	if l.session != nil {
		_ = l.session.Raw(func(any) error { return driver.ErrBadConn })
		l.session = nil
	}
}

func (l *sessionLocks) close() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.endSession()
	return l.pool.Close()
}

func (l sessionLock) Check(ctx context.Context) error {
	l.locks.mu.Lock()
	defer l.locks.mu.Unlock()
	if l.locks.session != l.session {
		return errors.New("the org's lock was lost with the database connection")
	}
	_, err := l.locks.ask(ctx, "SELECT true")
	return err
}

func (l sessionLock) Release() {
	l.locks.mu.Lock()
	defer l.locks.mu.Unlock()
	delete(l.locks.held, l.key)
	if l.locks.session == l.session {
		_, _ = l.locks.ask(context.Background(), "SELECT pg_advisory_unlock($1)", l.key)
	}
}
