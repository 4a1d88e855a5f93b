package e2e

import (
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

func TestServeRollsOutAndRepairs(t *testing.T) {
	t.Parallel()
	onBothDatabases(t, func(t *testing.T, w *world) {
		acme, free := w.AddOrg("acme", simulator.Team).Install(), w.AddOrg("free", simulator.Free).Install()
		web, site := acme.AddRepo("web"), free.AddRepo("site", simulator.RepoSpec{Visibility: "public"})
		w.Set("SECRET_NPM", "hunter2")
		w.Policy(`
			version: 1
			mode: enforce
			orgs: [acme, free]
			rulesets: [{name: main, conditions: {ref_name: {include: ["~DEFAULT_BRANCH"]}}, rules: [{type: deletion}]}]
			oidc: {include_claim_keys: [repo, context, job_workflow_ref]}
			registries: [{name: npm, registry_type: npm_registry, url: "https://npm.acme.example", secret: NPM}]`)
		w.Raced().Serve()
		w.Await("the baseline", func() bool {
			return acme.Ruleset("main").ID != 0 && site.Ruleset("main").ID != 0 && len(web.SubjectKeys()) == 3 &&
				len(acme.Registries()) == 1
		})
		w.Idle()

		for _, read := range []func(string) simulator.Ruleset{acme.Ruleset, site.Ruleset} {
			w.ResetRequests()
			w.As("mallory").Put(read("main").Path, `{"enforcement":"disabled"}`)
			w.Await("the repair", func() bool { return read("main").Enforcement == "active" })
			w.Idle()
			if requests := w.Requests("* /*"); len(requests) != 2 {
				t.Errorf("the repair took %v, want a read and a write", requests)
			}
		}

		fresh := acme.AddRepo("fresh")
		w.Await("the new repository to opt in", func() bool { return len(fresh.SubjectKeys()) == 3 })
	})
}
