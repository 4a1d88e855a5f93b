package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

const disabled = `{"enforcement":"disabled"}`

// repair disables rulesets, at both levels, one at a time. Each has its own actor, so that no control is flapping.
func repair(b *bench) {
	const inOrg, inRepos = 3, 5
	for _, repos := range []int{inRepos, b.size(5000)} {
		w := b.newWorld()
		org := w.addOrg("acme", repos)
		w.serveAndRollOut(rulesets(inOrg)+repoRuleset, inOrg+repos)
		w.awaitIdle()
		var targets []func() simulator.Ruleset
		for i := range inOrg {
			targets = append(targets, func() simulator.Ruleset { return org.Ruleset(orgRuleset(i)) })
		}
		for _, repo := range org.Repos()[:inRepos] {
			targets = append(targets, func() simulator.Ruleset { return repo.Ruleset("main") })
		}

		w.sim.ResetRequests()
		times := make([]time.Duration, b.size(100))
		for i := range times {
			target, actor := targets[i%len(targets)], fmt.Sprint("mallory-", i%len(targets))
			times[i] = w.answerTo("repository_ruleset", 1, func() { w.sim.As(actor).Put(target().Path, disabled) })
			require(target().Enforcement == "active", "the ruleset was not restored")
		}
		w.awaitIdle()
		floor := 2 * ms(b.latency)
		b.report("Tampered ruleset restored, in an org of "+prose.Count(repos, "repository"),
			figure{name: "requests a repair", value: float64(w.sim.Counts().Requests) / float64(len(times)), floor: 2, goal: atMost(2)},
			figure{name: "median", unit: "ms", value: percentile(times, 50), floor: floor, goal: atMost(1.25 * floor)},
			figure{name: "p99", unit: "ms", value: percentile(times, 99), floor: floor, goal: atMost(2 * floor)})
	}
}

// answerTo makes a change, and returns the time from its webhook until GitHub has answered the writes that follow.
func (w *world) answerTo(event string, writes int, change func()) time.Duration {
	before := int(w.writes.Load())
	change()
	done := w.awaitWrites(before + writes)
	// The next change should not meet the end of this one.
	time.Sleep(time.Until(done.Add(2 * w.latency)))
	return done.Sub(w.lastDelivery(event).Sent)
}

// newRepo adds repositories to an org whose policy has a ruleset and an OIDC opt-in for each.
func newRepo(b *bench) {
	w, repos := b.newWorld(), b.size(500)
	org := w.addOrg("acme", repos)
	w.serveAndRollOut(rulesets(0)+repoRuleset+oidc, 1+2*repos)
	w.awaitIdle()

	w.sim.ResetRequests()
	times := make([]time.Duration, b.size(20))
	for i := range times {
		var repo *simulator.Repo
		times[i] = w.answerTo("repository", 2, func() { repo = org.AddRepo(fmt.Sprint("new-", i)) })
		require(repo.Ruleset("main").ID != 0 && repo.OIDC().OptedIn, "the repository did not get its controls")
	}
	w.awaitIdle()
	others := 0
	for _, request := range w.sim.Requests() {
		if !strings.HasPrefix(request.Path, "/repos/acme/new-") {
			others++
		}
	}
	// The floor is the repository's facts, then a read and a write for each control, side by side.
	b.report("New repository gets a ruleset and its OIDC opt-in, in an org of "+prose.Count(repos, "repository"),
		figure{name: "round trips, median", value: percentile(times, 50) / ms(b.latency), floor: 3, goal: atMost(4)},
		figure{name: "round trips, slowest", value: percentile(times, 100) / ms(b.latency), floor: 3, goal: atMost(4)},
		figure{name: "requests a repository", value: float64(w.sim.Counts().Requests) / float64(len(times)), floor: 5},
		figure{name: "requests about anything else", value: float64(others), goal: atMost(0)})
}

// idle measures a server that has brought one org in line.
func idle(b *bench) {
	w := b.newWorld()
	w.addOrg("acme", b.size(100))
	w.serve(rulesets(3)+registry, "POLL=1s")
	w.awaitWrites(4)
	polls := b.size(30) - 4
	polled := func() bool { return len(w.sim.Requests("GET /app/installations")) > polls }
	w.await(w.server, "the polls", 100*time.Millisecond, polled)
	b.report(fmt.Sprintf("Idle, one org, after %s", prose.Count(polls, "poll")), append(w.server.peakMemory(under(50)),
		figure{name: "ready, on an empty store", unit: "ms", value: ms(w.server.readyAfter),
			floor: ms(b.latency), goal: atMost(1000)})...)
}
