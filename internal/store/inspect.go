package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"time"
)

// What [Inspect] finds in a database that [Open] would have to change.
var (
	ErrNew      = errors.New("the database has not been set up yet")
	ErrOutdated = errors.New("the database has an older schema")
)

// Inspect opens a database without creating or upgrading it, and checks that it is sound and could be written.
func Inspect(ctx context.Context, database string) (*Store, error) {
	if !IsPostgres(database) {
		if err := checkRunningServer(ctx, database); err != nil {
			return nil, err
		}
		if _, err := os.Stat(database); errors.Is(err, fs.ErrNotExist) || IsEmptyFile(database) {
			return nil, ErrNew
		}
	}
	s, err := connect(database)
	if err != nil {
		return nil, err
	}
	if err := s.inspect(ctx); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Store) inspect(ctx context.Context) error {
	tables, err := s.tables(ctx)
	if err != nil {
		return fmt.Errorf("open the database %s: %w", s, err)
	}
	if !slices.Contains(tables, versionTable) {
		return ErrNew
	}
	if !s.Postgres() {
		if err := s.checkEveryPage(ctx); err != nil {
			return err
		}
	}
	provider, err := s.migrations()
	if err != nil {
		return err
	}
	if err := refuseNewer(ctx, provider); err != nil {
		return fmt.Errorf("open the database %s: %w", s, err)
	}
	if pending, err := provider.HasPending(ctx); err != nil {
		return err
	} else if pending {
		return ErrOutdated
	}
	rollBack := errors.New("only a trial")
	err = s.Update(ctx, func(tx *Tx) error {
		if err := Note[time.Time]("probe").Put(ctx, tx, App, time.Now()); err != nil {
			return err
		}
		return rollBack
	})
	if !errors.Is(err, rollBack) {
		return fmt.Errorf("write to the database %s: %w", s, err)
	}
	return nil
}

func (s *Store) tables(ctx context.Context) ([]string, error) {
	query := `SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite\_%' ESCAPE '\' ORDER BY name`
	if s.Postgres() {
		query = `SELECT tablename FROM pg_tables WHERE schemaname = current_schema() ORDER BY tablename`
	}
	return all(ctx, s.Queries, oneColumn[string], query)
}
