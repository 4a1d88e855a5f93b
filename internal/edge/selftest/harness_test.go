package selftest

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/kinds"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/simulator/simtest"
	"github.com/plumbline-app/plumbline/internal/store"
)

// bench is a GitHub with the scratch org acme, and its repository sandbox.
type bench struct {
	*simulator.Sim
	t    *testing.T
	org  *simulator.Org
	repo *simulator.Repo
	// patience is zero unless GitHub is slow to show a write.
	patience time.Duration
}

func newBench(t *testing.T, plan simulator.Plan, options simulator.Options) *bench {
	b := newEmptyBench(t, plan, options)
	b.repo.Push(map[string]string{"README.md": "hello\n"})
	return b
}

// newEmptyBench has a repository without commits.
func newEmptyBench(t *testing.T, plan simulator.Plan, options simulator.Options) *bench {
	b := &bench{Sim: simtest.Start(t, options), t: t}
	b.org = b.AddOrg("acme", plan).Install()
	b.repo = b.org.AddRepo("sandbox")
	return b
}

// unchecked has options under which no request is compared with GitHub's descriptions, which takes most of a test's time.
func unchecked(options simulator.Options) simulator.Options {
	options.Observe = func(simulator.Exchange) {}
	return options
}

func (b *bench) tryNew(org, repo string, only ...string) (*Test, error) {
	transport := NewTransport(org, repo, true)
	host, err := github.ParseURL(b.URL)
	must(b.t, err)
	options := github.Options{Host: host, Wrap: transport.Wrap, RetryDelay: time.Millisecond}
	app, err := github.NewApp(b.AppID, b.PrivateKeyPEM(), options)
	must(b.t, err)
	return New(b.t.Context(), Config{
		App: app, Transport: transport, Kinds: kinds.All(kinds.Options{}), Only: only, Patience: b.patience,
		NewLoop: func(ctx context.Context, db *store.Store) (Loop, *planner.Planner, error) {
			engine, err := reconcile.New(ctx, reconcile.Config{
				Store: db, App: app, Kinds: kinds.All(kinds.Options{}), Poll: time.Hour, Sweep: time.Hour, Parallel: 1,
			})
			if err != nil {
				return nil, nil, err
			}
			return engine, engine.Planner, nil
		},
	})
}

func (b *bench) newTest(only ...string) *Test {
	b.t.Helper()
	test, err := b.tryNew("acme", "sandbox", only...)
	must(b.t, err)
	return test
}

// results are by name.
type results map[string]Result

// run runs a selftest, which must leave all of GitHub as it was.
func (b *bench) run(only ...string) results {
	b.t.Helper()
	return b.runTest(b.newTest(only...))
}

func (b *bench) runTest(test *Test) results {
	b.t.Helper()
	before, all := b.Snapshot(), results{}
	must(b.t, test.Run(b.t.Context(), func(result Result) { all[result.Name] = result }))
	b.wantState(before)
	return all
}

func (b *bench) wantState(before simulator.Snapshot) {
	b.t.Helper()
	after := b.Snapshot()
	for _, key := range before.Diff(after) {
		b.t.Errorf("%s is left\n  as %s\n not %s", key, after[key], before[key])
	}
}

func (r results) want(t *testing.T, name string, outcome Outcome, part string) {
	t.Helper()
	if got := r[name]; got.Outcome != outcome || !strings.Contains(got.Detail, part) {
		t.Errorf("%s: got %s %q, want %s with %q", name, got.Outcome, got.Detail, outcome, part)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
