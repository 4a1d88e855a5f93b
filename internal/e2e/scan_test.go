package e2e

import (
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	noMergeCommits = "repositories: [{name: merging, settings: {allow_merge_commit: false}}]"
	securityLabel  = `labels: [{name: standard, labels: [{name: security, color: "000000"}]}]`
	readOnlyKeys   = "deploy_keys: [{name: read-only, allow: read}]"
	inRepos        = "GET /repos/acme/svc-*"
)

// wantReads fails the test unless there have been so many queries, and reads of single repositories. It then forgets them.
func (w *world) wantReads(what string, queries, reads int) {
	w.t.Helper()
	if got := w.Requests(inRepos); w.Counts().Queries != queries || len(got) != reads {
		w.t.Errorf("%s: want %d queries and %d reads, got %d and %v", what, queries, reads, w.Counts().Queries, got)
	}
	w.ResetRequests()
}

// Sweep brings an org's sweep forward, and waits for all that follows.
func (w *world) Sweep(org *simulator.Org) {
	w.t.Helper()
	must(w.t, w.Store().Enqueue(w.t.Context(), work.NewItem(org.ID, work.TaskSweep, store.Sweep)))
	w.Idle()
}

// readsGrowOlder moves back the time since which batches have stood in for REST.
func (w *world) readsGrowOlder(org *simulator.Org, by time.Duration) {
	w.t.Helper()
	ctx, repos := w.t.Context(), org.Repos()
	must(w.t, w.Store().Update(ctx, func(tx *store.Tx) error {
		for _, repo := range repos {
			states, err := tx.StatesAt(ctx, org.ID, repo.ID)
			for _, state := range states {
				if err == nil && !state.TrustedSince.IsZero() {
					state.TrustedSince = state.TrustedSince.Add(-by)
					err = tx.PutState(ctx, org.ID, state)
				}
			}
			if err != nil {
				return err
			}
		}
		return nil
	}))
}

func TestApplyReadsNothingTwiceAndAPlanAfterItOnlyABatch(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(rulesetPolicy("level: repo", noMergeCommits))
	w.AddOrg("acme", simulator.Team).Install().AddRepos("svc", 4)
	w.Apply().Want(0)
	if reads, writes := w.Requests(inRepos), w.Writes(); len(reads) != 2*4 || len(writes) != 2*4 {
		t.Errorf("want a read and a write for each control and repository, got %v and %v", reads, writes)
	}
	w.ResetRequests()
	w.InLine()
	w.wantReads("the plan", 1, 0)

	w.Set("DATABASE", w.Dir+"/another.db").InLine()
	w.wantReads("a plan without the database", 1, 4)
}

func TestATokenIsServedByBatchesOnlyAfterARead(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(rulesetPolicy("level: repo", noMergeCommits)).Set("APP_ID", "").Set("PRIVATE_KEY", "")
	acme := w.AddOrg("acme", simulator.Team)
	repos := acme.AddRepos("svc", 2)
	w.Setenv("GH_TOKEN", w.PersonalToken(simulator.Owner)).Apply().Want(0)
	w.ResetRequests()
	w.InLine()
	w.wantReads("the plan", 1, 0)

	w.readsGrowOlder(acme, 24*time.Hour)
	w.InLine()
	w.wantReads("a plan after a day", 1, 2*2)
	w.readsGrowOlder(acme, -24*time.Hour)

	w.As("mallory").Patch(repos[0].Path(), `{"allow_merge_commit": true}`)
	w.Plan().WantChanges("update acme/svc-1 repository/merging")
}

const swapBypassTo = `{"bypass_actors": [{"actor_type": "Team", "actor_id": %d, "bypass_mode": "always"}]}`

func TestASwapStraightAfterApplyIsFoundWithFewReads(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(rulesetPolicy("level: repo, bypass_actors: [{team: release}]"))
	acme := w.AddOrg("acme", simulator.Team).Install()
	acme.AddTeam("release")
	repos, interns := acme.AddRepos("svc", 14), acme.AddTeam("interns")
	w.Apply().Want(0)
	var want []string
	for _, repo := range repos[:7] {
		w.As("mallory").Put(repo.Ruleset("main").Path, fmt.Sprintf(swapBypassTo, interns))
		want = append(want, "update acme/"+repo.Name()+" ruleset/main")
	}
	w.ResetRequests()
	w.Plan().WantChanges(want...)
	if reads := w.Requests(inRepos); len(reads) > 7+5 {
		t.Errorf("want reads of the swapped ones, and of at most five others, got %v", reads)
	}
}

