package store

import (
	"context"
	"embed"
	"fmt"
	"io/fs"
	"time"

	"github.com/pressly/goose/v3"

	"github.com/plumbline-app/plumbline/internal/base/backoff"
)

//go:embed migrations/*.sql
var migrations embed.FS

const versionTable = "schema_versions"

func (s *Store) migrations() (*goose.Provider, error) {
	files, err := fs.Sub(migrations, "migrations")
	if err != nil {
		return nil, err
	}
	dialect := goose.DialectSQLite3
	if s.Postgres() {
		dialect = goose.DialectPostgres
	}
	return goose.NewProvider(dialect, s.writer, files, goose.WithTableName(versionTable), goose.WithDisableGlobalRegistry(true))
}

func (s *Store) migrate(ctx context.Context) error {
	provider, err := s.migrations()
	if err != nil {
		return err
	}
	lock, err := s.LockSchema(ctx)
	if err != nil {
		return err
	}
	defer lock.Release()
	if err := refuseNewer(ctx, provider); err != nil {
		return err
	}
	_, err = provider.Up(ctx)
	return err
}

func refuseNewer(ctx context.Context, provider *goose.Provider) error {
	current, latest, err := provider.GetVersions(ctx)
	if err == nil && current > latest {
		return fmt.Errorf("a newer Plumbline wrote it (schema %d; this build knows %d): upgrade, or restore a backup", current, latest)
	}
	return err
}

// LockSchema waits for the right to migrate, so that processes that start together do so one at a time.
func (s *Store) LockSchema(ctx context.Context) (Lock, error) {
	for {
		lock, err := s.locks.try(ctx, migrationLock)
		if lock != nil || err != nil {
			return lock, err
		}
		if err := backoff.Sleep(ctx, 20*time.Millisecond); err != nil {
			return nil, err
		}
	}
}
