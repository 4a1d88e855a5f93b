package e2e

import (
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

// These tests lose the webhook of a change, so that the server's stored names are wrong when it next acts.

func TestLostTransferNeverLeadsToAWriteElsewhere(t *testing.T) {
	t.Parallel()
	for _, credentials := range []string{"app", "token"} {
		t.Run(credentials, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t)
			acme, stranger := w.AddOrg("acme", simulator.Free).Install(), w.AddOrg("stranger", simulator.Free).Install()
			if credentials == "token" {
				// The same person owns both orgs, so GitHub would allow the write.
				w.Set("APP_ID", "").Set("PRIVATE_KEY", "").Setenv("GH_TOKEN", w.PersonalToken(simulator.Owner))
			}
			repo := publicRepo(acme, "web")
			w.Policy(baseline).Converge()
			repo.Transfer(stranger)
			w.As("mallory").Put(repo.Ruleset("main").Path, `{"enforcement": "disabled"}`)
			w.ResetRequests()
			// The read that finds it gone is slow, so that the rollout gets there first.
			w.Fail("GET /repositories/*", simulator.Always, simulator.Failure{Delay: 300 * time.Millisecond})
			w.Fail("GET /repos/acme/web", simulator.Always, simulator.Failure{Delay: 300 * time.Millisecond})
			w.Converge()
			w.Policy(`{version: 1, mode: enforce, orgs: [acme]}`).Converge()
			w.NoWrites()
		})
	}
}

func TestLostRenamesThatSwapTwoRepositories(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(baseline + "    repos: {include: [web]}\n")
	acme := w.AddOrg("acme", simulator.Free).Install()
	first, second := publicRepo(acme, "web"), publicRepo(acme, "scratch")
	s := w.Serve()
	awaitRepoMain(w, first)
	w.Idle()
	w.Silently(func() {
		first.Rename("old")
		second.Rename("web")
		first.Rename("scratch")
	})

	// It left the selection by itself, so it keeps its ruleset until an admin agrees.
	w.As("mallory").Put(first.Ruleset("main").Path, `{"enforcement": "disabled"}`)
	w.Idle()
	s.Restart()
	awaitRepoMain(w, first)
	awaitRepoMain(w, second)
	w.Idle()
	if len(first.Rulesets()) != 1 || len(second.Rulesets()) != 1 {
		t.Errorf("want one ruleset on each, got %+v and %+v", first.Rulesets(), second.Rulesets())
	}
	w.Plan().WantChanges("delete acme/scratch ruleset/main")
}

func TestPollsMakeUpForEveryLostWebhook(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(baselineWithOIDC).Set("POLL", "150ms").Set("SWEEP", "300ms")
	acme := w.AddOrg("acme", simulator.Team).Install()
	renamed, deleted := acme.AddRepo("renamed"), acme.AddRepo("deleted")
	archived := acme.AddRepo("archived", simulator.RepoSpec{Archived: true})
	w.Serve()
	w.SetWebhookURL("")
	awaitOptIn(w, renamed, deleted)

	acme.Rename("acme-corp")
	squatter := w.AddOrg("acme", simulator.Team).Install()
	decoy := squatter.AddRepo("renamed")
	renamed.Rename("moved")
	deleted.Delete()
	archived.SetArchived(false)
	w.As("mallory").Put(renamed.Path()+"/actions/oidc/customization/sub", `{"use_default": true}`)
	w.As("mallory").Delete(acme.Ruleset("main").Path)
	eu := w.AddOrg("acme-eu", simulator.Team).Install()

	awaitMain(w, acme)
	awaitMain(w, eu)
	awaitOptIn(w, renamed, archived, acme.AddRepo("created"))
	if len(squatter.Rulesets()) > 0 || len(squatter.OIDC().Keys) > 0 || decoy.OIDC().OptedIn {
		t.Error("whoever took the old name was written to")
	}

	// A new installation has another id, and the old one's tokens are dead.
	acme.Uninstall()
	disableMain(w, "mallory", acme)
	acme.Install()
	awaitMain(w, acme)
	if rulesets := acme.Rulesets(); len(rulesets) != 1 {
		t.Errorf("want one ruleset, got %+v", rulesets)
	}
}

func TestRepositoryThatChangesBetweenReadAndWrite(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(baseline)
	acme := w.AddOrg("acme", simulator.Free).Install()
	renamed, archived := publicRepo(acme, "renamed"), publicRepo(acme, "archived")
	deleted, calm := publicRepo(acme, "deleted"), publicRepo(acme, "calm")
	w.Intercept(func(r simulator.Request) *simulator.Failure {
		switch {
		case r.Matches("POST /repos/acme/renamed/rulesets") && renamed.Name() == "renamed":
			renamed.Rename("moved")
		case r.Matches("POST /repos/acme/archived/rulesets"):
			archived.SetArchived(true)
		case r.Matches("POST /repos/acme/deleted/rulesets") && acme.Repo("deleted") != nil:
			deleted.Delete()
		}
		return nil
	})
	w.Serve()
	awaitRepoMain(w, calm)
	awaitRepoMain(w, renamed)
	w.Idle()
	w.InLine()

	current, err := w.Store().CurrentStatus(t.Context(), acme.ID)
	must(t, err)
	if len(current.Changes) > 0 || current.Status() != plan.OK {
		t.Errorf("the server still reports %+v", current)
	}
}

func TestARepairNeverLandsOnWhoeverTookARepositorysName(t *testing.T) {
	t.Parallel()
	for name, keys := range map[string]string{
		"ruleset": "rulesets: [{name: main, level: repo, repos: {topics: [prod]}, conditions: {ref_name: {include: ['~ALL']}}, " +
			"rules: [{type: deletion}]}]",
		"oidc": "oidc: {level: repo, repos: {topics: [prod]}, include_claim_keys: [repo, actor]}",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t)
			acme := w.AddOrg("acme", simulator.Team).Install()
			web, scratch := acme.AddRepo("web"), acme.AddRepo("scratch")
			web.SetTopics("prod")
			w.Policy("{version: 1, mode: enforce, orgs: [acme], " + keys + "}").Converge()
			w.Serve()
			w.Idle()
			w.Silently(func() {
				web.Rename("old")
				scratch.Rename("web")
			})
			w.ResetRequests()
			// The end of a pause has every repository checked, by its stored name.
			w.Run("pause", "--for", "1h").Want(0)
			w.Run("resume").Want(0)
			w.Idle()
			w.NoWrites()
			w.InLine()
		})
	}
}

func TestAWaiverFollowsItsRepositoryAndNotItsName(t *testing.T) {
	t.Parallel()
	for name, vacate := range map[string]func(*simulator.Repo){
		"renamed": func(repo *simulator.Repo) { repo.Rename("old") },
		"deleted": (*simulator.Repo).Delete,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t)
			acme := w.AddOrg("acme", simulator.Team).Install()
			waived := acme.AddRepo("web")
			w.Policy(reviewsPolicy("org", 1, "")).Converge()
			w.Run("waive", "ruleset/main", "--repo", "web", "--for", "1h", "--because", "hotfix").Want(0)
			w.Serve()
			w.Idle()
			vacate(waived)
			sameName := acme.AddRepo("web")
			w.Idle()
			wantProtectedBy(t, sameName, "main")
			if name == "renamed" {
				wantProtectedBy(t, waived)
			}
		})
	}
}
