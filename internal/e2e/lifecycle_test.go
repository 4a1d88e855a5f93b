package e2e

import (
	"fmt"
	"slices"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

func awaitOptIn(w *world, repos ...*simulator.Repo) {
	w.t.Helper()
	for _, repo := range repos {
		w.Await("the opt-in of "+repo.Name(), func() bool { return repo.OIDC().OptedIn })
	}
}

func publicRepo(org *simulator.Org, name string) *simulator.Repo {
	return org.AddRepo(name, simulator.RepoSpec{Visibility: simulator.Public})
}

func awaitRepoMain(w *world, repo *simulator.Repo) {
	w.t.Helper()
	w.Await("the ruleset of "+repo.Name(), func() bool { return repo.Ruleset("main").Enforcement == "active" })
}

func TestRepositoryLifecycle(t *testing.T) {
	t.Parallel()
	onBothDatabases(t, func(t *testing.T, w *world) {
		acme, eu := w.AddOrg("acme", simulator.Free).Install(), w.AddOrg("acme-eu", simulator.Free).Install()
		stranger := w.AddOrg("stranger", simulator.Free).Install()
		w.Policy(baselineWithOIDC).Serve()
		w.Await("the rollout", func() bool { return len(acme.OIDC().Keys) > 0 && len(eu.OIDC().Keys) > 0 })
		w.Idle()
		tamper := func(repo *simulator.Repo) {
			w.As("mallory").Put(repo.Ruleset("main").Path, `{"enforcement": "disabled"}`)
		}
		causesNoWrite := func(change func()) {
			t.Helper()
			w.Idle()
			w.ResetRequests()
			change()
			w.Idle()
			w.NoWrites()
		}

		t.Log("created")
		repo := publicRepo(acme, "web")
		awaitRepoMain(w, repo)
		awaitOptIn(w, repo)
		id := repo.Ruleset("main").ID

		t.Log("renamed, and another takes the old name")
		causesNoWrite(func() { repo.Rename("site") })
		successor := publicRepo(acme, "web")
		awaitRepoMain(w, successor)
		tamper(repo)
		awaitRepoMain(w, repo)

		t.Log("archived, then unarchived")
		causesNoWrite(func() {
			w.Silently(func() { tamper(repo) })
			repo.SetArchived(true)
		})
		w.InLine()
		w.NoWrites()
		repo.SetArchived(false)
		awaitRepoMain(w, repo)

		t.Log("transferred to a managed org")
		repo.Transfer(eu)
		w.Idle()
		tamper(repo)
		awaitRepoMain(w, repo)
		if rulesets := repo.Rulesets(); len(rulesets) != 1 || rulesets[0].ID != id {
			t.Errorf("want the one ruleset that it always had, got %+v", rulesets)
		}

		t.Log("transferred out, and deleted")
		causesNoWrite(func() {
			repo.Transfer(stranger)
			tamper(repo)
			successor.Delete()
		})
		if p := w.InLine(); slices.ContainsFunc(p.Findings, func(f plan.Finding) bool { return f.Repo != "" }) {
			t.Errorf("repositories that are gone have findings: %+v", p.Findings)
		}
	})
}

func TestRenameBringsRepositoryIntoSelection(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(baseline + `oidc: {include_claim_keys: [repo, context, actor], repos: {include: [deploy]}}`)
	acme := w.AddOrg("acme", simulator.Team).Install()
	repo, similar := acme.AddRepo("draft"), acme.AddRepo("deploy-legacy")
	w.Serve()
	awaitMain(w, acme)
	w.Idle()
	repo.Rename("Deploy")
	awaitOptIn(w, repo)
	w.Idle()
	if similar.OIDC().OptedIn {
		t.Error("the selector deploy caught deploy-legacy")
	}
}

func TestRepositoryAddedToInstallation(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(baselineWithOIDC)
	acme := w.AddOrg("acme", simulator.Team)
	first, second := acme.AddRepo("first"), acme.AddRepo("second")
	w.Serve()
	acme.Install(first)
	awaitOptIn(w, first)
	acme.SelectRepos(first, second)
	awaitOptIn(w, second)
}

func TestRenamedOrgStaysManagedAndItsOldNameGetsNothing(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, s := servedBaseline(w)
	acme.Rename("acme-corp")
	squatter := w.AddOrg("acme", simulator.Team).Install()

	for range 2 {
		disableMain(w, "mallory", acme)
		awaitMain(w, acme)
		w.Idle()
		w.Apply().WantChanges().WantFinding("acme installation", plan.Unknown, "had this name first")
		if rulesets := squatter.Rulesets(); len(rulesets) > 0 {
			t.Fatalf("whoever took the name got %+v", rulesets)
		}
		s = s.Restart()
	}
	w.InLine("--org=acme-corp")
}

func TestSuspendedOrgIsLeftAloneUntilItReturns(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, _ := servedBaseline(w)
	acme.Suspend()
	w.Idle()
	disableMain(w, "mallory", acme)
	eu := w.AddOrg("acme-eu", simulator.Team).Install()
	awaitMain(w, eu)
	w.Idle()
	if mainIsActive(acme) {
		t.Error("a suspended org was written to")
	}
	w.Run("plan").Want(1, "suspended")

	acme.Unsuspend()
	awaitMain(w, acme)
}

func TestUninstalledOrgKeepsWhatItHas(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, _ := servedBaseline(w)
	before := w.Snapshot()
	acme.Uninstall()
	w.Idle()
	w.NoWrites()

	disableMain(w, "mallory", acme)
	acme.Install()
	awaitMain(w, acme)
	w.Idle()
	if changed := before.Diff(w.Snapshot()); len(changed) > 0 {
		t.Errorf("after installing again, these differ: %v", changed)
	}
}

func TestReinstallingAtOnceWaitsForNoPoll(t *testing.T) {
	t.Parallel()
	w, acme, _, _ := rulesetWorld(t, simulator.Team)
	w.Policy(rulesetPolicy("")).Serve()
	for range 20 {
		w.Await("the ruleset", func() bool { return acme.Ruleset("main").ID != 0 })
		w.Idle()
		acme.Uninstall()
		w.As("mallory").Delete(acme.Ruleset("main").Path)
		acme.Install()
	}
}

func TestDeletedOrgStopsNoOther(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, s := servedBaseline(w)
	acme.Delete()
	awaitMain(w, w.AddOrg("acme-eu", simulator.Team).Install())
	w.Idle()
	w.Plan().WantChanges().WantFinding("acme installation", plan.Unknown, "not installed")
	wantNoText(t, s.Log(), `"level":"error"`)
}

func TestOrgThatLeavesThePolicyKeepsWhatItHas(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, s := servedBaseline(w)
	other := w.AddOrg("other", simulator.Team).Install()
	w.Policy(`{version: 1, mode: enforce, orgs: [other], oidc: {include_claim_keys: [repo, actor]}}`)
	s.Reload()
	w.Await("the new policy", func() bool { return len(other.OIDC().Keys) > 0 })
	w.Idle()
	if !mainIsActive(acme) {
		t.Fatal("its ruleset is gone")
	}
	w.ResetRequests()
	disableMain(w, "mallory", acme)
	w.Idle()
	w.NoWrites()
}

func TestStrangersAndPersonalAccountsGetNothing(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(baselineWithOIDC)
	stranger, person := w.AddOrg("acme-evil", simulator.Team).Install(), w.AddPersonalAccount("acme-eu").Install()
	acme := w.AddOrg("acme", simulator.Team).Install()
	w.Serve()
	awaitMain(w, acme)
	publicRepo(stranger, "web")
	publicRepo(person, "web")
	w.AddOrg("latecomer", simulator.Team).Install()
	w.Idle()
	w.Converge()
	w.Run("plan", "--org=acme-evil").Want(1, "acme-evil")

	for _, r := range w.Requests() {
		if r.Org != "" && r.Org != "acme" {
			t.Errorf("%s with the token of %s", r, r.Org)
		}
	}
}

func TestEveryListIsPaged(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(baselineWithOIDC + "limits: {max_changes: 1000}")
	for i := range 105 {
		w.AddOrg(fmt.Sprintf("other-%d", i), simulator.Free).Install()
	}
	acme := w.AddOrg("acme", simulator.Team).Install()
	repos := acme.AddRepos("svc", 205)
	if p := w.Plan(); len(p.Changes) != len(repos)+2 {
		t.Errorf("want a change for each repository and two for the org, got %s", p.Summary())
	}
	w.Serve()
	awaitOptIn(w, repos...)
	w.InLine()
}

func TestOneFailureStopsNothingElse(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(baselineWithOIDC)
	acme, eu := w.AddOrg("acme", simulator.Team).Install(), w.AddOrg("acme-eu", simulator.Team).Install()
	before, broken, after := eu.AddRepo("a"), eu.AddRepo("broken"), eu.AddRepo("z")
	restoreOrg := w.Fail("/orgs/acme/*", simulator.Always, simulator.Failure{Status: 500})
	restoreRepo := w.Fail(broken.Path()+"/*", simulator.Always, simulator.Failure{Status: 500})

	w.Serve()
	awaitMain(w, eu)
	awaitOptIn(w, before, after, eu.AddRepo("new"))
	w.Plan().WantChanges().WantFinding("acme ruleset/main", plan.Unknown).WantFinding("acme-eu/broken oidc", plan.Unknown).Want(1)
	if writes := w.Requests("POST /orgs/acme/*", "PUT /orgs/acme/*", "PUT "+broken.Path()+"/*"); len(writes) > 0 {
		t.Errorf("what could not be read was taken for absent: %v", writes)
	}

	restoreOrg()
	restoreRepo()
	awaitMain(w, acme)
	awaitOptIn(w, broken)
}

func TestASweepUnderWayDoesNotBringBackAnOrgThatLeftThePolicy(t *testing.T) {
	t.Parallel()
	w, acme, _, _ := rulesetWorld(t, simulator.Team)
	w.Policy(rulesetPolicy(privateRepos)).Converge()
	stored := func() store.Org {
		org, err := w.Store().Org(t.Context(), acme.ID)
		must(t, err)
		return org
	}
	isAsked, release := holdListings(w)
	defer release()
	s := w.Serve()
	w.Await("the listing", isAsked)
	w.Policy("{version: 1, orgs: [other]}")
	s.Reload()
	w.Await("the org to be forgotten", func() bool { return stored().Name == "" })
	release()
	s.Stop()
	if org := stored(); org.Name != "" || org.Listed {
		t.Errorf("the org is back, as %+v", org)
	}
}
