// Package simtest runs the simulator for a test.
package simtest

import (
	"context"
	"crypto/rand"
	"crypto/rsa"
	"fmt"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/dev/testenv"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

// waitTimeout is how long Wait waits. It is long because only a failing test ever uses it up.
const waitTimeout = 60 * time.Second

// Making a key takes longer than most tests, so those of one process share theirs.
var sharedKey = sync.OnceValues(func() (*rsa.PrivateKey, error) { return rsa.GenerateKey(rand.Reader, 2048) })

var sharedDescription = sync.OnceValues(func() (*description, error) {
	return loadDescription(filepath.Join(testenv.DataDir(), "openapi", "rest.json"))
})

// Start runs a simulator, with at most one set of options, until the test ends. A step that must succeed and does not
// fails the test. With PLUMBLINE_TESTDATA set, so does a request or an answer that breaks GitHub's OpenAPI description
// or GraphQL schema, unless the options have an Observe of their own.
func Start(t testing.TB, options ...simulator.Options) *simulator.Sim {
	t.Helper()
	var opts simulator.Options
	if len(options) > 0 {
		opts = options[0]
	}
	if opts.Key == nil {
		key, err := sharedKey()
		if err != nil {
			t.Fatal(err)
		}
		opts.Key = key
	}
	opts.Misuse = func(err error) { t.Error(err) }
	if opts.Observe == nil && testenv.DataDir() != "" {
		opts.Observe = conformance(t)
	}
	sim, err := simulator.Start(opts)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(sim.Close)
	return sim
}

// conformance returns an observer whose findings, one for each route, fail the test when it ends. Benchmarks get none.
func conformance(t testing.TB) func(simulator.Exchange) {
	t.Helper()
	if _, isBenchmark := t.(*testing.B); isBenchmark {
		return nil
	}
	d, err := sharedDescription()
	if err != nil {
		t.Fatal(err)
	}
	var findings sync.Map
	t.Cleanup(func() {
		for _, finding := range findings.Range {
			t.Error(finding)
		}
	})
	return func(e simulator.Exchange) {
		check, standard := d.check, "OpenAPI description"
		if e.Route == simulator.GraphQLRoute {
			check, standard = checkGraphQL, "GraphQL schema"
		}
		if err := check(e); err != nil {
			finding := fmt.Sprintf("%s (%d) breaks GitHub's %s: %v", e.Request, e.Status, standard, err)
			findings.LoadOrStore(e.Method+e.Route, finding)
		}
	}
}

// Wait returns once condition holds, and ends the test when it never does. what completes "waiting for …".
func Wait(t testing.TB, sim *simulator.Sim, what string, condition func() bool) {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), waitTimeout)
	defer cancel()
	if sim.Wait(ctx, condition) == nil {
		return
	}
	requests := sim.Requests()
	for _, r := range requests[max(0, len(requests)-20):] {
		t.Logf("%s %d %s", r.Time.Format("15:04:05.000"), r.Status, r)
	}
	t.Fatalf("gave up waiting for %s", what)
}

// Settle returns once every webhook so far has been answered or has failed.
func Settle(t testing.TB, sim *simulator.Sim) {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), waitTimeout)
	defer cancel()
	if err := sim.Settle(ctx); err != nil {
		t.Fatalf("webhooks are still on their way: %v", err)
	}
}
