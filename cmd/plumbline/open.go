package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/appconfig"
	"github.com/plumbline-app/plumbline/internal/edge/source"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/kinds"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/store"
)

// openEngine connects the store, GitHub and the controls. The caller closes the engine's Store.
func openEngine(ctx context.Context, settings appconfig.Config, log zerolog.Logger) (_ *reconcile.Engine, err error) {
	config := reconcile.Config{
		Kinds: kinds.All(kinds.Options{TrustedRoot: settings.TrustedRoot}), Log: log,
		Poll: settings.Poll, Sweep: settings.Sweep, Parallel: parallelism(settings.GitHub),
	}
	if config.App, config.Token, err = connect(settings, log); err != nil {
		return nil, err
	}
	if store.IsEmptyFile(settings.Database) {
		log.Warn().Str("database", settings.Database).
			Msg("The database file exists, but is empty, so it is taken as new. " + store.EmptyFileAdvice)
	}
	if config.Store, err = store.Open(ctx, settings.Database); err != nil {
		return nil, err
	}
	engine, err := reconcile.New(ctx, config)
	if err == nil {
		err = engine.Installations.ShareWaits(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, config.Store.Close())
	}
	readSecrets(engine, settings)
	return engine, nil
}

// connect returns the App, or without its credentials a token's client. It makes no request.
func connect(settings appconfig.Config, log zerolog.Logger) (*github.App, *github.Client, error) {
	options := settings.GitHub
	options.Log, options.UserAgent = log, "plumbline/"+buildVersion()
	switch {
	case settings.HasApp():
		app, err := github.NewApp(settings.AppID, settings.PrivateKeys[0], options)
		if err != nil {
			return nil, nil, err
		}
		if err := app.SetKeys(settings.PrivateKeys...); err != nil {
			return nil, nil, err
		}
		return app, nil, nil
	case settings.Token != "":
		return nil, github.NewTokenClient(settings.Token, options), nil
	}
	return nil, nil, errors.New("there are no credentials: set PLUMBLINE_APP_ID and PLUMBLINE_PRIVATE_KEY, or GH_TOKEN")
}

// installationOn returns the App's client in an org, and whether that sees only some of the repositories.
func installationOn(ctx context.Context, app *github.App, org string) (client *github.Client, onlySome bool, err error) {
	installation, err := github.Get[struct {
		ID        int64  `json:"id"`
		Selection string `json:"repository_selection"`
	}](ctx, app.Client(), github.Path("/orgs/%s/installation", org))
	if github.IsNotFound(err) {
		return nil, false, fmt.Errorf("the App is not installed on %s", org)
	}
	if err != nil {
		return nil, false, err
	}
	return app.Installation(installation.ID), installation.Selection == "selected", nil
}

// parallelism is how many repositories are reconciled at once. Twice the requests in flight keeps those
// busy while the store commits. Under pacing, more than a few would only lengthen the queue.
func parallelism(options github.Options) int {
	if options.WritesPerMinute > 0 {
		return min(options.Concurrency, max(4, options.WritesPerMinute/60))
	}
	return 2 * options.Concurrency
}

// readSecrets goes on without a secret that cannot be read, which stops only the controls that use it.
func readSecrets(engine *reconcile.Engine, settings appconfig.Config) {
	secrets, err := settings.Secrets()
	if err != nil {
		engine.Log.Error().Err(err).Msg("cannot read every secret")
	}
	engine.Revisions.SetSecrets(secrets)
}

// openExistingStore is for commands that only read: a new, empty store would hide a wrong path.
func openExistingStore(ctx context.Context, database string) (*store.Store, error) {
	if isMissingStore(database) {
		return nil, fmt.Errorf("there is no database at %s: set --database or PLUMBLINE_DATABASE to the server's", database)
	}
	if store.IsEmptyFile(database) {
		return nil, fmt.Errorf("the database file %s is empty. %s", database, store.EmptyFileAdvice)
	}
	return store.Open(ctx, database)
}

func isMissingStore(database string) bool {
	_, err := os.Stat(database)
	return !store.IsPostgres(database) && errors.Is(err, fs.ErrNotExist)
}

// storedOrgs returns the ids of organizations, named as on GitHub or as in the policy.
func storedOrgs(ctx context.Context, db *store.Store, names []string) ([]int64, error) {
	orgs, err := db.Orgs(ctx)
	if err != nil {
		return nil, err
	}
	var ids []int64
	for _, name := range names {
		before := len(ids)
		for _, org := range orgs {
			if strings.EqualFold(org.Login, name) || strings.EqualFold(org.Name, name) {
				ids = append(ids, org.ID)
			}
		}
		if len(ids) == before {
			return nil, fmt.Errorf("the database knows no organization called %q", name)
		}
	}
	return ids, nil
}

// policySource returns the source that a POLICY setting names.
func policySource(engine *reconcile.Engine, setting string) *source.Source {
	return &source.Source{
		Setting: setting, Store: engine.Store, App: engine.App, Token: engine.Token,
		Revisions: engine.Revisions, Installations: engine.Installations, Planner: engine.Planner, Log: engine.Log,
	}
}