func TestOneQueryServesEveryFamily(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.Policy(rulesetPolicy("level: repo, bypass_actors: [{team: release}]", noMergeCommits, securityLabel, readOnlyKeys))
	acme := w.AddOrg("acme", simulator.Team).Install()
	acme.AddTeam("release")
	acme.AddRepos("svc", 3)
	w.Apply().Want(0)
	applied := time.Now()
	w.Serve()
	w.Idle()
	// A ruleset with a bypass team is read again until a read comes well after its write.
	eventually(func() bool { return time.Since(applied) > control.EditPrecision })
	w.Sweep(acme)
	w.ResetRequests()

	w.Sweep(acme)
	w.wantReads("a sweep", 1, 0)
	must(t, w.Store().Enqueue(t.Context(), work.Rollouts(acme.ID, []string{"ruleset", "repository", "labels"})...))
	w.Idle()
	w.wantReads("the rollouts", 1, 0)

	w.readsGrowOlder(acme, 7*24*time.Hour)
	w.Sweep(acme)
	w.NoWrites()
	w.wantReads("a sweep after a week", 1, 4*3)
	w.Sweep(acme)
	w.wantReads("the sweep after that", 1, 0)
}

func TestABypassActorThatIsSwappedWithoutAWebhookIsFound(t *testing.T) {
	t.Parallel()
	for name, keepsUpdatedAt := range map[string]bool{"at once": false, "within a day": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, simulator.Options{Quirks: simulator.Quirks{BypassEditsKeepUpdatedAt: keepsUpdatedAt}})
			acme := w.AddOrg("acme", simulator.Team).Install()
			repo, release, interns := acme.AddRepo("svc-1"), acme.AddTeam("release"), acme.AddTeam("interns")
			w.Policy(rulesetPolicy("level: repo, bypass_actors: [{team: release}]")).Serve()
			awaitRepoMain(w, repo)
			w.Idle()
			if keepsUpdatedAt {
				// A read well after the write lets batches stand in for REST.
				written := time.Now()
				eventually(func() bool { return time.Since(written) > 2*control.EditPrecision })
				w.Sweep(acme)
			}
			w.Silently(func() { w.As("mallory").Put(repo.Ruleset("main").Path, fmt.Sprintf(swapBypassTo, interns)) })
			if keepsUpdatedAt {
				// No batch shows the swap.
				w.InLine()
				w.readsGrowOlder(acme, 23*time.Hour)
			}
			w.Plan().WantChanges("update acme/svc-1 ruleset/main")
			w.Sweep(acme)
			if actors := repo.Ruleset("main").BypassActors; len(actors) != 1 || actors[0].ID != release {
				t.Errorf("the sweep left %v", actors)
			}
		})
	}
}

func TestABatchDoesNotClearWhatRESTHasFound(t *testing.T) {
	t.Parallel()
	w := newWorld(t, simulator.Options{Quirks: simulator.Quirks{BypassEditsKeepUpdatedAt: true}})
	acme := w.AddOrg("acme", simulator.Team).Install()
	repo := acme.AddRepo("svc-1")
	acme.AddTeam("release")
	w.Policy(rulesetPolicy("level: repo, mode: manual, bypass_actors: [{team: release}]")).Apply().Want(0)
	w.Serve()
	w.Idle()
	w.As("mallory").Put(repo.Ruleset("main").Path, fmt.Sprintf(swapBypassTo, acme.AddTeam("interns")))
	w.AwaitStatus(acme, plan.Drifted)
	w.Sweep(acme)
	w.CurrentStatus(acme).WantChanges("update acme/svc-1 ruleset/main")
}

func TestWhatIsInLineAlreadyIsAdopted(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(rulesetPolicy("level: repo"))
	repo := w.AddOrg("acme", simulator.Team).Install().AddRepo("svc-1")
	w.Apply().Want(0)
	w.ResetRequests()

	// A ruleset that is only reported on is not adopted. Once it is enforced, a batch finds it in line.
	w.Set("DATABASE", w.Dir+"/another.db").Policy(rulesetPolicy("level: repo, mode: report")).Apply().Want(0)
	w.Policy(rulesetPolicy("level: repo")).Apply().Want(0)
	w.NoWrites()
	w.Policy("{version: 1, mode: enforce, orgs: [acme]}").Apply().Want(0)
	if left := repo.Rulesets(); len(left) > 0 {
		t.Errorf("this was not adopted, so it outlasts its control: %v", left)
	}
}

