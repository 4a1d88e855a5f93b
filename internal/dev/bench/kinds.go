package main

import (
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/dev/testenv"
	"github.com/plumbline-app/plumbline/internal/kinds"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

// addGovernedOrg adds an org that is nearly in line with testdata/every-kind.yml, so that the rollout is short.
func (w *world) addGovernedOrg(repos int) *simulator.Org {
	org, owner := w.sim.AddOrg("acme", simulator.Enterprise).Install(), w.sim.As(simulator.Owner)
	org.AddMember("dana").AddTeam("release", "dana")
	owner.Put("/orgs/acme/properties/schema/tier", `{"value_type": "string"}`)
	owner.Put("/orgs/acme/actions/oidc/customization/sub", `{"include_claim_keys": ["repo", "context", "job_workflow_ref"]}`)
	owner.Post("/orgs/acme/hooks", `{"name": "web", "config": {"url": "https://siem.acme.example/github"}}`)
	spec := simulator.RepoSpec{Topics: []string{"service"}, Settings: map[string]any{"allow_merge_commit": false}}
	for i, repo := range org.AddRepos("svc", repos, spec) {
		repo.Push(map[string]string{"README.md": "A service.\n"})
		owner.Put(repo.Path()+"/actions/oidc/customization/sub", `{"use_default": false}`)
		owner.Post(repo.Path()+"/labels", `{"name": "security", "color": "000000"}`)
		owner.Post(repo.Path()+"/autolinks", `{"key_prefix": "JIRA-", "url_template": "https://jira.acme.example/browse/JIRA-<num>"}`)
		if i%10 == 0 {
			repo.AddTeam("release", "write").SetProperty("tier", "production")
			owner.Put(repo.Path()+"/environments/production", "{}")
		}
	}
	return org
}

// everyKind counts what a poll and an hour's sweep cost under a policy with every kind of control, when all is in line.
func everyKind(b *bench) {
	w, repos := b.newWorld(), b.size(1000)
	w.sim.Configure(func(o *simulator.Options) { o.Latency = 0 }) // Only requests are counted.
	org := w.addGovernedOrg(repos)
	w.serve("", "POLICY="+filepath.Join(testenv.ModuleRoot(), "internal/dev/bench/testdata/every-kind.yml"), "SWEEP=1h")
	w.awaitPoll(org, time.Time{})
	w.awaitInLine(org)

	controls, err := w.store.Controls(w.ctx, org.ID)
	must(err)
	for _, kind := range kinds.All(kinds.Options{}) {
		name := kind.Describe().Name
		require(slices.ContainsFunc(controls, func(c store.Control) bool { return c.Kind == name }), "the policy lacks %s", name)
	}
	title := "Every kind of control in " + prose.Count(repos, "repository")
	w.reportByRoute(title+": a poll", w.pollAtOnce(org))
	w.lastReadAt(org, time.Now().Add(-time.Hour-planner.JustRead))
	w.reportByRoute(title+": an hour's sweep", w.sweepAtOnce(org))
}

// awaitInLine waits out the retries of a first rollout, such as that of a secret which came before its environment was protected.
func (w *world) awaitInLine(org *simulator.Org) {
	isUnsettled := func(finding plan.Finding) bool {
		return !finding.Status.IsSettled() || strings.Contains(finding.Message, "is attaching")
	}
	lacksValues := func(repo *simulator.Repo) bool { return repo.Property("tier") != nil && len(repo.Values()) < 2 }
	w.await(w.server, "the org to be in line", 200*time.Millisecond, func() bool {
		w.awaitIdle()
		current, err := w.store.Current(w.ctx, org.ID).Collect()
		must(err)
		return len(current.Changes) == 0 && !slices.ContainsFunc(current.Findings, isUnsettled) &&
			!slices.ContainsFunc(org.Repos(), lacksValues)
	})
}

// reportByRoute prints the totals, and the requests to each route of GitHub's API, which tell the kinds apart.
func (w *world) reportByRoute(title string, counts simulator.Counts) {
	require(counts.Writes == 0, "%s made %d writes", title, counts.Writes)
	w.report(title,
		figure{name: "requests", value: float64(counts.Requests)},
		figure{name: "… of which queries", value: float64(counts.Queries)},
		figure{name: "points", value: float64(counts.Points)})
	byRoute := map[string]int{}
	for _, request := range w.sim.Requests() {
		byRoute[request.Route]++
	}
	for _, route := range slices.Sorted(maps.Keys(byRoute)) {
		fmt.Fprintf(w.out, "    %-84s %5d\n", route, byRoute[route])
	}
}
