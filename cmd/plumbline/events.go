package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/plumbline-app/plumbline/appconfig"
	"github.com/plumbline-app/plumbline/internal/base/backoff"
	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/edge/events"
	"github.com/plumbline-app/plumbline/internal/kinds"
	"github.com/plumbline-app/plumbline/internal/reconcile"
)

const followInterval = 250 * time.Millisecond

func eventsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "events",
		Short: "Print the journal of all organizations as CloudEvents",
		Long: `Print the journal of all organizations as CloudEvents, one a line, the oldest first. It reads the database, and
not GitHub. To go on where you stopped, give the id of the last event to --after.`,
		Example: "  plumbline events\n  plumbline events --after 1042-9f86d081 --follow",
		Args:    cobra.NoArgs,
	}
	load := settingFlags(cmd, "database", "github-url", "public-url")
	after := cmd.Flags().String("after", "", "start after the event with this `id`")
	follow := cmd.Flags().Bool("follow", false, "wait for more events, until interrupted")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		ctx := cmd.Context()
		settings, err := load()
		if err != nil {
			return err
		}
		db, err := openExistingStore(ctx, settings.Database)
		if err != nil {
			return err
		}
		defer db.Close()
		engine, err := reconcile.New(ctx, reconcile.Config{Store: db, Kinds: kinds.All(kinds.Options{})})
		if err != nil {
			return err
		}
		reader := eventReader(engine, settings)
		for last := *after; err == nil; err = backoff.Sleep(ctx, followInterval) {
			if last, err = printEvents(ctx, cmd.OutOrStdout(), reader, last); err != nil || !*follow {
				break
			}
		}
		if *follow && ctx.Err() != nil {
			return nil // an interrupt is how following ends
		}
		return err
	}
	return cmd
}

// printEvents prints the events after one, and returns the id of the last. It checks that id each time, so that a follower
// notices when the database is restored under it.
func printEvents(ctx context.Context, out io.Writer, reader *events.Reader, after string) (last string, err error) {
	var cursor events.Cursor
	if cursor.Number, err = reader.Resume(ctx, after); err != nil {
		return after, fmt.Errorf("cannot go on after %q: %w", after, err)
	}
	encoder := json.NewEncoder(escape.JSONWriter{To: out})
	encoder.SetEscapeHTML(false)
	for event, err := range reader.Read(ctx, events.Everyone(), &cursor) {
		if err == nil {
			err = encoder.Encode(event)
		}
		if err != nil {
			return after, err
		}
		after = event.ID
	}
	return after, nil
}

func eventReader(engine *reconcile.Engine, settings appconfig.Config) *events.Reader {
	reader := &events.Reader{
		Store: engine.Store.Queries, Kinds: engine.Installations.Kinds, Revisions: engine.Revisions, GitHub: settings.GitHub.Host.Web,
	}
	if settings.ClientID != "" {
		reader.Dashboard = settings.PublicURL
	}
	return reader
}
