package store

import "context"

// Note is a small named document that belongs to an org, or to the App.
type Note[T any] string

// Get returns the note, or the zero T if there is none.
func (n Note[T]) Get(ctx context.Context, q Queries, org int64) (T, error) {
	return first(ctx, q, oneDocument[T], `SELECT doc FROM notes WHERE org = $1 AND name = $2`, org, string(n))
}

// Put replaces the note.
func (n Note[T]) Put(ctx context.Context, tx *Tx, org int64, value T) error {
	return tx.exec(ctx, `INSERT INTO notes (org, name, doc) VALUES ($1, $2, $3)
		ON CONFLICT (org, name) DO UPDATE SET doc = excluded.doc`, org, string(n), asJSON(&value))
}

// Delete removes the note.
func (n Note[T]) Delete(ctx context.Context, tx *Tx, org int64) error {
	return tx.exec(ctx, `DELETE FROM notes WHERE org = $1 AND name = $2`, org, string(n))
}

// All returns the note of each org that has one.
func (n Note[T]) All(ctx context.Context, q Queries) (map[int64]T, error) {
	type row struct {
		org   int64
		value T
	}
	rows, err := all(ctx, q, func(r *row) []any { return []any{&r.org, asJSON(&r.value)} },
		`SELECT org, doc FROM notes WHERE name = $1`, string(n))
	notes := make(map[int64]T, len(rows))
	for _, r := range rows {
		notes[r.org] = r.value
	}
	return notes, err
}
