package main

import (
	"fmt"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

// firstRollout starts a server, and returns the time from then until the last write, and all requests until it is idle.
func (w *world) firstRollout(controls string, writes int, settings ...string) (seconds, requests float64) {
	w.serve(controls, settings...)
	took := w.awaitWrites(writes).Sub(w.server.began)
	w.awaitIdle()
	require(int(w.writes.Load()) == writes, "there were %d writes, where %d are needed", w.writes.Load(), writes)
	return took.Seconds(), float64(w.sim.Counts().Requests)
}

// scanFloor is the least that a read and a write in each repository take, after the list of them.
func (b *bench) scanFloor(repos int) (seconds, requests float64) {
	total := 2*repos + pages(repos)
	return float64(b.rounds(total)) * b.latency.Seconds(), float64(total)
}

func rollout(b *bench) {
	w, repos := b.newWorld(), b.size(500)
	org := w.addOrg("acme", repos)
	seconds, requests := w.firstRollout(rulesets(0)+repoRuleset, repos)
	for _, repo := range org.Repos() {
		require(len(repo.Rulesets()) == 1, "%s has not got the ruleset", repo.Name())
	}
	leastSeconds, leastRequests := b.scanFloor(repos)
	b.report("First rollout of a repository-level ruleset to "+prose.Count(repos, "repository"),
		figure{name: "requests", value: requests, floor: leastRequests, goal: atMost(1.05 * leastRequests)},
		figure{name: "time", unit: "s", value: seconds, floor: leastSeconds, goal: atMost(1.5 * leastSeconds)},
		w.server.processorTime())
}

func orgRollout(b *bench) {
	for _, repos := range []int{b.size(500), b.size(5000)} {
		w := b.newWorld()
		org := w.addOrg("acme", repos)
		seconds, requests := w.firstRollout(rulesets(3), 3)
		require(len(org.Rulesets()) == 3, "the org has not got its rulesets")
		// The floor is the list of installations, a token, the list of rulesets and three writes. The record of coverage adds
		// a listing, in which every page but the last is read twice.
		listing := float64(len(w.sim.Requests("GET /orgs/acme/repos")))
		b.report("First rollout of 3 org-level rulesets, in an org of "+prose.Count(repos, "repository"),
			figure{name: "requests beyond the listing", value: requests - listing, floor: 6, goal: atMost(20)},
			figure{name: "pages of the listing", value: listing, floor: float64(pages(repos))},
			figure{name: "time", unit: "ms", value: 1000 * seconds, floor: 4 * ms(b.latency)})
	}
}

func fleet(b *bench) {
	const workers = 32 // the server's default
	w, orgs := b.newWorld(), make([]*simulator.Org, b.size(1000))
	for i := range orgs {
		orgs[i] = w.addOrg(fmt.Sprint("acme-", i), 100)
	}
	seconds, requests := w.firstRollout(rulesets(3)+registry, 4*len(orgs))
	for _, org := range orgs {
		require(len(org.Rulesets()) == 3 && len(org.Registries()) == 1, "%s is not in line", org.Login())
	}
	// An org needs a token, then two lists and the registries' public key, then four writes: three round trips.
	// Its repositories are listed afterwards, for the record of coverage.
	trips := 1 + 3*((len(orgs)+workers-1)/workers)
	b.report(prose.Count(len(orgs), "org")+" of 100 repositories get 3 org-level rulesets and a registry", append([]figure{
		{name: "time", unit: "s", value: seconds, floor: float64(trips) * b.latency.Seconds(), goal: atMost(60)},
		{name: "requests", value: requests, floor: float64(pages(len(orgs)) + 9*len(orgs))},
		w.server.processorTime(),
	}, w.server.peakMemory(under(150))...)...)
}

func largeOrg(b *bench) {
	var allowed *goal
	for _, repos := range []int{b.size(5000), 10 * b.size(5000)} {
		w := b.newWorld()
		org := w.addOrg("acme", repos)
		seconds, requests := w.firstRollout(oidc, 1+repos)
		for _, repo := range org.Repos() {
			require(repo.OIDC().OptedIn, "%s has not opted in", repo.Name())
		}
		leastSeconds, leastRequests := b.scanFloor(repos)
		b.report("OIDC opt-in, in an org of "+prose.Count(repos, "repository"), append([]figure{
			{name: "time", unit: "s", value: seconds, floor: leastSeconds, goal: allowed},
			{name: "requests", value: requests, floor: leastRequests},
			w.server.processorTime(),
		}, w.server.peakMemory(under(200))...)...)
		allowed = atMost(11 * seconds)
	}
}

// idlePass counts what one sweep costs, with the polls that fall into it, when all is in line.
func idlePass(b *bench) {
	w, repos := b.newWorld(), b.size(500)
	org := w.addOrg("acme", repos)
	// Twice what the reads take, so that there is a gap between sweeps.
	interval := max(time.Second, 2*time.Duration(b.rounds(2*repos))*b.latency).Round(time.Second)
	w.serveAndRollOut(rulesets(3)+repoRuleset+registry+oidc, 5+2*repos,
		fmt.Sprint("POLL=", interval), fmt.Sprint("SWEEP=", interval))

	pass := func() simulator.Counts {
		w.sim.ResetRequests()
		began := time.Now()
		w.await(w.server, "a sweep", 20*time.Millisecond, func() bool {
			stored, err := w.store.Org(w.ctx, org.ID)
			must(err)
			return stored.SweptAt.After(began)
		})
		return w.sim.Counts()
	}
	billed := func(name string, counts simulator.Counts, goal *goal) figure {
		return figure{name: name, unit: "%", value: 100 * float64(counts.Billed) / float64(counts.Requests), goal: goal}
	}
	first := pass()
	steady := pass()
	w.sim.RevokeTokens()
	renewed := pass()
	require(steady.Requests >= repos && renewed.Tokens > 0, "the passes were not told apart: %+v, %+v", steady, renewed)
	b.report("A pass with nothing to change: 3 org-level rulesets, a registry, "+
		"and a ruleset and OIDC in "+prose.Count(repos, "repository"),
		figure{name: "writes", value: float64(first.Writes + steady.Writes + renewed.Writes), goal: atMost(0)},
		figure{name: "requests", value: float64(steady.Requests), floor: float64(repos + pages(repos) + batches(repos) + 5)},
		billed("billed", steady, atMost(1)),
		billed("billed, first pass after the rollout", first, nil),
		billed("billed, after a new token", renewed, nil))
}
