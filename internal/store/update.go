package store

import (
	"context"
	"database/sql"
	"errors"
	"time"
)

const (
	maxBatch     = 128
	batchTimeout = 30 * time.Second
)

// Tx is a write transaction. No other runs at the same time, in any process, so what it reads stays true.
type Tx struct {
	Queries
	enqueued map[int64]Priority
}

type update struct {
	write func(*Tx) error
	done  chan error
}

// Update runs write in a transaction, and returns once that is durable.
//
// Concurrent updates share one commit. If one of them fails, the others are run again, so write must be
// quick and have no effect outside the transaction, apart from setting its results.
func (s *Store) Update(ctx context.Context, write func(*Tx) error) error {
	u := update{write, make(chan error, 1)}
	select {
	case s.updates <- u:
		return <-u.done
	case <-s.closing:
		return errors.New("the database is closed")
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Probe fails unless the store takes writes. However often it is called, it makes at most one a second.
func (s *Store) Probe(ctx context.Context) error {
	if err := s.file.check(); err != nil {
		return err
	}
	now := time.Now()
	if now.Sub(time.UnixMilli(s.probedAt.Load())) < time.Second {
		return nil
	}
	err := s.Update(ctx, func(tx *Tx) error { return Note[time.Time]("probe").Put(ctx, tx, App, now) })
	if err == nil {
		s.probedAt.Store(now.UnixMilli())
	}
	return err
}

// Watch registers a function to call after each commit that gave an org work. It must not block.
func (s *Store) Watch(enqueued func(org int64, priority Priority)) { s.watcher.Store(&enqueued) }

func (s *Store) commitLoop() {
	defer close(s.closed)
	for {
		select {
		case first := <-s.updates:
			s.commitAll(s.gather(first))
		case <-s.closing:
			return
		}
	}
}

func (s *Store) gather(first update) []update {
	batch := []update{first}
	for len(batch) < maxBatch {
		select {
		case next := <-s.updates:
			batch = append(batch, next)
		default:
			return batch
		}
	}
	return batch
}

func (s *Store) commitAll(batch []update) {
	for len(batch) > 0 {
		failed, err := s.commit(batch)
		err = s.file.classify(err)
		if failed < 0 {
			if err != nil {
				s.probedAt.Store(0)
			}
			for _, u := range batch {
				u.done <- err
			}
			return
		}
		// The culprit may have failed on what an earlier update wrote, so those commit before it is told.
		if failed > 0 {
			s.commitAll(batch[:failed])
		}
		batch[failed].done <- err
		batch = batch[failed+1:]
	}
}

// commit returns the index of the update that failed, or -1 if the result is the same for all.
func (s *Store) commit(batch []update) (failed int, err error) {
	if err := s.file.check(); err != nil {
		return -1, err
	}
	ctx, cancel := context.WithTimeout(context.Background(), batchTimeout)
	defer cancel()
	raw, err := s.writer.BeginTx(ctx, nil)
	if err != nil {
		return -1, err
	}
	defer func() { _ = raw.Rollback() }()
	if !s.Postgres() {
		// The transaction still ends with ctx. SQLite's statements wait for nobody, and watching each costs a goroutine.
		ctx = context.WithoutCancel(ctx)
	} else {
		_, err := raw.ExecContext(ctx, "SELECT pg_advisory_xact_lock($1)", writerLock)
		if err != nil {
			return -1, err
		}
	}
	tx := &Tx{Queries: Queries{db: sharedTx{ctx, raw}, file: s.file}, enqueued: map[int64]Priority{}}
	for i, u := range batch {
		if err := u.write(tx); err != nil {
			return i, err
		}
	}
	if err := raw.Commit(); err != nil {
		return -1, err
	}
	if watcher := s.watcher.Load(); watcher != nil {
		for org, priority := range tx.enqueued {
			(*watcher)(org, priority)
		}
	}
	return -1, nil
}

// sharedTx ignores each caller's context: one who gives up must not cancel the others' writes.
type sharedTx struct {
	ctx context.Context
	tx  *sql.Tx
}

func (t sharedTx) ExecContext(_ context.Context, query string, args ...any) (sql.Result, error) {
	return t.tx.ExecContext(t.ctx, query, args...)
}

func (t sharedTx) QueryContext(_ context.Context, query string, args ...any) (*sql.Rows, error) {
	return t.tx.QueryContext(t.ctx, query, args...)
}
