package store

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"encoding/json"
	"fmt"
	"strconv"
	"time"
)

// Queries reads the store, inside a transaction or outside one.
type Queries struct {
	db interface {
		ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
		QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
	}
	file *sqliteFile
}

func (tx *Tx) exec(ctx context.Context, query string, args ...any) error {
	_, err := tx.db.ExecContext(ctx, query, args...)
	return tx.file.classify(err)
}

// each runs a query, and holds its connection while it visits the rows. columns says where in a T each column goes.
func each[T any](ctx context.Context, q Queries, columns func(*T) []any, visit func(T), query string, args ...any) error {
	if err := q.file.known(); err != nil {
		return err
	}
	rows, err := q.db.QueryContext(ctx, query, args...)
	if err != nil {
		return q.file.classify(err)
	}
	defer func() { _ = rows.Close() }()
	for rows.Next() {
		var result T
		if err := rows.Scan(columns(&result)...); err != nil {
			return err
		}
		visit(result)
	}
	return q.file.classify(rows.Err())
}

// all returns a query's rows.
func all[T any](ctx context.Context, q Queries, columns func(*T) []any, query string, args ...any) (results []T, err error) {
	if err := each(ctx, q, columns, func(result T) { results = append(results, result) }, query, args...); err != nil {
		return nil, err
	}
	return results, nil
}

// first returns a query's first row, or the zero T if there is none.
func first[T any](ctx context.Context, q Queries, columns func(*T) []any, query string, args ...any) (result T, err error) {
	results, err := all(ctx, q, columns, query, args...)
	if len(results) > 0 {
		result = results[0]
	}
	return result, err
}

// atMost ends a query with a limit. Given that as an argument, SQLite would prepare the query again on every run.
func atMost(rows int) string { return " LIMIT " + strconv.Itoa(rows) }

func oneColumn[T any](value *T) []any   { return []any{value} }
func oneDocument[T any](value *T) []any { return []any{asJSON(value)} }

// document is a value kept as JSON text.
type document[T any] struct{ value *T }

func asJSON[T any](value *T) document[T] { return document[T]{value} }

func (d document[T]) Value() (driver.Value, error) {
	encoded, err := json.Marshal(d.value)
	return string(encoded), err
}

func (d document[T]) Scan(column any) error {
	switch text := column.(type) {
	case string:
		return json.Unmarshal([]byte(text), d.value)
	case []byte:
		return json.Unmarshal(text, d.value)
	}
	return fmt.Errorf("a document is stored as %T", column)
}

// timeColumn is a time kept as epoch milliseconds, with 0 for the zero time.
type timeColumn struct{ time *time.Time }

func (i timeColumn) Scan(column any) error {
	var ms sql.NullInt64
	err := ms.Scan(column)
	if ms.Int64 != 0 {
		*i.time = time.UnixMilli(ms.Int64).UTC()
	}
	return err
}

func millis(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return t.UnixMilli()
}
