// Package doctor checks a set-up from end to end, and says how to fix what is wrong. It changes nothing.
package doctor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/appconfig"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/edge/source"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/inventory"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// Result is how a check came out.
type Result string

// The results. A check is skipped when one that it depends on has failed.
const (
	OK      Result = "ok"
	Warning Result = "warning"
	Failed  Result = "failed"
	Skipped Result = "skipped"
)

// Check is the result of one check. Each warning and failure has a fix. The texts are not yet escaped.
type Check struct {
	Subject string `json:"subject"`
	Result  Result `json:"result"`
	Message string `json:"message"`
	Fix     string `json:"cure,omitempty"`
}

// Report collects checks.
type Report struct {
	Checks []Check `json:"checks"`
}

func (r *Report) add(subject string, result Result, message, fix string) {
	r.Checks = append(r.Checks, Check{subject, result, message, fix})
}

// passIfClean closes a subject about which nothing has been found.
func (r *Report) passIfClean(subject, message string) {
	if !slices.ContainsFunc(r.Checks, func(c Check) bool { return c.Subject == subject }) {
		r.add(subject, OK, message, "")
	}
}

func (r *Report) skip(needs string, subjects ...string) {
	for _, subject := range subjects {
		r.add(subject, Skipped, "This needs "+needs+".", "")
	}
}

// BadSettings reports settings that could not be loaded.
func (r *Report) BadSettings(err error) {
	r.add("settings", Failed, err.Error(), "Correct these, and run this again: every other check depends on them.")
}

// Database checks the store, and returns it if it can be used as it is. The caller closes it.
func (r *Report) Database(ctx context.Context, settings appconfig.Config) *store.Store {
	const subject = "database"
	db, err := store.Inspect(ctx, settings.Database)
	postgres := store.IsPostgres(settings.Database)
	_, noDirectory := os.Stat(filepath.Dir(settings.Database))
	damage, damaged := errors.AsType[*store.DamageError](err)
	switch {
	case damaged:
		r.add(subject, Failed, damage.Fault+".", store.DamageAdvice)
	case store.IsEmptyFile(settings.Database):
		r.add(subject, Warning, "The database file exists, but is empty.", store.EmptyFileAdvice)
	case err == nil:
		r.add(subject, OK, fmt.Sprintf("The database %s has this build's schema, and takes writes.", db), "")
		r.checkPolls(ctx, db, settings.Poll)
	case !postgres && noDirectory != nil:
		r.add(subject, Failed, noDirectory.Error(), "Create the directory, or set PLUMBLINE_DATABASE to a file in one that exists.")
	case errors.Is(err, store.ErrNew):
		r.add(subject, Warning, "No server has used this database yet.",
			"Start `plumbline serve`. If one runs already, give this command its PLUMBLINE_DATABASE.")
	case errors.Is(err, store.ErrOutdated):
		r.add(subject, Warning, "The database has an older schema.",
			"Back it up. This build's `plumbline serve` upgrades it at start-up.")
	case postgres:
		r.add(subject, Failed, err.Error(), "Check the host, user, password and database in PLUMBLINE_DATABASE, "+
			"and that it is a primary on which the user may create tables.")
	default:
		r.add(subject, Failed, err.Error(), "Check that PLUMBLINE_DATABASE names the server's file, "+
			"and that this user can write it and its directory. Restore a backup if it is damaged.")
	}
	return db
}

func (r *Report) checkPolls(ctx context.Context, db *store.Store, poll time.Duration) {
	orgs, err := db.Orgs(ctx)
	if err != nil {
		r.add("database", Failed, err.Error(), "Restore a backup if the database is damaged.")
	}
	limit := max(10*poll, 10*time.Minute)
	var stale []string
	for _, org := range orgs {
		// An org that has never had a good poll counts from when it came to be managed.
		if since := cmp.Or(org.PolledAt, org.Watch.Since); !since.IsZero() && time.Since(since) > limit {
			stale = append(stale, org.Login)
		}
	}
	if len(stale) > 0 {
		r.add("server", Warning,
			fmt.Sprintf("No server has finished a poll of %s in the last %.0f minutes.", prose.List(stale, 10), limit.Minutes()),
			"Check that `plumbline serve` runs, and search its log for these orgs.")
	}
}

// Setup is what the checks look at, beside the settings.
type Setup struct {
	Store *store.Store
	// App is nil if the settings have none.
	App           *github.App
	Kinds         []control.Driver
	Source        *source.Source
	Installations *inventory.Installations
}

// RunChecks makes every check but the database's.
func (r *Report) RunChecks(ctx context.Context, setup Setup, settings appconfig.Config) {
	app := r.checkKey(ctx, setup, settings)
	if app != nil {
		r.checkWebhook(ctx, setup.App.Client(), app, settings)
	} else {
		r.skip("a key that GitHub accepts", "webhook")
	}
	if warning, isOpen := OpenMetrics(settings); isOpen {
		r.Checks = append(r.Checks, warning)
	}
	var p *policy.Policy
	if app == nil && (settings.Policy == "" || inRepository(settings)) {
		r.skip("a key that GitHub accepts", "policy")
	} else {
		p = r.checkPolicy(ctx, setup)
	}
	if p == nil {
		r.skip("a valid policy", "secrets", "permissions", "events", "installations", "graphql")
		return
	}
	r.checkSecrets(p, settings)
	if app == nil {
		r.skip("a key that GitHub accepts", "permissions", "events", "installations", "graphql")
		return
	}
	r.checkGrants(setup, app, p, settings)
	r.checkInstallations(ctx, setup, p, settings)
}

func inRepository(settings appconfig.Config) bool {
	return strings.HasPrefix(settings.Policy, "github:")
}

func (r *Report) checkPolicy(ctx context.Context, setup Setup) *policy.Policy {
	const subject = "policy"
	loaded, warnings, err := setup.Source.Load(ctx)
	if err != nil {
		r.add(subject, Failed, err.Error(), "Correct the policy or PLUMBLINE_POLICY; `plumbline validate` checks one offline. "+
			"Until then a server keeps its last good policy.")
		return nil
	}
	r.add(subject, OK, fmt.Sprintf("The policy from %s is valid.", loaded.Source), "")
	for _, warning := range warnings {
		r.add(subject, Warning, warning.String(), "Change that line, unless it is what you mean.")
	}
	if head, err := setup.Store.Head(ctx); err == nil && head.Number != 0 && head.Digest != loaded.Digest() {
		r.add(subject, Warning, fmt.Sprintf("Another policy is in force: revision %d, from %s.", head.Number, head.Source),
			"A server takes up a new policy on its next poll. To go back to an earlier one, run `plumbline apply`.")
	}
	return loaded.Policy
}

func (r *Report) checkSecrets(p *policy.Policy, settings appconfig.Config) {
	const subject = "secrets"
	values, err := settings.Secrets()
	if err != nil {
		r.add(subject, Failed, err.Error(), "Make each of these files readable by the server's user.")
	}
	for _, name := range p.Secrets() {
		if values[name] == "" {
			r.add(subject, Failed, fmt.Sprintf("The secret %s is missing or empty.", name),
				fmt.Sprintf("Set PLUMBLINE_SECRET_%s, or put a file of that name in PLUMBLINE_SECRETS_DIR.", name))
		}
	}
	r.passIfClean(subject, "No secret that the policy names is missing.")
}
