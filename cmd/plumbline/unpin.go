package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

func unpinCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "unpin KIND:NAME",
		Short: "Let a name in the policy pass to whoever has it now",
		Long: `Each name in the policy is pinned to the id that had it when Plumbline first saw it, so that whoever takes
a freed name gets nothing. Unpin a name once you are sure that its present owner is the one that you mean.`,
		Example: "  plumbline unpin org:acme\n  plumbline unpin user:alice\n  plumbline unpin team:acme/security",
		Args:    cobra.ExactArgs(1),
	}
	load := settingFlags(cmd, "database")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		ctx, name := cmd.Context(), strings.ToLower(args[0])
		cfg, err := load()
		if err != nil {
			return err
		}
		db, err := openExistingStore(ctx, cfg.Database)
		if err != nil {
			return err
		}
		defer db.Close()
		var id int64
		err = db.Update(ctx, func(tx *store.Tx) (err error) {
			if id, err = planner.Unpin(ctx, tx, name); err != nil {
				return err
			}
			if id == 0 {
				return fmt.Errorf("%q is not pinned: write the kind and the name, such as org:acme or user:alice", args[0])
			}
			return work.PollAll(ctx, tx)
		})
		if err != nil {
			return err
		}
		outcome := fmt.Sprintf("is no longer pinned to the id %d", id)
		if id < 0 {
			outcome = "did not exist when the policy named it, and passes to whoever has it now"
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s %s.\n", escape.Terminal(name), outcome)
		return err
	}
	return cmd
}
