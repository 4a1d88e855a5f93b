package e2e

import (
	"fmt"
	"reflect"
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

const growthPolicy = `version: 1
mode: enforce
orgs: [acme]
limits: {max_changes: 1000}
actions: {enabled_repositories: selected, repos: {topics: [prod]}}
registries: [{name: npm, registry_type: npm_registry, url: "https://npm.example", secret: NPM, repos: {topics: [prod]}}]
rulesets: [{name: main, repos: {topics: [prod]}, conditions: {ref_name: {include: ["~ALL"]}}, rules: [{type: deletion}]}]
`

// growthWorld serves a policy under which each kind that can lists so many repositories by id.
func growthWorld(t *testing.T, repos int) (*world, *simulator.Org, []*simulator.Repo) {
	w := newWorld(t).Set("SECRET_NPM", "hunter2").Policy(growthPolicy)
	acme := w.AddOrg("acme", simulator.Team).Install()
	listed := acme.AddRepos("svc", repos, simulator.RepoSpec{Topics: []string{"prod"}})
	w.Converge()
	w.Serve()
	w.Idle()
	return w, acme, listed
}

// growthOf returns the bytes by which something makes the journal grow.
func growthOf(w *world, act func()) int {
	w.t.Helper()
	db := w.SQL()
	defer db.Close()
	size := func() (bytes int) {
		must(w.t, db.QueryRowContext(w.t.Context(), `SELECT SUM(LENGTH(doc)) FROM journal`).Scan(&bytes))
		return bytes
	}
	before := size()
	act()
	w.Idle()
	return size() - before
}

func TestTheJournalGrowsAlikeInAnyOrg(t *testing.T) {
	t.Parallel()
	measure := func(repos int) (growth [3]int) {
		w, acme, listed := growthWorld(t, repos)
		add := func(name string) func() {
			return func() {
				w.ResetRequests()
				acme.AddRepo(name, simulator.RepoSpec{Topics: []string{"prod"}})
				w.Await("three lists to be written", func() bool { return len(w.Writes()) >= 3 })
			}
		}
		growth[0] = growthOf(w, add("new"))
		growth[1] = growthOf(w, func() { w.As("mallory").Put(listed[0].Path()+"/topics", `{"names": []}`) })
		growth[2] = growthOf(w, add("during-the-hold"))
		t.Logf("at %d repositories, bytes for a new one, one that leaves, and a new one during its hold: %v", repos, growth)
		return growth
	}
	small, large := measure(30), measure(300)
	for i := range small {
		// One more copy of a single list would take 1,000 bytes.
		if large[i] > small[i]+800 {
			t.Errorf("step %d takes %d bytes in the small org, and %d in the large one", i, small[i], large[i])
		}
	}
}

func TestUndoOfOneMoreRepositoryInALongList(t *testing.T) {
	t.Parallel()
	w, acme, _ := growthWorld(t, 30)
	var before map[string]any
	for i := range 2 {
		before = acme.Ruleset("main").Conditions
		acme.AddRepo(fmt.Sprint("new-", i), simulator.RepoSpec{Topics: []string{"prod"}})
		w.Idle()
	}
	for _, control := range []string{"ruleset/main", "actions"} {
		writes, err := w.Store().Writes(t.Context(), store.Filter{Control: control, Limit: 1})
		must(t, err)
		wantText(t, string(writes[0].Change.Before), "edit_of_entry")
		w.Run("history", writes[0].ID).Want(0, "new-1")
		wantNoText(t, w.Run("history", "--format=json").Want(0).Stdout, "edit_of_entry")
		w.Run("undo", writes[0].ID).Want(0)
	}
	if got := acme.Ruleset("main").Conditions; !reflect.DeepEqual(got, before) {
		t.Errorf("want %v, got %v", before, got)
	}
	running := string(w.Get("/orgs/acme/actions/permissions/repositories?per_page=100").Body)
	wantText(t, running, `"total_count":31`, "new-0")
	wantNoText(t, running, "new-1")
	w.Run("history", "--verify").Want(0)
}
