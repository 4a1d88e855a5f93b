package e2e

import (
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

// reportSquat has a member give the report's name to a repository of theirs.
func reportSquat(w *world, org *simulator.Org) *simulator.Repo {
	repo := org.AddMember("mallory").AddRepo("mine").AddCollaborator("mallory", "admin")
	w.As("mallory").Patch(repo.Path(), `{"name": ".plumbline"}`)
	return repo
}

func TestReportWaitsForAnOwnerInAMembersRepository(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(reportPolicy("report", "deletion"))
	acme := w.AddOrg("acme", simulator.Team).Install().AddOwner("owner")
	w.Serve().AwaitLog("create the private repository")
	w.Idle()
	repo := reportSquat(w, acme)
	issue := reportAwait(w, repo, "open")
	wantText(t, issue.Body, "`/plumbline apply org`")
	th := thread{&desk{world: w}, repo, issue.Number}
	th.say("mallory", "/plumbline apply org", "Only ")
	th.say("owner", "/plumbline status org", "no owner has confirmed")
	w.Idle()
	for _, write := range w.Writes() {
		wantNoText(t, string(write.Body), "ruleset/")
	}

	th.say("owner", "/plumbline apply org", "This repository now holds the org's report")
	reportAwait(w, repo, "open", "ruleset/main")
	th.say("owner", "/plumbline status org", "ruleset/main")
}

func TestReportFollowsItsRepositoryByID(t *testing.T) {
	t.Parallel()
	d := newDesk(newWorld(t), simulator.Team).start("mode: report\n" + deskRuleset)
	d.reportIssue()
	d.report.Rename("reports")
	d.Idle()
	squatted := reportSquat(d.world, d.acme)
	wantNoText(t, d.thread(squatted).say("owner", "/plumbline status org", "/acme/reports/issues/1"), "ruleset/main")
	d.thread(d.report).say("owner", "/plumbline status org", "ruleset/main")
	d.amend("mode: report\nrulesets:\n" + reportRuleset("next", "creation"))
	reportAwait(d.world, d.report, "open", "ruleset/next")

	// An owner's new repository needs no confirmation.
	squatted.Delete()
	reportAwait(d.world, d.acme.AddRepo(".plumbline"), "open", "ruleset/next")
	reportAwait(d.world, d.report, "closed", "no longer reports here")
}

func TestReportLeavesARepositoryThatIsRenamedAndPublishedAtOnce(t *testing.T) {
	t.Parallel()
	d := newDesk(newWorld(t), simulator.Team).start("mode: report\n" + deskRuleset)
	reportAwait(d.world, d.report, "open", "ruleset/main")
	d.Idle()
	d.As("owner").Patch(d.report.Path(), `{"name": "handbook", "visibility": "public"}`)
	reportAwait(d.world, d.report, "closed", "no longer reports here")
}
