package e2e

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	attachRoute  = "POST " + govConfigs + "/*/attach"
	attachPolicy = govHead + "code_security: [{name: baseline, dependabot_alerts: enabled}]\n"
)

func attachedIDs(request simulator.Request) []int64 {
	var body struct {
		IDs []int64 `json:"selected_repository_ids"`
	}
	_ = json.Unmarshal(request.Body, &body) // a bad body has no ids, which fails every test here
	return body.IDs
}

// wantAttachments checks each request to attach: how many repositories it had, and the status of its answer.
func wantAttachments(w *world, want ...[2]int) {
	w.t.Helper()
	var got [][2]int
	for _, request := range w.Requests(attachRoute) {
		got = append(got, [2]int{len(attachedIDs(request)), request.Status})
	}
	if !slices.Equal(got, want) {
		w.t.Errorf("the requests to attach had the sizes and statuses %v, want %v", got, want)
	}
}

func awaitAttached(w *world, repos ...*simulator.Repo) {
	w.t.Helper()
	w.Await("the attachments", func() bool {
		return !slices.ContainsFunc(repos, func(repo *simulator.Repo) bool { return !govAttached(repo) })
	})
}

func attachmentWrites(w *world) []store.Write {
	writes, _ := w.Store().Writes(w.t.Context(), store.Filter{}) // none fails every test here
	return slices.DeleteFunc(writes, func(write store.Write) bool { return write.RepoID == 0 })
}

func TestRepositoriesAreAttachedInOneRequestAndUndoneOneByOne(t *testing.T) {
	w, acme := govWorld(t)
	repos := acme.AddRepos("svc", 60)
	w.Store()
	w.Intercept(func(r simulator.Request) *simulator.Failure {
		if r.Matches(attachRoute) {
			var journaled []int64
			for _, write := range attachmentWrites(w) {
				journaled = append(journaled, write.RepoID)
			}
			if !slices.Equal(slices.Sorted(slices.Values(journaled)), slices.Sorted(slices.Values(attachedIDs(r)))) {
				t.Errorf("before the request for %v, the journal has intents for %v", attachedIDs(r), journaled)
			}
		}
		return nil
	})
	w.Policy(attachPolicy).Converge()
	wantAttachments(w, [2]int{60, 202})
	writes := attachmentWrites(w)
	if len(writes) != 60 || slices.ContainsFunc(writes, func(write store.Write) bool { return write.Result != store.Applied }) {
		t.Fatalf("the journal has %+v", writes)
	}
	drift, err := w.Store().Entries(t.Context(), store.Filter{Types: []store.EntryType{store.StatusChanged}})
	if err != nil || len(drift) > 0 {
		t.Errorf("waiting for the batch was journaled as %d changes of status (%v)", len(drift), err)
	}

	w.Run("undo", writes[7].ID).Want(0)
	for _, repo := range repos {
		if undone := repo.ID == writes[7].RepoID; govAttached(repo) == undone {
			t.Errorf("%s is attached: %t", repo.Name(), govAttached(repo))
		}
	}
}

func TestABatchWaitsForTheOneBefore(t *testing.T) {
	w, acme := govWorld(t, simulator.Options{Quirks: simulator.Quirks{AttachDelay: 1500 * time.Millisecond}})
	acme.AddRepos("svc", 252)
	w.Policy(attachPolicy).Apply().Want(0)
	wantAttachments(w, [2]int{250, 202}, [2]int{2, 202})
}

func TestEachRepositoryOfABatchPassesTheGate(t *testing.T) {
	w, acme := govWorld(t)
	repos := acme.AddRepos("svc", 4)
	w.Policy(strings.Replace(attachPolicy, "}]", ", repos: {include: []}}]", 1)).Converge()
	w.Run("waive", "code_security/baseline", "--repo", "svc-1", "--for", "1h", "--because", "x").Want(0)
	w.Policy(strings.Replace(attachPolicy, "enforce", "manual", 1))
	server := w.Serve()
	w.AwaitFinding(acme, "acme/svc-2 code_security/baseline", plan.Drifted, "`manual` mode")
	w.Idle()
	server.Stop()
	wantAttachments(w)

	w.Run("pause").Want(0)
	w.Apply().WantFinding("acme/svc-2 code_security/baseline", plan.Drifted, "paused")
	wantAttachments(w)

	// Nobody has approved the change to this one.
	acme.AddRepo("later")
	w.Run("resume").Want(0)
	w.Serve()
	awaitAttached(w, repos[1:]...)
	wantAttachments(w, [2]int{3, 202})
}

