package e2e

import (
	"fmt"
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

const batchedPolicy = `
	version: 1
	mode: enforce
	orgs: [acme]
	limits: {max_changes: 100}
	rulesets:
	  - {name: main, level: repo, conditions: {ref_name: {include: ["~DEFAULT_BRANCH"]}}, bypass_actors: [{team: release}],
	     rules: [{type: deletion}, {type: pull_request}]}
	unmanaged: {rulesets: report}
	repositories: [{name: merging, settings: {allow_merge_commit: false}}]
	labels: [{name: standard, labels: [{name: bug, color: d73a4a}]}]
	deploy_keys: [{name: read-only, allow: read}]`

// The tests in internal/kinds refuse each field of each kind in turn.
func TestThePlanIsTheSameHoweverGraphQLFails(t *testing.T) {
	t.Parallel()
	w := newWorld(t, simulator.Options{Limits: simulator.Limits{GraphQLHourly: 5000}}).Policy(batchedPolicy)
	acme := w.AddOrg("acme", simulator.Team).Install()
	acme.AddTeam("release")
	repos, mallory := acme.AddRepos("svc", 11), w.As("mallory")
	w.Apply().Want(0)
	mallory.Put(repos[0].Ruleset("main").Path, `{"bypass_actors": []}`)
	mallory.Put(repos[1].Ruleset("main").Path, `{"rules": [{"type": "deletion"}]}`)
	mallory.Post(repos[2].Path()+"/rulesets", `{"name": "by-hand", "enforcement": "active"}`)
	mallory.Patch(repos[3].Path(), `{"allow_merge_commit": true}`)
	mallory.Patch(repos[4].Path()+"/labels/bug", `{"color": "000000"}`)
	repos[5].AddDeployKey(simulator.DeployKey{Title: "writes"})
	repos[6].AddDeployKey(simulator.DeployKey{Title: "reads", ReadOnly: true})

	run := func() (plan string, counts simulator.Counts) {
		w.ResetRequests()
		return w.Plan().Stdout, w.Counts()
	}
	w.Set("GRAPHQL", "off")
	want, byREST := run()
	for _, repo := range repos[:6] {
		wantText(t, want, fmt.Sprintf("%q", repo.Name()))
	}
	w.Run("doctor").Want(1, "PLUMBLINE_GRAPHQL is off")
	if queries := w.Counts().Queries; queries > 0 {
		t.Errorf("%d queries were sent with GraphQL off", queries)
	}

	w.Set("GRAPHQL", "on")
	for name, c := range map[string]struct {
		fault  simulator.GraphQL
		actors simulator.GraphQLBypassActors
	}{
		"nothing wrong":        {},
		"no endpoint":          {fault: simulator.GraphQL{Off: true}},
		"a refused field":      {fault: simulator.GraphQL{Refuses: []string{"deployKeys"}}},
		"time-outs":            {fault: simulator.GraphQL{TimeoutAbove: 10}},
		"hidden bypass actors": {actors: simulator.BypassActorsEmpty},
	} {
		w.Configure(func(o *simulator.Options) { o.GraphQL, o.Quirks.GraphQLBypassActors = c.fault, c.actors })
		got, counts := run()
		if got != want {
			t.Errorf("with %s, the plan is\n%s\nand not\n%s", name, got, want)
		}
		if !c.fault.Off && counts.Requests >= byREST.Requests {
			t.Errorf("with %s, the batches saved nothing: %+v, and %+v by REST", name, counts, byREST)
		}
	}
	acme.SetRemainingPoints(0)
	if got, counts := run(); got != want || counts.Queries != 1 {
		t.Errorf("with no points left, there were %d queries, and the plan is\n%s", counts.Queries, got)
	}
}
