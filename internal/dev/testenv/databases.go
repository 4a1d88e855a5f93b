package testenv

import (
	"context"
	"crypto/rand"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
)

// Postgres returns the URL of a new, empty database on the server that PLUMBLINE_TEST_POSTGRES names,
// and drops it after the test. Without that variable it skips the test.
func Postgres(t testing.TB) string {
	t.Helper()
	server := os.Getenv("PLUMBLINE_TEST_POSTGRES")
	if server == "" {
		t.Skip("set PLUMBLINE_TEST_POSTGRES to a postgres:// URL to run this test")
	}
	address, err := url.Parse(server)
	if err != nil || address.Scheme == "" {
		t.Fatal("PLUMBLINE_TEST_POSTGRES is not a postgres:// URL")
	}
	name := "plumbline_test_" + strings.ToLower(rand.Text())
	execute(t, server, "CREATE DATABASE "+name)
	t.Cleanup(func() { execute(t, server, "DROP DATABASE "+name+" WITH (FORCE)") })
	address.Path = "/" + name
	return address.String()
}

// Databases runs test on a new SQLite file and on a new PostgreSQL database, as subtests.
func Databases(t *testing.T, test func(t *testing.T, dsn string)) {
	t.Helper()
	t.Run("sqlite", func(t *testing.T) { test(t, filepath.Join(t.TempDir(), "plumbline.db")) })
	t.Run("postgres", func(t *testing.T) { test(t, Postgres(t)) })
}

func execute(t testing.TB, server, statement string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	conn, err := pgx.Connect(ctx, server)
	if err != nil {
		t.Fatalf("PLUMBLINE_TEST_POSTGRES: %v", err)
	}
	defer func() { _ = conn.Close(ctx) }()
	if _, err := conn.Exec(ctx, statement); err != nil {
		t.Fatalf("%s: %v", statement, err)
	}
}
