package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/store"
)

func storeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "store",
		Short: "Back up a SQLite database, or move it to PostgreSQL",
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(backupCommand(), copyCommand())
	return cmd
}

func backupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "backup NEW-FILE",
		Short:   "Write a SQLite database to a new file, while the server runs",
		Example: "  plumbline store backup plumbline-2026-03-31.db",
		Args:    cobra.ExactArgs(1),
	}
	load := settingFlags(cmd, "database")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		settings, err := load()
		if err != nil {
			return err
		}
		if store.IsPostgres(settings.Database) {
			return errors.New("the database is PostgreSQL: back it up with pg_dump")
		}
		if err := store.Backup(cmd.Context(), settings.Database, args[0]); err != nil {
			return err
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "Wrote %s.\n", escape.Terminal(args[0]))
		return err
	}
	return cmd
}

func copyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "copy SQLITE-FILE",
		Short: "Copy a SQLite database into an empty PostgreSQL one",
		Long: `Copy a SQLite database into the empty PostgreSQL database that PLUMBLINE_DATABASE names: all of it, or nothing.
Stop the server first.`,
		Example: "  PLUMBLINE_DATABASE=postgres://plumbline@db.example/plumbline plumbline store copy plumbline.db",
		Args:    cobra.ExactArgs(1),
	}
	load := settingFlags(cmd, "database")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		settings, err := load()
		if err != nil {
			return err
		}
		if store.IsPostgres(args[0]) || !store.IsPostgres(settings.Database) {
			return errors.New("give the SQLite file as the argument, and the postgres:// URL in PLUMBLINE_DATABASE")
		}
		copied, err := store.Copy(cmd.Context(), args[0], settings.Database)
		if err != nil {
			return err
		}
		rows := [][]string{{"Table", "Rows"}}
		for _, table := range copied {
			rows = append(rows, []string{table.Table, prose.Number(int(table.Rows))})
		}
		if err := printTable(cmd.OutOrStdout(), "text", rows); err != nil {
			return err
		}
		cmd.PrintErrln("Copied. Start the servers on PostgreSQL, and none on the file: two stores would work against each other.")
		credentials := filepath.Join(filepath.Dir(args[0]), "plumbline-credentials.json")
		if _, err := os.Stat(credentials); err == nil && !settings.HasApp() {
			cmd.PrintErrf("The App's credentials are not in the database: set PLUMBLINE_CREDENTIALS_FILE to %s.\n",
				escape.Terminal(credentials))
		}
		return nil
	}
	return cmd
}
