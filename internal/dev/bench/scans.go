package main

import (
	"os/exec"
	"path/filepath"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/github/facts"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	mergeSetting = "\nrepositories: [{name: merging, settings: {allow_merge_commit: false}}]"
	// bypassable follows repoRuleset.
	bypassable = `
  - name: releases
    level: repo
    conditions: {ref_name: {include: ["refs/heads/release/*"]}}
    bypass_actors: [{team: release}]
    rules: [{type: non_fast_forward}]`
	labelsAndKeys = `
labels: [{name: standard, labels: [{name: security, color: "000000"}]}]
deploy_keys: [{name: read-only, allow: read}]
limits: {max_changes: 100000}`
)

func batches(repos int) int { return (repos + facts.BatchSize - 1) / facts.BatchSize }

// command runs plumbline to its end, which must be a success, and returns what it asked of GitHub.
func (w *world) command(dir string, env []string, args ...string) simulator.Counts {
	w.sim.ResetRequests()
	cmd := exec.CommandContext(w.ctx, filepath.Join(w.dir, "plumbline"), args...)
	cmd.Dir, cmd.Env = dir, env
	output, err := cmd.CombinedOutput()
	require(err == nil, "plumbline %v: %v\n%s", args, err, output[max(0, len(output)-2000):])
	return w.sim.Counts()
}

// commands counts the requests of a first `apply`, and of a `plan` after it.
func commands(b *bench) {
	w, repos := b.newWorld(), b.size(200)
	w.addOrg("acme", repos)
	dir, env := w.prepare(rulesets(0) + repoRuleset + mergeSetting)
	applied := w.command(dir, env, "apply", "--yes")
	require(int(w.writes.Load()) == 2*repos, "there were %d writes, where %d are needed", w.writes.Load(), 2*repos)
	planned := w.command(dir, env, "plan")
	// Both need the list of installations, a token and the list of repositories. A write needs a read by REST before it.
	start, needed, queries := float64(2+pages(repos)), float64(4*repos), float64(batches(repos))
	b.report("A ruleset and a merge setting in "+prose.Count(repos, "repository")+": the first apply, and a plan after it",
		figure{name: "requests of apply", value: float64(applied.Requests), floor: start + needed, goal: atMost(needed + 50)},
		figure{name: "requests of plan", value: float64(planned.Requests), floor: start + queries, goal: atMost(20)},
		figure{name: "points of plan", value: float64(planned.Points), floor: queries})
}

// sweep counts what an hourly sweep costs when all is in line, with the reads by REST that fall due in an hour.
func sweep(b *bench) {
	for _, repos := range []int{b.size(1000), b.size(10_000)} {
		w := b.newWorld()
		org := w.sim.AddOrg("acme", simulator.Team).Install()
		w.logins = []string{org.Login()}
		org.AddTeam("release")
		for _, repo := range org.AddRepos("svc", repos, simulator.RepoSpec{Settings: map[string]any{"allow_merge_commit": false}}) {
			repo.AddDeployKey(simulator.DeployKey{Title: "deploy", ReadOnly: true})
		}
		w.serveAndRollOut(rulesets(0)+repoRuleset+bypassable+mergeSetting+labelsAndKeys, 3*repos, "SWEEP=1h")
		w.awaitIdle()
		w.lastReadAt(org, time.Now().Add(-time.Hour-planner.JustRead))
		counts := w.sweepAtOnce(org)
		require(counts.Writes == 0, "the sweep made %d writes", counts.Writes)
		// One of the five controls is read again each day, and the others each week.
		floor := pages(repos) + batches(repos) + repos/24 + 4*repos/(7*24)
		b.report("An hour's sweep of two rulesets, settings, labels and deploy keys in "+prose.Count(repos, "repository"),
			figure{name: "requests", value: float64(counts.Requests), floor: float64(floor), goal: atMost(0.12 * float64(repos))},
			figure{name: "… of which queries", value: float64(counts.Queries), floor: float64(batches(repos))},
			figure{name: "points", value: float64(counts.Points), floor: float64(batches(repos)), goal: atMost(0.3 * float64(repos))})
	}
}

// lastReadAt stores that every control was last read by REST at a time, in every repository.
func (w *world) lastReadAt(org *simulator.Org, at time.Time) {
	controls, err := w.store.Controls(w.ctx, org.ID)
	must(err)
	for _, c := range controls {
		must(w.store.Update(w.ctx, func(tx *store.Tx) error {
			return tx.EachState(w.ctx, org.ID, c.ID, func(state store.State) error {
				if state.Repo == 0 {
					return nil
				}
				state.TrustedSince = at
				return tx.PutState(w.ctx, org.ID, state)
			})
		}))
	}
}

// sweepAtOnce brings each step of a sweep forward until that has ended, and returns what it asked of GitHub.
func (w *world) sweepAtOnce(org *simulator.Org) simulator.Counts {
	w.sim.ResetRequests()
	began := time.Now()
	w.await(w.server, "a sweep", 100*time.Millisecond, func() (ended bool) {
		must(w.store.Update(w.ctx, func(tx *store.Tx) error {
			stored, err := tx.Org(w.ctx, org.ID)
			ended = stored.SweptAt.After(began)
			if ended || err != nil {
				return err
			}
			if stored.MainSweptAt.After(began) {
				return tx.Schedule(w.ctx, work.SlowSweep(org.ID))
			}
			return tx.Schedule(w.ctx, work.NewItem(org.ID, work.TaskSweep, store.Sweep))
		}))
		return ended
	})
	return w.sim.Counts()
}

// awaitPoll waits for a poll that ends after a time, and for the work that it brings.
func (w *world) awaitPoll(org *simulator.Org, since time.Time) {
	w.await(w.server, "a poll", 50*time.Millisecond, func() bool {
		stored, err := w.store.Org(w.ctx, org.ID)
		must(err)
		return stored.PolledAt.After(since)
	})
	w.awaitIdle()
}

// pollAtOnce has an org polled, and returns what that asked of GitHub.
func (w *world) pollAtOnce(org *simulator.Org) simulator.Counts {
	w.sim.ResetRequests()
	began := time.Now()
	must(w.store.Update(w.ctx, func(tx *store.Tx) error { return work.PollAll(w.ctx, tx) }))
	w.awaitPoll(org, began)
	return w.sim.Counts()
}
