package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"github.com/plumbline-app/plumbline/appconfig"
	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/edge/doctor"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/kinds"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/store"
)

func doctorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Check the set-up, and say how to fix what is wrong",
		Long: `Check the database, the key, the webhook, the policy, its secrets, and the App's events and permissions in each
installation. Run it with the server's settings. It changes nothing, on GitHub or in the database.

Exit status: 0 if nothing failed, warnings or not; otherwise 1.`,
		Args: cobra.NoArgs,
	}
	format := formatFlag(cmd, "text", "json")
	appconfig.AddFlags(cmd.Flags())
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		var report doctor.Report
		settings, err := appconfig.Load(cmd.Flags(), os.Environ())
		if err != nil {
			report.BadSettings(err)
		} else {
			err = runChecks(github.ReadOnly(cmd.Context()), &report, settings)
			if err != nil {
				return err
			}
		}
		if *format == "json" {
			err = printJSON(cmd.OutOrStdout(), report)
		} else {
			err = printChecks(cmd.OutOrStdout(), report.Checks)
		}
		if err == nil && slices.ContainsFunc(report.Checks, func(c doctor.Check) bool { return c.Result == doctor.Failed }) {
			return exitError
		}
		return err
	}
	return cmd
}

func runChecks(ctx context.Context, report *doctor.Report, settings appconfig.Config) (err error) {
	db := report.Database(ctx, settings)
	if db == nil {
		// The other checks go on, with an empty store in its place.
		dir, err := os.MkdirTemp("", "plumbline-doctor-")
		if err != nil {
			return err
		}
		defer os.RemoveAll(dir)
		if db, err = store.Open(ctx, filepath.Join(dir, "plumbline.db")); err != nil {
			return err
		}
	}
	defer db.Close()
	config := reconcile.Config{Store: db, Kinds: kinds.All(kinds.Options{TrustedRoot: settings.TrustedRoot}), Log: zerolog.Nop()}
	if settings.HasApp() {
		if config.App, _, err = connect(settings, config.Log); err != nil {
			return err
		}
	}
	engine, err := reconcile.New(ctx, config)
	if err != nil {
		return err
	}
	report.RunChecks(ctx, doctor.Setup{
		Store: db, App: engine.App, Kinds: engine.Kinds,
		Source: policySource(engine, settings.Policy), Installations: engine.Installations,
	}, settings)
	return ctx.Err()
}

func printChecks(w io.Writer, checks []doctor.Check) error {
	color := escape.Color(wantsColor(w))
	styles := map[doctor.Result]escape.Style{
		doctor.OK: escape.Green, doctor.Warning: escape.Yellow, doctor.Failed: escape.Red, doctor.Skipped: escape.Dim,
	}
	var out strings.Builder
	for _, c := range checks {
		text := c.Message
		if c.Fix != "" {
			text += "\nFix: " + c.Fix
		}
		fmt.Fprintf(&out, "%s %-13s %s\n", color.Paint(styles[c.Result], fmt.Sprintf("%-8s", c.Result)), c.Subject,
			strings.ReplaceAll(escape.Lines(text), "\n", "\n"+strings.Repeat(" ", 23)))
	}
	_, err := io.WriteString(w, out.String())
	return err
}