// Only a server sweeps. If `apply` waited for that before each of these batches, it would outlast the test's patience.
func TestApplyWaitsForNoSweepBeforeABatch(t *testing.T) {
	w, acme := govWorld(t)
	repos, text := acme.AddRepos("svc", 4), govHead+"code_security:\n"
	for _, repo := range repos {
		text += fmt.Sprintf("  - {name: %[1]s, dependabot_alerts: enabled, repos: {include: [%[1]s]}}\n", repo.Name())
	}
	w.Policy(govHead + "apps: {allow: []}").Converge()
	must(t, w.Store().Enqueue(t.Context(), work.NewItem(acme.ID, work.TaskSweep, store.Sweep)))
	w.Policy(text).Apply()
	for _, repo := range repos {
		if name, _ := repo.Configuration(); name != repo.Name() {
			t.Errorf("%s has the configuration %q", repo.Name(), name)
		}
	}
}

func TestAWaiverThatComesJustBeforeABatchIsHeeded(t *testing.T) {
	w, acme := govWorld(t)
	repos := acme.AddRepos("svc", 3)
	w.Policy(attachPolicy).Converge()
	all := map[string][]int64{"selected_repository_ids": {repos[0].ID, repos[1].ID, repos[2].ID}}
	w.As("mallory").Try("DELETE", govConfigs+"/detach", all)
	w.ResetRequests()
	// The server error has the batch put together again. The waiver comes while its first repository is being read.
	w.Fail(attachRoute, 1, simulator.Failure{Status: 502})
	db := w.Store()
	var reached atomic.Bool
	w.Intercept(func(r simulator.Request) *simulator.Failure {
		if r.Matches("GET /repos/acme/svc-1/code-security-configuration") && len(w.Requests(attachRoute)) > 0 {
			reached.Store(true)
			// The command cannot end before this request does, since it goes on to wait for the org's lock.
			eventually(func() bool {
				waivers, _ := db.OpenExceptions(t.Context(), acme.ID)
				return len(waivers) > 0
			})
		}
		return nil
	})
	w.Serve()
	w.Await("the batch to be read again", reached.Load)
	w.Run("waive", "code_security/baseline", "--repo", "svc-1", "--for", "1h", "--because", "x").Want(0)
	awaitAttached(w, repos[1:]...)
	wantAttachments(w, [2]int{3, 502}, [2]int{2, 202})
}

func TestABatchThatMeetsAConflictIsSentAgainWhole(t *testing.T) {
	w, acme := govWorld(t)
	acme.AddRepos("svc", 5)
	w.Fail(attachRoute, 1, simulator.Failure{Status: 409})
	w.Set("POLL", "500ms").Policy(attachPolicy).Converge()
	wantAttachments(w, [2]int{5, 409}, [2]int{5, 202})
}

func TestOneRepositoryDoesNotSpoilABatch(t *testing.T) {
	w, acme := govWorld(t)
	repos := acme.AddRepos("svc", 2)
	w.Intercept(func(r simulator.Request) *simulator.Failure {
		if r.Matches(attachRoute) && slices.Contains(attachedIDs(r), repos[0].ID) {
			return &simulator.Failure{Status: 422, Message: "Not this one"}
		}
		return nil
	})
	w.Policy(attachPolicy).Serve()
	awaitAttached(w, repos[1])
	w.Idle()
	w.CurrentStatus(acme).WantFinding("acme/svc-1 code_security/baseline", plan.Drifted, "Not this one")
}
