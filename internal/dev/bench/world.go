package main

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	hookPath = "/api/github/hook"

	repoRuleset = `
  - name: main
    level: repo
    conditions: {ref_name: {include: ["~DEFAULT_BRANCH"]}}
    rules: [{type: deletion}, {type: pull_request, parameters: {required_approving_review_count: 2}}]`
	registry = "\nregistries: [{name: npm, registry_type: npm_registry, url: 'https://npm.acme.example', secret: NPM}]"
	// A change of subject on more repositories than the limit would wait for `apply`.
	oidc = "\noidc: {include_claim_keys: [repo, context, job_workflow_ref]}\nlimits: {max_changes: 100000}"
)

// rulesets returns the policy's key with some org-level rulesets. repoRuleset may follow it.
func rulesets(inOrg int) string {
	text := "rulesets:"
	for i := range inOrg {
		text += strings.NewReplacer("name: main", "name: "+orgRuleset(i), "level: repo", "level: org").Replace(repoRuleset)
	}
	return text
}

func orgRuleset(i int) string { return fmt.Sprint("baseline-", i) }

// world is one simulated GitHub, and one server on an empty store.
type world struct {
	*bench
	sim    *simulator.Sim
	logins []string
	server *process
	store  *store.Store
	// serverDir and serverEnv let a command work on the server's policy and store.
	serverDir string
	serverEnv []string

	// writes counts the changes of settings that GitHub has made. The times are when the last write, and the last request, arrived.
	writes                 atomic.Int64
	lastWrite, lastRequest atomic.Pointer[time.Time]
}

// newWorld ends the world before it, so that nothing else runs.
func (b *bench) newWorld() *world {
	b.cleanUp()
	w := &world{bench: b}
	var err error
	w.sim, err = simulator.Start(simulator.Options{Latency: b.latency, Observe: func(x simulator.Exchange) {
		w.lastRequest.Store(new(x.Time))
		if x.Applied && x.IsWrite() && !strings.Contains(x.Route, "/issues") {
			w.lastWrite.Store(new(x.Time))
			w.writes.Add(1)
		}
	}})
	must(err)
	b.cleanUps = append(b.cleanUps, w.sim.Close)
	return w
}

func (w *world) addOrg(login string, repos int) *simulator.Org {
	org := w.sim.AddOrg(login, simulator.Team).Install()
	if w.reports {
		org.AddRepo(".plumbline", simulator.RepoSpec{Visibility: simulator.Private})
		repos--
	}
	org.AddRepos("svc", repos)
	w.logins = append(w.logins, login)
	return org
}

// prepare returns a new directory with the policy, and the environment for an unpaced process. Its timers are a day
// apart, unless settings say otherwise.
func (w *world) prepare(controls string, settings ...string) (dir string, env []string) {
	dir, err := os.MkdirTemp(w.dir, "server-")
	must(err)
	policy := fmt.Sprintf("version: 1\nmode: enforce\norgs: [%s]\n%s\n", strings.Join(w.logins, ", "), controls)
	must(os.WriteFile(filepath.Join(dir, "plumbline.yml"), []byte(policy), 0o600))
	env = append(w.sim.Env(), "PROFILES="+w.profiles, "GOMEMLIMIT="+os.Getenv("GOMEMLIMIT"))
	for _, setting := range append([]string{
		"POLICY=plumbline.yml", "SECRET_NPM=npm-token", "POLL=24h", "SWEEP=24h",
		"READS_PER_MINUTE=0", "WRITES_PER_MINUTE=0", fmt.Sprint("CONCURRENCY=", w.concurrency),
	}, settings...) {
		env = append(env, "PLUMBLINE_"+setting)
	}
	return dir, env
}

// serve starts the server.
func (w *world) serve(controls string, settings ...string) {
	dir, env := w.prepare(controls, settings...)
	w.serverDir, w.serverEnv = dir, env
	w.server = w.start(dir, env, "plumbline", "serve")
	w.sim.SetWebhookURL(w.server.url + hookPath)
	var err error
	w.store, err = store.Open(w.ctx, filepath.Join(dir, "plumbline.db"))
	must(err)
	w.cleanUps = append(w.cleanUps, func() { _ = w.store.Close() })
}

// serveAndRollOut gets a rollout that is not measured over with, at no latency.
func (w *world) serveAndRollOut(controls string, writes int, settings ...string) {
	w.sim.Configure(func(o *simulator.Options) { o.Latency = 0 })
	w.serve(controls, settings...)
	w.awaitWrites(writes)
	w.sim.Configure(func(o *simulator.Options) { o.Latency = w.latency })
}

// awaitWrites waits until GitHub has made so many writes in all, and returns when it answered the last.
func (w *world) awaitWrites(total int) time.Time {
	w.await(w.server, fmt.Sprint(total, " writes"), 20*time.Millisecond, func() bool { return int(w.writes.Load()) >= total })
	return w.lastWrite.Load().Add(w.latency)
}

// awaitIdle waits until no work is due, and no request has come for longer than a report is put off.
func (w *world) awaitIdle() {
	must(w.sim.Settle(w.ctx))
	w.await(w.server, "the queue to empty", 100*time.Millisecond, func() bool {
		if time.Since(*w.lastRequest.Load()) < w.latency+700*time.Millisecond {
			return false
		}
		backlogs, err := w.store.Backlogs(w.ctx)
		must(err)
		return len(backlogs) == 0
	})
}

// lastDelivery returns the latest webhook of an event that a person, not the App, caused.
func (w *world) lastDelivery(event string) (last simulator.Delivery) {
	must(w.sim.Settle(w.ctx))
	for _, d := range slices.Backward(w.sim.Deliveries()) {
		if d.Event == event && !bytes.Contains(d.Payload, []byte(w.sim.Bot())) {
			return d
		}
	}
	require(false, "no %s webhook was sent", event)
	return last
}

// rounds is how many round trips some requests take at best, when as many as are allowed go at once.
func (b *bench) rounds(requests int) int { return (requests + b.concurrency - 1) / b.concurrency }

func pages(items int) int { return (items + 99) / 100 }
