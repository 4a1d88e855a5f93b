package selftest

import (
	"context"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/dev/testenv"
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
	// isOldServer is set if GitHub lacks some routes.
	isOldServer bool
	// rewrite, if set, changes each request's body on its way, as if GitHub had understood it otherwise.
	rewrite *strings.Replacer
}

type rewriter struct {
	*strings.Replacer
	next http.RoundTripper
}

func (r rewriter) RoundTrip(req *http.Request) (*http.Response, error) {
	if r.Replacer != nil && req.Body != nil {
		body, _ := io.ReadAll(req.Body) // It is in memory.
		text := r.Replace(string(body))
		req.Body, req.ContentLength = io.NopCloser(strings.NewReader(text)), int64(len(text))
	}
	return r.next.RoundTrip(req)
}

func newBench(t *testing.T, plan simulator.Plan, options simulator.Options) *bench {
	b := newEmptyBench(t, plan, options)
	b.repo.Push(map[string]string{"README.md": "hello\n"})
	return b
}

// newEmptyBench has a repository without commits.
func newEmptyBench(t *testing.T, plan simulator.Plan, options simulator.Options) *bench {
	b := &bench{Sim: simtest.Start(t, options), t: t, isOldServer: len(options.Lacks) > 0}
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
	wrap := func(next http.RoundTripper) http.RoundTripper { return transport.Wrap(rewriter{b.rewrite, next}) }
	options := github.Options{Host: host, Wrap: wrap, RetryDelay: time.Millisecond}
	app, err := github.NewApp(b.AppID, b.PrivateKeyPEM(), options)
	must(b.t, err)
	test, err := New(b.t.Context(), Config{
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
	if err == nil {
		// By its address the simulator is an Enterprise Server, whose 404s are excused.
		test.about.Server = b.isOldServer
	}
	return test, err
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

// section returns the text under a heading of docs/selftest.md.
func section(t *testing.T, heading string) string {
	t.Helper()
	page, err := os.ReadFile(filepath.Join(testenv.ModuleRoot(), "docs", "selftest.md"))
	must(t, err)
	_, text, _ := strings.Cut(string(page), "\n## "+heading+"\n")
	text, _, _ = strings.Cut(text, "\n## ")
	return text
}

func permissionsIn(text string) map[string]string {
	all := map[string]string{}
	for _, match := range regexp.MustCompile("`([a-z_]+): (read|write|admin)`").FindAllStringSubmatch(text, -1) {
		all[match[1]] = match[2]
	}
	return all
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
