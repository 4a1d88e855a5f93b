package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/edge/progress"
	"github.com/plumbline-app/plumbline/internal/reconcile/stages"
	"github.com/plumbline-app/plumbline/internal/reconcile/staging"
	"github.com/plumbline-app/plumbline/internal/store"
)

func rolloutCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rollout",
		Short: "Show how far a staged change has come",
		Long: `Show each staged rollout that is under way: its stage, what it has reached, what it has blocked, and what comes next.
If there is none, show the last one. It needs only the server's database.`,
		Args: cobra.NoArgs,
	}
	format := formatFlag(cmd, "text", "json")
	return databaseCommand(cmd, func(ctx context.Context, db *store.Store) error {
		rollouts, err := progress.InAllOrgs(ctx, db.Queries)
		switch {
		case err != nil:
			return err
		case *format == "json":
			return printJSON(cmd.OutOrStdout(), map[string][]progress.Rollout{"rollouts": rollouts})
		case len(rollouts) == 0:
			_, err = fmt.Fprintln(cmd.OutOrStdout(), "No staged rollout is under way.")
		}
		for i, r := range rollouts {
			if i > 0 {
				fmt.Fprintln(cmd.OutOrStdout())
			}
			err = cmp.Or(err, printRollout(cmd.OutOrStdout(), r))
		}
		return err
	})
}

func printRollout(w io.Writer, r progress.Rollout) error {
	fmt.Fprintf(w, "Revision %d: %s\n%s\n\n", r.Revision, escape.Terminal(strings.Join(r.Controls, ", ")),
		escape.Terminal(strings.TrimSpace(r.Summary+" "+r.Advice("plumbline"))))
	stageRows, orgRows := [][]string{{"stage", "adds", "terms", "state"}}, [][]string{{"org", "reached", "blocked", "note"}}
	for _, stage := range r.Stages {
		state := stage.State
		if stage.Note != "" {
			state += ". " + stage.Note
		}
		stageRows = append(stageRows, []string{stage.Name, stage.Adds, cmp.Or(stage.Terms, "-"), state})
	}
	for _, org := range r.Orgs {
		orgRows = append(orgRows, []string{org.Org, org.Reached, cmp.Or(org.BlockedPushes(), "-"), cmp.Or(org.Note, "-")})
	}
	if err := printTable(w, "text", stageRows); err != nil || len(r.Orgs) == 0 {
		return err
	}
	fmt.Fprintln(w)
	return printTable(w, "text", orgRows)
}

func promoteCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "promote",
		Short: "Start the next stage of a rollout now",
		Long: `Start the next stage of each staged rollout, whether it waits, needs approval or has halted. It needs only the server's
database. The server then makes the changes; without one, run 'plumbline apply'.`,
		Example: "  plumbline promote\n  plumbline promote --all",
		Args:    cobra.NoArgs,
	}
	all := cmd.Flags().Bool("all", false, "start every stage that is left")
	return databaseCommand(cmd, func(ctx context.Context, db *store.Store) error {
		var moved []stages.Rollout
		if err := db.Update(ctx, func(tx *store.Tx) (err error) {
			moved, err = staging.Promote(ctx, tx, *all, operator(), time.Now())
			return err
		}); err != nil {
			return err
		}
		for _, r := range moved {
			fmt.Fprintln(cmd.OutOrStdout(), escape.Terminal(progress.Promoted(r)))
		}
		return nil
	})
}

// databaseCommand runs a command on the server's database as a whole.
func databaseCommand(cmd *cobra.Command, run func(context.Context, *store.Store) error) *cobra.Command {
	load := settingFlags(cmd, "database")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		config, err := load()
		if err != nil {
			return err
		}
		db, err := openExistingStore(cmd.Context(), config.Database)
		if err != nil {
			return err
		}
		defer db.Close()
		return run(cmd.Context(), db)
	}
	return cmd
}
