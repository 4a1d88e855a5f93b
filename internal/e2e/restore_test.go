package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

// Backup copies the world's store. The function that it returns puts the copy back, once every server has stopped.
func (w *world) Backup() (restore func()) {
	w.t.Helper()
	copied := w.t.TempDir() + "/backup.db"
	if store.IsPostgres(w.Setting("DATABASE")) {
		return w.dump(copied)
	}
	w.Run("store", "backup", copied).Want(0)
	return func() {
		w.t.Helper()
		database := w.Setting("DATABASE")
		w.closeStores()
		content, err := os.ReadFile(copied)
		must(w.t, err)
		for _, suffix := range []string{"", "-wal", "-shm"} {
			must(w.t, os.RemoveAll(database+suffix))
		}
		must(w.t, os.WriteFile(database, content, 0o600))
	}
}

// dump is Backup for PostgreSQL. As the manual says, the copy is restored into a new database.
func (w *world) dump(file string) (restore func()) {
	run := func(program string, args ...string) {
		args = append(args, "--dbname="+w.Setting("DATABASE"))
		if output, err := exec.CommandContext(w.t.Context(), program, args...).CombinedOutput(); err != nil {
			w.t.Fatalf("%s: %v\n%s", program, err, output)
		}
	}
	run("pg_dump", "--format=custom", "--file="+file)
	return func() {
		w.closeStores()
		w.Postgres()
		run("pg_restore", "--no-owner", "--single-transaction", file)
	}
}

// restoreAround makes a change of policy, and then goes back to a backup from before it or from during its hold.
func restoreAround(w *world, acme *simulator.Org, duringHold bool, before, after string) {
	w.t.Helper()
	w.Policy(before).Converge()
	restore := w.Backup()
	w.Policy(after)
	if duringHold {
		s := w.Serve()
		w.AwaitStatus(acme, plan.Held)
		w.Idle()
		s.Stop()
		restore = w.Backup()
	}
	w.Converge()
	restore()
	w.ResetRequests()
}

func TestARestoredBackupUndoesNoNewerPolicy(t *testing.T) {
	t.Parallel()
	settings := func(keys string) string { return noRulesetsPolicy + holdAtThree + "\n" + keys }
	for name, policies := range map[string][2]string{
		"repository rulesets": {reviewsPolicy("repo", 1, holdAtThree), reviewsPolicy("repo", 2, holdAtThree)},
		"org ruleset":         {reviewsPolicy("org", 1, holdAtThree), reviewsPolicy("org", 2, holdAtThree)},
		"oidc":                {settings("oidc: {include_claim_keys: [repo]}"), settings("oidc: {include_claim_keys: [repo, actor]}")},
		"actions": {
			settings("actions: {default_workflow_permissions: write}"), settings("actions: {default_workflow_permissions: read}"),
		},
		"a setting that protects nothing": {
			settings("repositories: [{name: tidy, settings: {has_wiki: true}}]"),
			settings("repositories: [{name: tidy, settings: {has_wiki: false}}]"),
		},
	} {
		for _, duringHold := range []bool{false, true} {
			t.Run(fmt.Sprintf("%s, during the hold: %t", name, duringHold), func(t *testing.T) {
				t.Parallel()
				w := newWorld(t)
				acme := w.AddOrg("acme", simulator.Team).Install()
				acme.AddRepos("svc", 4)
				restoreAround(w, acme, duringHold, policies[0], policies[1])
				w.InLine()
				w.Serve()
				w.Idle()
				w.NoWrites()
				if isHeld(w, acme) {
					t.Error("the hold has nothing left to hold, and has not ended")
				}
			})
		}
	}
}

func TestARestoredServerReadsItsPolicyBeforeItRepairs(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, repo := sourceRepo(w, dedent(reviewsPolicy("org", 1, "")))
	w.Converge()
	restore := w.Backup()
	repo.Push(map[string]string{sourceFile: dedent(reviewsPolicy("org", 2, ""))})
	w.Converge()
	restore()

	w.ResetRequests()
	w.Fail("GET /repos/acme/policy/git/*", 4, simulator.Failure{Status: 502})
	w.Serve()
	sourceAwaitCheck(w, repo, repo.Head("main"), "success")
	w.Idle()
	if writes := w.Requests("PUT *"); len(writes) > 0 || reviewsOf(acme.Ruleset("main")) != "2" {
		t.Errorf("the ruleset needs %s reviews, after %v", reviewsOf(acme.Ruleset("main")), writes)
	}
}

