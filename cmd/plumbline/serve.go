package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/plumbline-app/plumbline/appconfig"
	"github.com/plumbline-app/plumbline/handlers"
	"github.com/plumbline-app/plumbline/internal/edge/audit"
	"github.com/plumbline-app/plumbline/internal/edge/authority"
	"github.com/plumbline-app/plumbline/internal/edge/catchup"
	"github.com/plumbline-app/plumbline/internal/edge/command"
	"github.com/plumbline-app/plumbline/internal/edge/delegate"
	"github.com/plumbline-app/plumbline/internal/edge/doctor"
	"github.com/plumbline-app/plumbline/internal/edge/events"
	"github.com/plumbline-app/plumbline/internal/edge/metrics"
	"github.com/plumbline-app/plumbline/internal/edge/notify"
	"github.com/plumbline-app/plumbline/internal/edge/progress"
	"github.com/plumbline-app/plumbline/internal/edge/report"
	"github.com/plumbline-app/plumbline/internal/edge/review"
	"github.com/plumbline-app/plumbline/internal/edge/web"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/github/attest"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
)

func serveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the App",
		Long: `Run the App: receive webhooks, and keep every installed org in line with the policy.
Without an App, it prints the link to a page that creates one.
SIGHUP reads the policy, the keys and the secrets again. SIGTERM finishes the work under way, and exits.`,
		Args: cobra.NoArgs,
	}
	appconfig.AddFlags(cmd.Flags())
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		settings, err := appconfig.Load(cmd.Flags(), os.Environ())
		if err == nil {
			err = settings.CheckServe()
		}
		if err != nil {
			return err
		}
		listener, err := new(net.ListenConfig).Listen(cmd.Context(), "tcp", settings.Listen)
		if err != nil {
			return fmt.Errorf("%w; set PLUMBLINE_LISTEN to a free address", err)
		}
		err = untilShutdown(cmd.Context(), func() error {
			return serve(cmd.Context(), settings, listener, settings.Logger(cmd.ErrOrStderr()))
		})
		if errors.Is(err, context.Canceled) && cmd.Context().Err() != nil {
			return nil // it was stopped while it was starting
		}
		return err
	}
	return cmd
}

// serve assembles the server, and runs it until ctx ends.
func serve(ctx context.Context, settings appconfig.Config, listener net.Listener, log zerolog.Logger) (err error) {
	server := startHTTPServer(listener)
	defer server.Close()
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)

	if !settings.HasApp() {
		settings, err = setUp(ctx, settings, server, log)
		if err != nil || !settings.HasApp() {
			return err
		}
	}
	meters := metrics.New(buildVersion())
	settings.GitHub.Observe = meters.ObserveRequest
	engine, err := openEngine(ctx, settings, log)
	if err != nil {
		return err
	}
	defer engine.Store.Close()
	unlock, err := engine.Store.LockServer(ctx)
	if err != nil {
		return err
	}
	defer unlock()
	stopGuard, err := guardStore(ctx, engine.Store, log)
	if err != nil {
		return err
	}
	defer stopGuard()

	// An outage of GitHub must not keep the server from storing webhooks, but a wrong key should.
	brief, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	if _, err := engine.Installations.Identity(brief); github.IsUnauthorized(err) || github.IsNotFound(err) {
		return err
	}
	policy := policySource(engine, settings.Policy)
	people := &authority.Authority{Store: engine.Store, Revisions: engine.Revisions, Installations: engine.Installations}
	reviewer := review.New(review.Config{
		Store: engine.Store, Kinds: engine.Kinds, Source: policy, Revisions: engine.Revisions, Planner: engine.Planner, Log: log,
	})
	commands := command.Extension(command.Config{
		Source: policy, Revisions: engine.Revisions, Installations: engine.Installations, Planner: engine.Planner,
		Waivers: engine.Waivers, Authority: people, Verifier: attest.New(settings.TrustedRoot),
	})
	webhooks := handlers.NewEvents(engine)
	engine.Extensions = slices.Concat(
		report.Extensions(people), audit.Extensions(), progress.Extensions(policy),
		[]reconcile.Extension{
			policy.Extension(), delegate.Extension(), reviewer.Extension(), catchup.Extension(webhooks.Late()), people.Extension(),
			commands, events.Extension(),
		},
	)
	engine.OnWrite = meters.ObserveWrite
	meters.Watch(metrics.Server{
		Store: engine.Store, App: engine.App, Log: log, Tasks: engine.Tasks(), Poll: engine.Poll, Sweep: engine.Sweep,
		Kinds: engine.Planner.Kinds,
	})
	notifier := &notify.Notifier{
		Store: engine.Store, Events: eventReader(engine, settings), Revisions: engine.Revisions, Record: engine.Record, Log: log,
		Address: settings.NotifyURL,
	}
	if err := notifier.Start(ctx); err != nil {
		return err
	}
	if err := policy.Start(ctx); err != nil {
		return err
	}
	if err := engine.Start(ctx); err != nil {
		return err
	}

	keys := newCredentialReloader(engine, webhooks, settings)
	dashboard, err := web.Dashboard(ctx, web.Config{
		Store: engine.Store, Kinds: engine.Kinds, Revisions: engine.Revisions, Installations: engine.Installations, Authority: people,
		Log: log, Poll: engine.Poll, GitHub: settings.GitHub, PublicURL: settings.PublicURL, OAuth: keys.oauth,
		Events: eventReader(engine, settings),
	})
	if err != nil {
		return err
	}
	mux := http.NewServeMux()
	mux.Handle("/", dashboard)
	mux.Handle("POST "+web.HookPath, meters.CountWebhooks(keys))
	mux.Handle("GET /metrics", meters.Handler(settings.MetricsToken))
	if warning, isOpen := doctor.OpenMetrics(settings); isOpen {
		log.Warn().Msg(warning.Message + " " + warning.Fix)
	}
	mux.HandleFunc("GET /healthz", liveness)
	mux.Handle("GET /readyz", readiness(engine.Store))

	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		return queue.Runner{
			Store: engine.Store, Database: settings.Database, RunOrg: engine.RunOrg,
			Tasks: engine.Tasks(), Workers: settings.Workers, Log: log,
		}.Run(ctx)
	})
	group.Go(func() error {
		for ticks := time.Tick(settings.Poll); ; {
			select {
			case <-ctx.Done():
				return nil
			case <-ticks:
			case <-hangups:
			}
			keys.reload()
			readSecrets(engine, settings)
			policy.Reload(ctx)
		}
	})
	group.Go(func() error { return reviewer.Run(ctx) })
	group.Go(func() error { return notifier.Run(ctx) })
	group.Go(func() error { return server.serve(ctx, mux, nil) })
	log.Info().Str("listen", listener.Addr().String()).Str("version", buildVersion()).Msg("serving")
	return group.Wait()
}