// afterThePlan runs an edit once, when `apply` has shown its plan and put the policy's given revision in force.
func afterThePlan(w *world, revision int64, edit func()) {
	var done atomic.Bool
	db := w.Store()
	w.Intercept(func(simulator.Request) *simulator.Failure {
		if head, _ := db.Head(w.t.Context()); head.Number == revision && !done.Swap(true) {
			w.Silently(edit)
		}
		return nil
	})
}

func TestApplyReusesNoReadOfANameThatHasChangedHands(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(rulesetPolicy("level: repo", noMergeCommits))
	acme := w.AddOrg("acme", simulator.Team).Install()
	settled := acme.AddRepo("svc-1", simulator.RepoSpec{Settings: map[string]any{"allow_merge_commit": false}})
	lax := acme.AddRepo("svc-2")
	afterThePlan(w, 1, func() {
		settled.Rename("svc-0")
		lax.Rename("svc-1")
	})
	w.Apply()
	if writes := w.Requests("PATCH /repos/*"); len(writes) != 1 || lax.Setting("allow_merge_commit") != false {
		t.Errorf("want one write to the repository that needs it, got %v", writes)
	}
}

func TestApplyReadsAgainWhatItWouldReplace(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(rulesetPolicy("level: repo, mode: manual"))
	repo := w.AddOrg("acme", simulator.Team).Install().AddRepo("svc-1")
	w.Apply().Want(0)
	w.ResetRequests()
	afterThePlan(w, 2, func() { w.As("alice").Put(repo.Ruleset("main").Path, `{"rules": [{"type": "creation"}]}`) })
	w.Policy(rulesetPolicy("level: repo, mode: manual, rules: [{type: deletion}, {type: non_fast_forward}]")).Apply().Want(2)
	w.NoWrites()
}

func TestOIDCLeavesTheSweepOfOtherKindsItsBudget(t *testing.T) {
	t.Parallel()
	w := newWorld(t, simulator.Options{Limits: simulator.Limits{Hourly: 1000}})
	acme := w.AddOrg("acme", simulator.Team).Install()
	repos := acme.AddRepos("svc", 40)
	const inOne = "repos: {include: [svc-1]}"
	w.Policy(rulesetPolicy("level: repo, "+inOne, "oidc: {include_claim_keys: [repo, context], "+inOne+"}")).Apply().Want(0)
	w.Serve()
	w.Idle()
	swept, err := w.Store().Org(t.Context(), acme.ID)
	must(t, err)

	// Sweeps may spend four more requests, and five are kept for the main one.
	w.Silently(func() { w.As("mallory").Put(repos[0].Ruleset("main").Path, `{"enforcement": "disabled"}`) })
	acme.SetRemaining(504)
	w.ResetRequests()
	w.Sweep(acme)
	if reads := w.Requests("GET /repos/*" + oidcPath); len(reads) > 0 || repos[0].Ruleset("main").Enforcement != "active" {
		t.Errorf("want the repair and no read for OIDC, got %v", w.Requests())
	}
	org, err := w.Store().Org(t.Context(), acme.ID)
	if err != nil || swept.SweptAt.IsZero() || org.SweptAt.After(swept.SlowSweptAt) {
		t.Errorf("the org counts as swept at %v, without its templates: %v", org.SweptAt, err)
	}
}

func TestOIDCRequestsThatHangDelayNoOtherSweep(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Set("CONCURRENCY", "2")
	acme := w.AddOrg("acme", simulator.Team).Install()
	repos := acme.AddRepos("svc", 4)
	w.Policy(rulesetPolicy("level: repo", "oidc: {include_claim_keys: [repo, context]}")).Apply().Want(0)
	w.Serve()
	w.Idle()

	var hanging atomic.Bool
	answer := make(chan struct{})
	defer close(answer)
	w.Intercept(func(r simulator.Request) *simulator.Failure {
		if r.Matches("GET /repos/*" + oidcPath) {
			hanging.Store(true)
			<-answer
		}
		return nil
	})
	must(t, w.Store().Enqueue(t.Context(), work.SlowSweep(acme.ID)))
	w.Await("a request that hangs", hanging.Load)
	w.Silently(func() { w.As("mallory").Put(repos[0].Ruleset("main").Path, `{"enforcement": "disabled"}`) })
	began := time.Now()
	must(t, w.Store().Enqueue(t.Context(), work.NewItem(acme.ID, work.TaskSweep, store.Sweep)))
	w.Await("the repair", func() bool { return repos[0].Ruleset("main").Enforcement == "active" })
	if took := time.Since(began); took > 10*time.Second {
		t.Errorf("the repair waited %v, until the request timed out", took)
	}
}