func TestARestoredBackupSendsNoSecretToAnOldHost(t *testing.T) {
	t.Parallel()
	const moved = "https://npm.moved.example"
	for _, duringHold := range []bool{false, true} {
		t.Run(fmt.Sprint("during the hold: ", duringHold), func(t *testing.T) {
			t.Parallel()
			w := newWorld(t).Set("SECRET_NPM", registrySecret)
			acme := w.AddOrg("acme", simulator.Team).Install()
			before := noRulesetsPolicy + "registries: [{" + registryNPM + "}]"
			restoreAround(w, acme, duringHold, before, strings.Replace(before, registryURL, moved, 1))
			w.Serve()
			w.Idle()
			w.NoWrites()
			registryWant(t, acme, registryLine(moved, registrySecret))
		})
	}
}

func TestARestoredBackupAndOne404DropNoRepository(t *testing.T) {
	t.Parallel()
	for value, entry := range map[string]string{
		"actions/secrets/SONAR":    "secrets: [{name: SONAR, secret: NPM, " + privateRepos + "}]",
		"actions/variables/REGION": "variables: [{name: REGION, value: north, " + privateRepos + "}]",
	} {
		for _, isNew := range []bool{true, false} {
			t.Run(fmt.Sprintf("%s, the repository is newer than the backup: %t", path.Base(value), isNew), func(t *testing.T) {
				t.Parallel()
				w := newWorld(t).Set("SECRET_NPM", registrySecret)
				acme := w.AddOrg("acme", simulator.Team).Install()
				acme.AddRepo("api")
				late := acme.AddRepo("site", simulator.RepoSpec{Visibility: simulator.Public})
				w.Policy(noRulesetsPolicy + entry).Converge()
				restore := w.Backup()
				if isNew {
					late = acme.AddRepo("late")
				} else {
					late.SetVisibility(simulator.Private)
				}
				w.Converge()
				restore()

				w.ResetRequests()
				w.Intercept(func(simulator.Request) *simulator.Failure {
					if ids := acme.Values()[value].RepoIDs; !slices.Contains(ids, late.ID) {
						t.Errorf("%s is not among %v", late.Name(), ids)
					}
					return nil
				})
				hideOnce(w, late.Name(), late.ID)
				// A listing would correct the stored repositories, so it waits until the 404 has been given.
				_, release := holdListings(w)
				defer release()
				w.Serve()
				w.Await("the 404", func() bool { return len(w.Requests(fmt.Sprint("GET /repositories/", late.ID))) > 0 })
				release()
				w.Idle()
				w.AwaitStatus(acme, plan.OK)
				w.InLine()
			})
		}
	}
}

// holdListings leaves every listing of acme's repositories unanswered until release is called.
func holdListings(w *world) (isAsked func() bool, release func()) {
	var asked atomic.Bool
	released := make(chan struct{})
	w.Intercept(func(r simulator.Request) *simulator.Failure {
		if r.Matches("GET /orgs/acme/repos") {
			asked.Store(true)
			<-released
		}
		return nil
	})
	return asked.Load, sync.OnceFunc(func() { close(released) })
}

func TestARepairDoesNotTakeAwayWhatAHeldPolicyWants(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Team).Install()
	repos := acme.AddRepos("svc", 4)
	restoreAround(w, acme, false, reviewsPolicy("repo", 1, holdAtThree), reviewsPolicy("repo", 2, holdAtThree))
	w.Policy(reviewsPolicy("repo", 3, holdAtThree)).Serve()
	w.AwaitStatus(acme, plan.Held)
	w.Idle()
	w.NoWrites()

	w.Disable("mallory", repos[0].Ruleset)
}

func TestAPlanShowsTheRepairsThatGoOnDuringAHold(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Team).Install()
	repos := acme.AddRepos("svc", 4)
	w.Policy(reviewsPolicy("repo", 2, holdAtThree)).Converge()
	w.Policy(reviewsPolicy("repo", 0, holdAtThree))
	w.As("mallory").Put(repos[1].Ruleset("main").Path, `{"enforcement": "disabled"}`)

	unheld := slices.DeleteFunc(w.Plan().Changes, func(c plan.Change) bool { return c.Hold != "" })
	if len(unheld) != 1 || unheld[0].Repo != "svc-2" || len(unheld[0].Diff) != 1 || unheld[0].Diff[0].Path != "enforcement" {
		t.Errorf("want the repair of svc-2, got %+v", unheld)
	}
	w.Run("plan").Want(2, "a repair, while the new version waits")
	w.ResetRequests()
	w.Serve()
	w.AwaitStatus(acme, plan.Held)
	w.Idle()
	if writes := w.Writes(); len(writes) != 1 || reviewsOf(repos[1].Ruleset("main")) != "2" {
		t.Errorf("want that repair alone, got %v", writes)
	}
}

func TestAPlanShowsTheRepairsOfARulesetThatAwaitsItsSuccessor(t *testing.T) {
	t.Parallel()
	w, acme, _, _ := rulesetWorld(t, simulator.Team)
	w.Policy(rulesetPolicy("")).Converge()
	w.Policy(strings.Replace(rulesetPolicy("bypass_actors: [{team: later}]"), "name: main", "name: next", 1))
	disableMain(w, "mallory", acme)
	w.Plan().WantChanges("delete acme ruleset/main", "update acme ruleset/main")
}

