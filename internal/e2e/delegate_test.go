package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

func delegateCentral(mode string) string {
	return strings.Replace(reportPolicy(mode, "deletion"), "[acme]", "[acme, beta]", 1) + "delegate: true\nadmins: [\"user:root\"]\n"
}

func delegateFile(rulesets ...string) map[string]string {
	return map[string]string{"plumbline.yml": "version: 1\nmode: enforce\nrulesets:\n" + strings.Join(rulesets, "")}
}

// delegateAsk has someone say `/plumbline apply org` in a repository, and returns the answer.
func delegateAsk(w *world, repo *simulator.Repo, by string) string {
	w.t.Helper()
	number := repo.OpenIssue(by, "Our rulesets", "/plumbline apply org")
	w.Await("the answer", func() bool { return len(repo.Issue(number).Comments) > 0 })
	w.Idle()
	return repo.Issue(number).Comments[0].Body
}

// delegateWorld serves a central policy, and has acme's owner confirm the ruleset "own".
func delegateWorld(w *world, central string) (*simulator.Org, *simulator.Repo, *server) {
	acme := w.AddOrg("acme", simulator.Team).Install()
	w.AddOrg("beta", simulator.Team).Install()
	acme.AddOwner("olive")
	repo := acme.AddRepo(".plumbline")
	repo.Push(delegateFile(reportRuleset("own", "creation")))
	s := w.Policy(central).Serve()
	s.AwaitLog("ignored until an owner")
	wantText(w.t, delegateAsk(w, repo, "olive"), "This repository is confirmed")
	return acme, repo, s
}

func TestDelegateNeedsAnOwner(t *testing.T) {
	t.Parallel()
	onBothDatabases(t, func(t *testing.T, w *world) {
		acme, beta := w.AddOrg("acme", simulator.Team).Install(), w.AddOrg("beta", simulator.Team).Install()
		acme.AddOwner("olive")
		acme.AddMember("mallory")
		acme.AddMember("root")
		repo, other := acme.AddRepo(".plumbline"), acme.AddRepo("other")
		repo.AddCollaborator("mallory", "admin")
		other.Push(delegateFile(reportRuleset("own", "update")))
		w.Policy(delegateCentral("enforce")).Serve()
		sourceAwaitRules(w, acme, "main", "deletion")

		// Releasing a hold in the report's repository must not confirm what is pushed there later.
		wantNoText(t, delegateAsk(w, repo, "olive"), "confirmed")
		repo.Push(delegateFile(reportRuleset("own", "creation")))
		reportAwait(w, repo, "closed", "ignored until an owner")
		wantNoText(t, delegateAsk(w, repo, "mallory")+delegateAsk(w, repo, "root")+delegateAsk(w, other, "olive"), "confirmed")
		thread{&desk{world: w}, repo, repo.OpenIssue("olive", "One control", "")}.say("olive", "/plumbline apply org ruleset/main",
			"nothing to apply")
		w.Idle()
		if acme.Ruleset("own").ID != 0 {
			t.Fatal("the ruleset was made without an owner's word")
		}

		wantText(t, delegateAsk(w, repo, "olive"), "This repository is confirmed")
		sourceAwaitRules(w, acme, "own", "creation")
		w.As("mallory").Delete(acme.Ruleset("own").Path)
		sourceAwaitRules(w, acme, "own", "creation")
		w.Idle()
		w.InLine()
		if len(beta.Rulesets()) != 1 {
			t.Errorf("another org got %+v", beta.Rulesets())
		}

		repo.Push(map[string]string{"plumbline.yml": "version: 1\nrulesets: []"})
		w.Await("the ruleset to go", func() bool { return len(acme.Rulesets()) == 1 })
	})
}

