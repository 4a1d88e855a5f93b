package testenv

import (
	"testing"

	"github.com/jackc/pgx/v5"
)

func TestEachPostgresDatabaseIsNewAndThenDropped(t *testing.T) {
	first := Postgres(t)
	execute(t, first, "CREATE TABLE t ()")
	var second string
	t.Run("second", func(t *testing.T) {
		second = Postgres(t)
		execute(t, second, "CREATE TABLE t ()")
	})
	if conn, err := pgx.Connect(t.Context(), second); err == nil {
		_ = conn.Close(t.Context())
		t.Error("the database outlived its test")
	}
}
