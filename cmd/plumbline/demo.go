package main

import (
	"context"
	"net"
	"time"

	"github.com/spf13/cobra"

	"github.com/plumbline-app/plumbline/appconfig"
	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/edge/demo"
)

func demoCommand() *cobra.Command {
	var options demo.Options
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Watch the App at work on a simulated GitHub",
		Long: `Run the real server against a simulated GitHub, and tell a short story with the times that it measured.
It needs no credentials and no network, ignores your settings, and leaves nothing behind.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			options.Out = cmd.OutOrStdout()
			options.Color = escape.Color(wantsColor(options.Out))
			if isTerminal(options.Out) {
				options.Pause = 1200 * time.Millisecond
			}
			options.Serve = func(ctx context.Context, environ []string, listener net.Listener) error {
				settings, err := appconfig.Load(nil, environ)
				if err != nil {
					return err
				}
				return serve(ctx, settings, listener, settings.Logger(cmd.ErrOrStderr()))
			}
			return demo.Run(cmd.Context(), options)
		},
	}
	cmd.Flags().BoolVar(&options.Once, "once", false, "play the story and exit")
	return cmd
}