func TestDelegateKeepsTheLastGoodFile(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, repo, s := delegateWorld(w, delegateCentral("enforce"))
	sourceAwaitRules(w, acme, "own", "creation")
	var many []string
	for i := range 26 {
		many = append(many, reportRuleset(fmt.Sprint("r", i), "update"))
	}
	for _, file := range []string{
		"", "version: 1\nrulesets: []\norgs: [beta]",
		"version: 1\nrulesets: [{file: ../../beta/x.json}]", delegateFile(many...)["plumbline.yml"],
	} {
		sourceAwaitCheck(w, repo, repo.Push(map[string]string{"plumbline.yml": file}), "failure")
	}
	sourceAwaitCheck(w, repo, repo.Commit(simulator.Commit{Remove: []string{"plumbline.yml"}}), "failure")
	reportAwait(w, repo, "open", "Mend the org's own policy", "there is no plumbline.yml")

	stop := w.Fail("GET */git/trees/*", simulator.Always, simulator.Failure{Status: http.StatusNotFound})
	repo.Push(delegateFile(reportRuleset("own", "update")))
	w.Idle()
	s.Stop()
	// The report has used up the edits that it may make without delay.
	w.TimePasses(10 * time.Minute)
	w.Serve()
	w.Idle()
	if deletes := w.Requests("DELETE *"); len(deletes) > 0 {
		t.Errorf("a bad file led to %v", deletes)
	}
	for name, rule := range map[string]string{"main": "deletion", "own": "creation"} {
		w.As("mallory").Delete(acme.Ruleset(name).Path)
		sourceAwaitRules(w, acme, name, rule)
	}
	stop()
	sourceAwaitRules(w, acme, "own", "update")
	reportAwait(w, repo, "closed", "Nothing to do")
}

func TestDelegateCannotTouchTheCentralPolicy(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	central := delegateCentral("enforce") + "limits: {always_hold: [delete]}\n"
	acme, repo, s := delegateWorld(w, central)
	own := reportRuleset("own", "creation")
	for _, rival := range []string{reportRuleset("MAIN", "update"),
		strings.Replace(reportRuleset("main", "update"), "{name", "{enforcement: disabled, name", 1)} {
		sourceAwaitCheck(w, repo, repo.Push(delegateFile(own, rival)), "success")
		w.Idle()
		w.Plan().WantChanges().WantFinding("acme delegate", plan.Drifted, "names of central rulesets")
	}

	// While its deletion is held, the ruleset is still the central policy's.
	w.Policy(strings.Replace(central, `"main"`, `"next"`, 1))
	s.Reload()
	sourceAwaitRules(w, acme, "next", "deletion")
	w.Idle()
	if main := acme.Ruleset("main"); main.Enforcement != "active" || main.Rules[0].Type != "deletion" {
		t.Errorf("the central ruleset became %+v", main)
	}

	// The central policy can take a name from the org at any time.
	w.Policy(strings.Replace(central, "delegate:", reportRuleset("own", "update")+"delegate:", 1))
	s.Reload()
	sourceAwaitRules(w, acme, "own", "update")
}

func TestDelegateIsCappedAndPinned(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, repo, s := delegateWorld(w, delegateCentral("enforce")+"overrides: [{orgs: [acme], mode: report}]")
	reportAwait(w, repo, "open", "ruleset/own", "only reports")
	if made := acme.Rulesets(); len(made) > 0 {
		t.Errorf("an org in report mode got %+v", made)
	}
	w.Policy(delegateCentral("enforce"))
	s.Reload()
	sourceAwaitRules(w, acme, "own", "creation")

	repo.Delete()
	successor := acme.AddRepo(".plumbline")
	successor.Push(delegateFile(reportRuleset("own", "update")))
	reportAwait(w, successor, "open", "confirm a new one")
	w.Idle()
	sourceAwaitRules(w, acme, "own", "creation")
	delegateAsk(w, successor, "olive")
	sourceAwaitRules(w, acme, "own", "update")

	w.Policy(strings.Replace(delegateCentral("enforce"), "delegate: true", "", 1))
	s.Reload()
	w.Await("the org's own ruleset to go", func() bool { return len(acme.Rulesets()) == 1 })
}
