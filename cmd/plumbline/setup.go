package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"

	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/appconfig"
	"github.com/plumbline-app/plumbline/internal/control/permissions"
	"github.com/plumbline-app/plumbline/internal/edge/source"
	"github.com/plumbline-app/plumbline/internal/edge/web"
	"github.com/plumbline-app/plumbline/internal/kinds"
	"github.com/plumbline-app/plumbline/internal/store"
)

// setUp serves the setup page until it has created the App, and returns the settings with its credentials.
// If ctx ends first, they still have no App.
func setUp(ctx context.Context, settings appconfig.Config, server *httpServer, log zerolog.Logger) (appconfig.Config, error) {
	// Whatever could go wrong later is found now, before there is an App to clean up.
	p, inRepository, err := source.BeforeApp(settings.Policy)
	if err = errors.Join(err, settings.CheckSetup()); err != nil {
		return settings, err
	}
	db, err := store.Open(ctx, settings.Database)
	if err != nil {
		return settings, err
	}
	defer db.Close()
	unlock, err := db.LockServer(ctx)
	if err != nil {
		return settings, err
	}
	defer unlock()
	stopGuard, err := guardStore(ctx, db, log)
	if err != nil {
		return settings, err
	}
	defer stopGuard()
	all := kinds.All(kinds.Options{})
	needs := permissions.OfPolicy(all, p, inRepository)
	config := web.SetupConfig{
		GitHub: settings.GitHub, PublicURL: settings.PublicURL, CredentialsFile: settings.CredentialsFile, Log: log,
		Needs: needs, Events: permissions.Names(needs.Events(all, p)), Unread: inRepository, Public: inRepository,
		ProbeDatabase: db.Probe,
	}
	if named := p.NamedOrgs(); settings.Policy != "" && !inRepository {
		config.Public = len(p.Orgs) > 1 || len(named) == 0
		config.Org = cmp.Or(named...)
	}
	setup := web.NewSetup(config)
	defer setup.WarnIfInterrupted()

	mux := http.NewServeMux()
	mux.Handle("/", setup)
	mux.HandleFunc("GET /healthz", liveness)
	// Having no App does not count, since a balancer sends nobody to a server that is not ready, not even to its setup page.
	mux.Handle("GET /readyz", readiness(db))
	// No log level hides the link.
	always := log.Level(zerolog.InfoLevel)
	always.Info().Msg("there is no App yet; to create one, open " + cmp.Or(settings.PublicURL, localURL(server.Addr)) + setup.Path())
	if err := server.serve(ctx, mux, setup.Done()); err != nil || ctx.Err() != nil {
		return settings, err
	}
	log.Info().Str("credentials", settings.CredentialsFile).Msg("the App is created")
	return settings.Reload()
}

// localURL is where a browser on this machine finds a listener.
func localURL(listener net.Addr) string {
	if address, ok := listener.(*net.TCPAddr); ok && address.IP.IsUnspecified() {
		return fmt.Sprintf("http://localhost:%d", address.Port)
	}
	return "http://" + listener.String()
}
