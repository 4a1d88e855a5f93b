package e2e

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/edge/progress"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

// awaitRolloutCheck waits until a commit's rollout check has a title that starts so.
func awaitRolloutCheck(w *world, repo *simulator.Repo, commit, title string) (run simulator.CheckRun) {
	w.t.Helper()
	w.Await("the check to say: "+title, func() bool {
		return slices.ContainsFunc(repo.CheckRuns(commit), func(each simulator.CheckRun) bool {
			run = each
			return each.Name == "Plumbline rollout" && strings.HasPrefix(each.Title, title)
		})
	})
	return run
}

func TestARolloutIsShownFromItsPreviewToItsEnd(t *testing.T) {
	t.Parallel()
	const stages = `
admins: ["user:boss"]
rollout:
  stages:
  - {name: canary, orgs: [beta], repos: {include: [vault]}, wait: 1d, halt_if_blocked: 0}
  - {name: first, orgs: [beta], wait: 1d}
  - {name: rest, approve: true}
`
	w := newWorld(t)
	beta := w.AddOrg("beta", simulator.Enterprise).Install()
	vault, betaHome := beta.AddRepo("vault"), beta.AddRepo(".plumbline")
	w.AddUser("boss")
	acme, repo, _ := reviewWorld(w, reviewInTwoOrgs("deletion")+stages)
	home := acme.AddOwner("owner").AddMember("boss").AddRepo(".plumbline")
	w.Run("rollout").Want(0, "No staged rollout")
	w.Run("promote").Want(1, "no rollout has a stage left")

	looser := strings.Replace(stages, "beta], wait: 1d", "beta], wait: 1h", 1)
	pull := reviewPropose(repo, "change", reviewInTwoOrgs("creation")+looser)
	wantText(t, sourceAwaitCheck(w, repo, pull.Head(), "success").Summary, "### Stages", "| canary |", "`first` waits less")
	merge := pull.Merge()
	awaitRolloutCheck(w, repo, pull.Head(), "The stage canary is in line")

	vault.JudgePush(time.Now(), "bea", "main", "creation")
	w.Poll(beta)
	wantText(t, awaitRolloutCheck(w, repo, merge, "Halted at the stage canary").Summary, "1 push", "`bea`")
	w.Run("rollout").Want(0, "Revision 2: ruleset/main", "Halted", "`plumbline rollback`", "not yet", "bea")
	reportAwait(w, betaHome, "open", "a rollout that has stopped", "`vault`", "`bea`")
	issue := reportAwait(w, home, "open", "Halted at the stage canary")
	d := &desk{world: w, acme: acme}
	th := thread{d, home, issue.Number}
	wantNoText(t, issue.Body+th.say("owner", "/plumbline rollout", "| canary |", "not yet"), "beta", "vault", "bea`")
	thread{d, repo, pull.Number}.say("boss", "/plumbline rollout", "`beta`", "`bea`")

	th.say("owner", "/plumbline promote", "Only the policy's admins")
	th.say("boss", "/plumbline promote", "the stage first has started")
	awaitRolloutCheck(w, repo, merge, "The stage first is in line")
	var shown struct{ Rollouts []progress.Rollout }
	w.Run("rollout", "--format", "json").Want(0).Decode(&shown)
	if r := shown.Rollouts[0]; r.Stage != "first" || r.Next != "rest" || r.PromotedBy != "boss" || r.Due.IsZero() {
		t.Errorf("got %+v", r)
	}

	w.Run("promote", "--all").Want(0, "every place")
	sourceAwaitRules(w, acme, "main", "creation")
	if run := awaitRolloutCheck(w, repo, pull.Head(), "Rolled out everywhere"); run.Conclusion != "success" {
		t.Errorf("the check has the conclusion %q", run.Conclusion)
	}
}

func TestTheCheckOfARolloutEndsWithItsRollback(t *testing.T) {
	t.Parallel()
	const stages = "rollout: {stages: [{name: all, approve: true}]}\n"
	w := newWorld(t)
	_, repo, _ := reviewWorld(w, reportPolicy("enforce", "deletion")+stages)
	commit := repo.Push(map[string]string{sourceFile: reportPolicy("enforce", "creation") + stages})
	awaitRolloutCheck(w, repo, commit, "The stage all waits for promote")
	w.Run("rollback", "--yes").Want(0)
	if run := awaitRolloutCheck(w, repo, commit, "Rolled back"); run.Conclusion != "neutral" {
		t.Errorf("the check has the conclusion %q", run.Conclusion)
	}
}

func TestAnOwnerCannotPromoteInEveryOrg(t *testing.T) {
	t.Parallel()
	d := newDesk(newWorld(t), simulator.Team)
	d.Policy("version: 1\norgs: [acme]\n").Serve()
	d.reportIssue().say("owner", "/plumbline promote\n/plumbline rollout",
		"needs `admins` that the policy names", "No staged rollout")
}
