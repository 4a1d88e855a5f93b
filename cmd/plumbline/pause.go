package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/plumbline-app/plumbline/internal/reconcile/waiver"
)

func pauseCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "pause",
		Short: "Stop repairs and rollouts",
		Long: `Stop repairs and rollouts, at once and however busy the server is. It needs only the server's database.
Waivers and undo still work during a pause.`,
		Example: "  plumbline pause\n  plumbline pause --org acme --for 1h",
		Args:    cobra.NoArgs,
	}
	var lasts durationFlag
	cmd.Flags().Var(&lasts, "for", "how long, such as 1h (default: the policy's waivers.max)")
	return operatorCommand(cmd, storeOnly, func(ctx context.Context, o operation, _ []string) error {
		return o.each(ctx, func(exceptions waiver.Editor) (string, error) {
			pause, err := exceptions.Pause(ctx, lasts.Duration)
			return "paused until " + endOf(pause), err
		})
	})
}

func resumeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "resume",
		Short: "Restart repairs and rollouts",
		Long:  "End every pause, those that follow an undo included. The server then repairs what was held back.",
		Args:  cobra.NoArgs,
	}
	return operatorCommand(cmd, storeOnly, func(ctx context.Context, o operation, _ []string) error {
		return o.each(ctx, func(exceptions waiver.Editor) (string, error) {
			ended, err := exceptions.Resume(ctx)
			if len(ended) == 0 {
				return "nothing was paused", err
			}
			return "resumed", err
		})
	})
}
