// Package enginetest makes an engine for the tests of the packages around it.
package enginetest

import (
	"path/filepath"
	"testing"

	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/kinds"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// New returns the engine of the simulator's App, on a new SQLite store that holds a policy and some installed orgs.
// Nothing runs its queue, which starts empty.
func New(t *testing.T, sim *simulator.Sim, policyText string, orgs ...*simulator.Org) *reconcile.Engine {
	t.Helper()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	ctx := t.Context()
	db, err := store.Open(ctx, filepath.Join(t.TempDir(), "plumbline.db"))
	must(err)
	t.Cleanup(func() { _ = db.Close() })
	host, err := github.ParseURL(sim.URL)
	must(err)
	app, err := github.NewApp(sim.AppID, sim.PrivateKeyPEM(), github.Options{Host: host})
	must(err)
	engine, err := reconcile.New(ctx, reconcile.Config{Store: db, App: app, Kinds: kinds.All(kinds.Options{})})
	must(err)
	_, err = engine.Installations.Identity(ctx)
	must(err)

	p, problems := policy.LoadFiles(map[string][]byte{"plumbline.yml": []byte(policyText)}, "plumbline.yml")
	must(problems.Err())
	_, err = engine.Revisions.Publish(ctx, revision.LoadedPolicy{Policy: p})
	must(err)
	must(db.Update(ctx, func(tx *store.Tx) error {
		for _, org := range orgs {
			if err := tx.PutAccount(ctx, org.ID, store.Account{Login: org.Login(), Installation: org.InstallationID()}); err != nil {
				return err
			}
		}
		return tx.DropWork(ctx, store.App)
	}))
	return engine
}