func TestReinstallingKeepsWhatWasAcceptedAndOwned(t *testing.T) {
	t.Parallel()
	atBothRulesetLevels(t, func(t *testing.T, w *world, level rulesetLevel) {
		acme := w.Org("acme")
		repos := acme.AddRepos("svc", 3)
		w.Policy(reviewsPolicy(level.name, 2, holdAtThree)).Converge()
		s := w.Serve()
		w.Idle()
		acme.Uninstall()
		w.Idle()
		_, metrics := s.Get("/metrics")
		wantText(t, metrics, `plumbline_places{status="ok"} 0`)

		w.As("mallory").Put(level.ruleset("main").Path, `{"enforcement": "disabled", "name": "mine now"}`)
		for _, repo := range repos {
			if path := repo.Ruleset("main").Path; path != "" {
				w.As("mallory").Put(path, `{"enforcement": "disabled"}`)
			}
		}
		acme.Install()
		w.Idle()
		for _, repo := range acme.Repos() {
			wantProtectedBy(t, repo, "main")
		}
		if level.ruleset("mine now").ID != 0 {
			t.Error("the ruleset was not known by its id")
		}
		if controls := evidenceOf(w).Controls; len(controls) != 2 || !controls[1].Until.IsZero() {
			t.Errorf("want the control in force before and after the gap, got %+v", controls)
		}
	})
}

func TestACreateWhoseAnswerWasLostIsFollowedUpAfterItsControlHasLeft(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ policy, create string }{
		"org ruleset":        {rulesetPolicy("level: org"), "POST /orgs/acme/rulesets"},
		"repository ruleset": {rulesetPolicy("level: repo, repos: {include: [web]}"), "POST /repos/acme/web/rulesets"},
		"registry":           {noRulesetsPolicy + "registries: [{" + registryNPM + "}]", "POST " + registryPath},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w, _, _, _ := rulesetWorld(t, simulator.Team)
			before := w.Snapshot()
			stop := w.Fail(c.create, 1, simulator.Failure{Delay: patience})
			s := w.Set("SECRET_NPM", registrySecret).Policy(c.policy).Serve()
			w.Await("the write", func() bool { return len(before.Diff(w.Snapshot())) > 0 })
			s.Kill()
			stop()

			w.Set("SECRET_NPM", "").Policy(noRulesetsPolicy)
			if changes := w.Plan().Changes; len(changes) != 1 || changes[0].Action != plan.Delete {
				t.Errorf("want one deletion in the plan, got %+v", changes)
			}
			w.Serve()
			w.Await("the deletion", func() bool { return len(before.Diff(w.Snapshot())) == 0 })
		})
	}
}

func TestWaiveAfterABackupFromBeforeAReinstall(t *testing.T) {
	t.Parallel()
	w, acme, _, web := rulesetWorld(t, simulator.Team)
	w.Policy(rulesetPolicy(threeRules + ", repos: {topics: [prod]}")).Converge()
	restore := w.Backup()
	acme.Uninstall()
	acme.Install()
	restore()
	wantText(t, waiveRule(w, "web", "creation").Want(0).Stdout, "W1 is in force")
	wantRuleTypes(t, web, "deletion", "required_signatures")

	// This command first meets the old installation in the middle of its work.
	acme.Uninstall()
	acme.Install()
	w.Run("unwaive", "W1").Want(0)
	wantRuleTypes(t, web, "creation", "deletion", "required_signatures")

	waiveRule(w, "web", "creation").Want(0)
	acme.Uninstall()
	w.Run("unwaive", "W2").Want(1, "no longer installed")
	waiveRule(w, "web", "creation").Want(1, "not installed on acme")
}

func TestARefusedListingAfterARestoreStopsNoRollout(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Team).Install()
	api := acme.AddRepo("api")
	const inOrg = noRulesetsPolicy + "variables:\n- {name: REGION, value: north, " + privateRepos + "}\n"
	w.Policy(inOrg).Converge()
	restore := w.Backup()
	late := acme.AddRepo("late")
	w.Converge()
	restore()

	w.ResetRequests()
	hideOnce(w, late.Name(), late.ID)
	_, release := holdListings(w)
	defer release()
	w.Fail("GET /orgs/acme/repos", simulator.Always, simulator.Failure{Status: 403})
	s := w.Serve()
	w.Await("the 404", func() bool { return len(w.Requests(fmt.Sprint("GET /repositories/", late.ID))) > 0 })
	release()
	w.Idle()
	w.Policy(inOrg + "- {name: ZONE, value: one, level: repo}")
	s.Reload()
	w.Await("the rollout", func() bool { return len(w.Requests("POST "+api.Path()+"/actions/variables")) > 0 })
}
