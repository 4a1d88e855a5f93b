package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/plumbline-app/plumbline/appconfig"
	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/edge/selftest"
	"github.com/plumbline-app/plumbline/internal/kinds"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/store"
)

type selftestOptions struct {
	cmd               *cobra.Command
	org, repo, record string
	only              []string
	yes               bool
	format            *string
}

func selftestCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "selftest --org ORG --repo REPO",
		Short: "Try Plumbline against your GitHub, in a scratch organization",
		Long: `Try Plumbline against your GitHub, in a scratch organization with at most five repositories.
It applies, tampers with, repairs and undoes a sample of each kind of control, and probes what GitHub does not document.
It shows what it will touch, asks, and puts everything back. It uses neither your policy nor your database.

Exit status: 0 nothing differs, 1 error or interrupted, 2 something differs.`,
		Example: "  plumbline selftest --org acme-scratch --repo sandbox\n" +
			"  plumbline selftest --org acme-scratch --repo sandbox --yes --record selftest.jsonl",
		Args: cobra.NoArgs,
	}
	o, flags := &selftestOptions{cmd: cmd}, cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&o.org, "org", "", "the scratch `organization`")
	flags.StringVar(&o.repo, "repo", "", "the scratch `repository` in it")
	flags.BoolVarP(&o.yes, "yes", "y", false, "do not ask; needed without a terminal")
	flags.StringVar(&o.record, "record", "", "save the requests and answers in this new `file`, without secrets, tokens or names")
	flags.StringSliceVar(&o.only, "only", nil, "only this kind or `check`, such as ruleset; may be repeated")
	o.format = formatFlag(cmd, "text", "json")
	load := settingFlags(cmd, "github-url", "app-id", "private-key-file", "credentials-file", "trusted-root",
		"reads-per-minute", "writes-per-minute", "graphql", "log-level", "log-format")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if o.org == "" || o.repo == "" {
			return errors.New("name the scratch organization with --org, and a repository in it with --repo")
		}
		o.repo = strings.TrimPrefix(o.repo, o.org+"/")
		settings, err := load()
		if err != nil {
			return err
		}
		test, err := o.prepare(cmd.Context(), settings)
		if err != nil {
			return err
		}
		cmd.PrintErrln(escape.Lines(test.Preview()))
		if !o.yes && !isTerminal(cmd.InOrStdin()) {
			return errors.New("selftest asks before it writes, and there is no terminal: read the above, and pass --yes")
		}
		if !o.yes {
			if err := confirm(cmd.Context(), cmd, "Run the selftest?"); err != nil {
				return err
			}
		}
		return o.run(cmd.Context(), test)
	}
	return cmd
}

func (o *selftestOptions) prepare(ctx context.Context, settings appconfig.Config) (*selftest.Test, error) {
	if !settings.HasApp() {
		return nil, errors.New("the selftest runs as the App, and not with a token: set PLUMBLINE_APP_ID and PLUMBLINE_PRIVATE_KEY")
	}
	log, transport := quietLogger(o.cmd, settings), selftest.NewTransport(o.org, o.repo, o.record != "")
	settings.GitHub.Wrap = transport.Wrap
	app, _, err := connect(settings, log)
	if err != nil {
		return nil, err
	}
	newKinds := func() []control.Driver { return kinds.All(kinds.Options{TrustedRoot: settings.TrustedRoot}) }
	return selftest.New(ctx, selftest.Config{
		App: app, Transport: transport, Kinds: newKinds(), Only: o.only, Patience: 4 * time.Second,
		NewLoop: func(ctx context.Context, db *store.Store) (selftest.Loop, *planner.Planner, error) {
			engine, err := reconcile.New(ctx, reconcile.Config{
				Store: db, App: app, Kinds: newKinds(), Log: log, Poll: time.Hour, Sweep: time.Hour, Parallel: 1,
			})
			if err != nil {
				return nil, nil, err
			}
			return engine, engine.Planner, nil
		},
	})
}

func (o *selftestOptions) run(ctx context.Context, test *selftest.Test) error {
	var recording *os.File
	if o.record != "" {
		var err error
		if recording, err = createUnlessFilled(o.record); err != nil {
			return fmt.Errorf("--record: %w", err)
		}
		defer recording.Close()
	}
	// Ctrl-C also ends the other side of a pipe, and a write to that must not end the clean-up.
	signal.Ignore(syscall.SIGPIPE)
	defer context.AfterFunc(ctx, func() {
		o.cmd.PrintErrln("\nPutting everything back. If you interrupt again, the next selftest does the rest.")
	})()
	// The results are shown as they come. JSON has stdout to itself.
	lines := o.cmd.OutOrStdout()
	if *o.format == "json" {
		lines = o.cmd.ErrOrStderr()
	}
	results, counts := []selftest.Result{}, map[selftest.Outcome]int{}
	failure := test.Run(ctx, func(result selftest.Result) {
		results = append(results, result)
		counts[result.Outcome]++
		line := fmt.Sprintf("%-7s  %-35s %s", result.Outcome, result.Name, escape.Terminal(result.Detail))
		fmt.Fprintln(lines, strings.TrimSpace(line))
	})
	fmt.Fprintf(lines, "\n%d agree, %d differ, %d skipped.\n",
		counts[selftest.Agrees], counts[selftest.Differs], counts[selftest.Skipped])
	if failure == nil || errors.Is(failure, context.Canceled) {
		fmt.Fprintln(lines, "Everything has been put back.")
	}
	if recording != nil {
		failure = errors.Join(failure, test.WriteRecording(recording, buildVersion(), results), recording.Sync())
	}
	if *o.format == "json" {
		failure = errors.Join(failure, printJSON(o.cmd.OutOrStdout(), map[string][]selftest.Result{"results": results}))
	}
	if failure == nil && counts[selftest.Differs] > 0 {
		return exitDrift
	}
	return failure
}

// createUnlessFilled takes over an empty file, as a killed run leaves one, and overwrites no other.
func createUnlessFilled(path string) (*os.File, error) {
	if info, err := os.Stat(path); err == nil && info.Size() > 0 {
		return nil, fmt.Errorf("%s exists: name a new file", path)
	}
	return os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o600)
}
