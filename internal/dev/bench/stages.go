package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/reconcile/stages"
	"github.com/plumbline-app/plumbline/internal/reconcile/staging"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

const fourStages = `
limits: {max_changes: 100000}
rollout:
  stages:
  - {name: trial, evaluate: true, wait: 1d, halt_if_blocked: 10}
  - {name: canary, percent: 5, wait: 1d, halt_if_blocked: 10}
  - {name: half, percent: 50, wait: 1d}
  - {name: rest}`

// stagedRuleset counts the requests of each stage, from its start until the server is idle. Those that list the
// repositories are counted apart.
func stagedRuleset(b *bench) {
	// With fewer repositories than this, 5% of them might be none.
	const fewest = 50
	for _, repos := range []int{max(b.size(500), fewest), max(b.size(5000), fewest)} {
		w := b.newWorld()
		org := w.sim.AddOrg("acme", simulator.Enterprise).Install()
		org.AddRepos("svc", repos)
		w.logins = []string{org.Login()}
		w.serveAndRollOut(rulesets(1)+fourStages, 1)
		w.awaitIdle()

		var figures []figure
		listing := figure{name: "pages of the listing, in all stages", floor: float64(pages(repos))}
		for i, name := range []string{"trial", "canary", "half", "rest"} {
			w.sim.ResetRequests()
			if i == 0 {
				w.editPolicy("{type: deletion}", "{type: deletion}, {type: required_signatures}")
			} else {
				w.promote()
			}
			w.awaitStage(i)
			listed := len(w.sim.Requests("GET /orgs/acme/repos"))
			requests := w.sim.Counts().Requests - listed
			listing.value += float64(listed)
			figures = append(figures, figure{name: "requests of the stage " + name, value: float64(requests), goal: atMost(10)})
			isTried := org.Ruleset(orgRuleset(0)+" (next)").ID != 0
			require(isTried == (name != "rest"), "after the stage %s, the org has %d rulesets", name, len(org.Rulesets()))
		}
		require(len(org.Ruleset(orgRuleset(0)).Rules) == 3, "the ruleset has not got the new rule")
		b.report("An org-level ruleset changes in stages, in an org of "+prose.Count(repos, "repository"), append(figures, listing)...)
	}
}

func (w *world) editPolicy(old, replacement string) {
	path := filepath.Join(w.serverDir, "plumbline.yml")
	text, err := os.ReadFile(path)
	must(err)
	must(os.WriteFile(path, []byte(strings.Replace(string(text), old, replacement, 1)), 0o600))
	must(syscall.Kill(w.server.pid, syscall.SIGHUP))
}

func (w *world) promote() {
	must(w.store.Update(w.ctx, func(tx *store.Tx) error {
		_, err := staging.Promote(w.ctx, tx, false, "bench", time.Now())
		return err
	}))
}

// awaitStage waits until the stage with an index is in line, and the server is idle.
func (w *world) awaitStage(stage int) {
	w.await(w.server, "a stage", 20*time.Millisecond, func() bool {
		rollouts, err := staging.Rollouts(w.ctx, w.store.Queries)
		must(err)
		return slices.ContainsFunc(rollouts, func(r stages.Rollout) bool { return r.Stage >= stage && r.State != stages.Rolling })
	})
	w.awaitIdle()
}
