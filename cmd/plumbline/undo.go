package main

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/reconcile/undo"
	"github.com/plumbline-app/plumbline/internal/store"
)

func undoCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "undo ID",
		Short: "Restore what a change replaced",
		Long: `Restore what a change replaced, and pause its control there until resume or a new policy for it.
plumbline history lists the changes with their ids.`,
		Example: "  plumbline undo C34 --org acme",
		Args:    cobra.ExactArgs(1),
	}
	return operatorCommand(cmd, oneOrg, func(ctx context.Context, o operation, args []string) error {
		id, err := parseID("C", args[0])
		if err != nil {
			return err
		}
		return o.inOrg(ctx, func(ctx context.Context, env reconcile.Env) (plan.Place, error) {
			write, err := env.Undo(ctx, undo.Request{Change: id, By: store.Person{Login: operator()}, Since: time.Now()})
			if err == nil {
				said := fmt.Sprintf("C%d is undone, as change %s. %s", id, write.ID, escape.Terminal(write.Message))
				_, err = fmt.Fprintln(cmd.OutOrStdout(), strings.TrimSpace(said))
			}
			return write.Place, err
		})
	})
}
