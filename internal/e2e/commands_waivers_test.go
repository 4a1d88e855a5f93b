package e2e

import (
	"bytes"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/yuin/goldmark"
	"github.com/yuin/goldmark/extension"
	"github.com/yuin/goldmark/renderer/html"

	"github.com/plumbline-app/plumbline/internal/edge/command"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

func TestWaiverFromRequestToExpiry(t *testing.T) {
	t.Parallel()
	for _, level := range []string{"org", "repo"} {
		t.Run(level, func(t *testing.T) {
			t.Parallel()
			onBothDatabases(t, func(t *testing.T, w *world) {
				d := newDesk(w, simulator.Team).start(`mode: enforce
					rulesets:
					- {name: main, level: ` + level + `, conditions: {ref_name: {include: ["~DEFAULT_BRANCH"]}}, rules: [{type: deletion}]}
					- {name: signed, conditions: {ref_name: {include: ["~ALL"]}}, rules: [{type: required_signatures}]}`)
				th := d.thread(d.web)
				th.say("keeper", "/plumbline waive ruleset/main for 31d because x", "`waivers.max` is 30d")
				th.say("keeper", "/plumbline waive ruleset/main for 1h because the hotfix", "W1 waits for approval", "the hotfix")
				if !d.protects(d.web) {
					t.Fatal("the request alone lifted the ruleset")
				}
				// Approved elsewhere, and paused: the asker is told all the same, and the ruleset is lifted and put back.
				elsewhere := d.thread(d.report)
				elsewhere.say("admin", "/plumbline pause")
				elsewhere.say("admin", "/plumbline approve w1", "W1 is in force", "The ruleset is lifted",
					"Still in force: the ruleset `signed`")
				if d.protects(d.web) || !d.protects(d.site) {
					t.Errorf("web is protected by %v, and site by %v", d.web.ProtectedBy("main"), d.site.ProtectedBy("main"))
				}
				wantText(t, th.awaitAnswer(3), "W1 is in force")
				d.wantExceptionLog("keeper waiver W1 requested", "admin pause started", "admin waiver W1 approved and started")

				// A short waiver takes over, so that its timer is what puts the ruleset back.
				short := d.thread(d.web)
				short.say("oncall", "/plumbline waive ruleset/main for 2s because a moment more", "W3")
				th.say("keeper", "/plumbline unwaive W1", "W1 was ended by keeper")
				wantText(t, short.awaitAnswer(2), "W3 has expired")
				d.Await("the ruleset to be back", func() bool { return d.protects(d.web) })
				th.say("admin", "/plumbline approve W3", "no open waiver W3")
			})
		})
	}
}

func TestWaiverExpiresAfterDowntimeInManualMode(t *testing.T) {
	t.Parallel()
	d := enforcingDesk(t)
	d.amend("mode: manual\n" + deskRuleset)
	th := d.thread(d.web)
	th.say("oncall", "/plumbline waive ruleset/main for 1h because outage", "is in force", "@acme/security", "The ruleset is lifted")
	d.afterDowntime(func(x *store.Exception) {
		x.End = time.Now()
		if d.protects(d.web) {
			t.Fatal("the ruleset was back before the server was")
		}
	})
	d.Await("the ruleset to be back", func() bool { return d.protects(d.web) })
	wantText(t, th.awaitAnswer(2), "W1 has expired")
	d.wantExceptionLog("oncall waiver W1 started in an emergency", "waiver W1 expired")
}

func TestAdminsAreToldOfAnEmergency(t *testing.T) {
	t.Parallel()
	d := newDesk(newWorld(t), simulator.Team)
	d.start("mode: enforce\norganization: {mode: report, default_repository_permission: none}\n" + deskRuleset)
	issue := d.reportIssue()
	wantNoText(t, d.thread(d.site).say("oncall", "/plumbline waive ruleset/main for 1h because outage", "W1 is in force"), "@")
	wantText(t, issue.awaitAnswer(1), "W1 is in force", "`site`", "outage", "@acme/security")
}

func TestAdminsAreToldOfAnEmergencyWithoutAReportIssue(t *testing.T) {
	t.Parallel()
	d := newDesk(newWorld(t), simulator.Team)
	d.report.Delete()
	d.start("mode: enforce\n" + deskRuleset)
	answer := d.thread(d.site).say("oncall", "/plumbline waive ruleset/main for 1h because outage", "W1 is in force",
		"@acme/security")
	wantNoText(t, answer, "Asked by")
}

func TestWaiverApprovalsAndEarlyEnd(t *testing.T) {
	t.Parallel()
	d := newDesk(newWorld(t), simulator.Team)
	d.Policy("version: 1\nmode: enforce\norgs: [acme]\nadmins: [\"team:acme/security\"]\nwaivers: {approvals: 2}\n" + deskRuleset)
	d.Serve()
	d.Await("the ruleset", d.isActive)
	th := d.thread(d.report)
	th.say("owner", "/plumbline waive ruleset/main org for 1h because migration", "0 of 2")
	th.say("admin", "/plumbline approve W1", "1 of 2")
	th.say("admin", "/plumbline approve W1", "already")
	th.say("admin2", "/plumbline approve W1", "is in force", "It stops repairs")
	if !d.isActive() {
		t.Error("the org's waiver lifted the ruleset")
	}
	d.tamper()
	if d.isActive() {
		t.Error("the ruleset was repaired under a waiver")
	}
	th.say("owner", "/plumbline status org", "**waived**", "Waiver W1", "migration")
	th.say("keeper", "/plumbline unwaive W1", "Only ")
	th.say("owner", "/plumbline unwaive W1", "was ended by owner")
	d.Await("the repair", d.isActive)
}

func TestPauseAndResume(t *testing.T) {
	t.Parallel()
	d := enforcingDesk(t)
	th := d.thread(d.web)
	th.say("admin", "/plumbline resume", "Nothing is paused")
	th.say("admin", "/plumbline pause for 9w", "too long")
	th.say("admin", "/plumbline pause", "paused until")
	d.tamper()
	if d.isActive() {
		t.Error("the ruleset was repaired during a pause")
	}
	th.say("writer", "/plumbline status", "Pause", "**drifted** in the org")
	th.say("admin2", "/plumbline resume", "Resumed")
	d.Await("the repair", d.isActive)

	th.say("admin", "/plumbline pause for 1s")
	d.tamper()
	d.Await("the notice", func() bool { return strings.Contains(strings.Join(th.answers(), ""), "The pause has expired") })
	d.Await("the repair", d.isActive)
	d.wantExceptionLog("admin pause started", "admin2 pause ended", "admin pause started", "pause expired")
}

func TestHostileTextInAnswersStaysText(t *testing.T) {
	t.Parallel()
	const hostile = "@everyone <img src=x> **loud** [a](https://evil.example) | ` #1 /plumbline pause"
	d := newDesk(newWorld(t), simulator.Team).start(`mode: enforce
		rulesets:
		- {name: "` + hostile + `", level: repo, conditions: {ref_name: {include: ["~ALL"]}}, rules: [{type: deletion}]}
		- {name: "b ` + hostile + `", conditions: {ref_name: {include: ["~ALL"]}}, rules: [{type: deletion}]}`)
	th := d.thread(d.report)
	th.say("keeper", "/plumbline waive ruleset/"+hostile+" for 1h because "+hostile, "W1 waits")
	th.say("admin", "/plumbline approve W1", "Still in force")
	for _, line := range []string{"status org", "plan org", "explain ruleset/" + hostile, "explain ruleset/x" + hostile,
		"explain nope", hostile, "verify " + hostile} {
		th.say("admin", "/plumbline "+line)
	}
	code, live := regexp.MustCompile(`(?s)<code.*?</code>`), regexp.MustCompile(`<img|<a |<strong>loud|@everyone|#1`)
	markdown := goldmark.New(goldmark.WithExtensions(extension.GFM), goldmark.WithRendererOptions(html.WithUnsafe()))
	for _, answer := range th.answers() {
		var page bytes.Buffer
		must(t, markdown.Convert([]byte(answer), &page))
		if found := live.FindString(code.ReplaceAllString(page.String(), "")); found != "" || len(command.Lines(answer)) > 0 {
			t.Errorf("%q is live in:\n%s", found, page.String())
		}
	}
}

func TestBeingOnCallGivesNoAuthority(t *testing.T) {
	t.Parallel()
	d := enforcingDesk(t)
	d.web.AddCollaborator("oncall", "write")
	th := d.thread(d.web)
	th.say("oncall", "/plumbline waive ruleset/main for 1h because x", "Only this repository's admins")
	th.say("oncall", "/plumbline waive ruleset/main org for 1h because x", "Only the org's owners")
	d.wantExceptionLog()
	d.thread(d.report).say("oncall", "/plumbline waive ruleset/main for 5h because x", "W1 waits")
}

func TestWaiverNamesClassicProtection(t *testing.T) {
	t.Parallel()
	d := enforcingDesk(t)
	d.web.Push(map[string]string{"README.md": "Web."})
	d.web.ProtectBranch("main")
	d.thread(d.web).say("oncall", "/plumbline waive ruleset/main for 1h because x",
		"Still in force: the default branch's classic protection")
}

func TestWaiverRequestLapses(t *testing.T) {
	t.Parallel()
	d := enforcingDesk(t)
	th := d.thread(d.web)
	th.say("keeper", "/plumbline waive ruleset/main for 1h because x", "W1 waits")
	d.done()
	d.afterDowntime(func(x *store.Exception) { x.AskedAt = x.AskedAt.Add(-7 * 24 * time.Hour) })
	wantText(t, th.awaitAnswer(2), "W1 has lapsed without approval")
	th.say("admin", "/plumbline approve W1", "no open waiver W1")
	d.wantExceptionLog("keeper waiver W1 requested", "waiver W1 expired")
}

func TestWaiverThatCannotBePutBackSaysSo(t *testing.T) {
	t.Parallel()
	d := enforcingDesk(t)
	th := d.thread(d.web)
	th.say("oncall", "/plumbline waive ruleset/main for 1h because x", "The ruleset is lifted")
	d.amend("mode: report\n" + deskRuleset)
	d.afterDowntime(func(x *store.Exception) { x.End = time.Now() })
	wantText(t, th.awaitAnswer(2), "W1 has expired", "put it back by hand")
	wantNoText(t, th.say("oncall", "/plumbline waive ruleset/main for 1h because x", "changes nothing by itself"), "lift")
}

// afterDowntime kills the server, ages the first open exception, and starts another server.
func (d *desk) afterDowntime(age func(*store.Exception)) {
	d.t.Helper()
	d.server.Kill()
	open, err := d.Store().OpenExceptions(d.t.Context(), d.acme.ID)
	must(d.t, err)
	age(&open[0])
	must(d.t, d.Store().Update(d.t.Context(), func(tx *store.Tx) error {
		_, err := tx.PutException(d.t.Context(), d.acme.ID, open[0])
		return err
	}))
	d.server = d.Serve()
}

func TestUndoDoesNotReviveAnEndedWaiver(t *testing.T) {
	t.Parallel()
	d := enforcingDesk(t)
	th := d.thread(d.web)
	repair := func() string {
		d.As("mallory").Put(d.acme.Ruleset("main").Path, `{"rules": []}`)
		d.Idle()
		return d.lastChange()
	}
	before := repair()
	th.say("oncall", "/plumbline waive ruleset/main for 1h because x", "The ruleset is lifted")
	during := repair()
	th.say("oncall", "/plumbline unwaive W1", "in force again")
	th.say("admin", "/plumbline undo "+during, "during waiver W1")
	d.Idle()
	if !d.protects(d.web) {
		t.Error("the ruleset is lifted without a waiver")
	}
	th.say("admin", "/plumbline undo "+before, "is undone")
}

func TestWaiverOrPauseThatArrivesAfterItsTimeIsRefused(t *testing.T) {
	t.Parallel()
	d := enforcingDesk(t)
	th := d.thread(d.web)
	late := func(by, body string) string {
		c, n := toldComment{number: th.number, by: by, body: body, at: time.Now().Add(-2 * time.Hour)}, len(th.answers())
		d.Silently(func() { c.id = d.web.Comment(c.number, by, body) })
		d.tell(c)
		return th.awaitAnswer(n + 1)
	}
	wantText(t, late("oncall", "/plumbline waive ruleset/main for 1h because x"), "nothing was started")
	wantText(t, late("admin", "/plumbline pause for 1h"), "nothing was started")
	d.wantExceptionLog()
	wantText(t, late("oncall", "/plumbline waive ruleset/main for 3h because x"), "The ruleset is lifted")
}

func TestHeldRolloutDoesNotShowALiftThatWasMade(t *testing.T) {
	t.Parallel()
	d := enforcingDesk(t)
	d.amend("mode: enforce\nlimits: {max_changes: 1}\n" + strings.Replace(deskRuleset, "deletion", "creation", 1))
	reportAwait(d.world, d.report, "open", "held")
	d.thread(d.web).say("oncall", "/plumbline waive ruleset/main for 1h because x", "The ruleset is lifted")
	d.Idle()
	state, err := d.Store().State(t.Context(), d.acme.ID, "ruleset/main", 0)
	must(t, err)
	if changes := state.Candidate.Plan.Changes; len(changes) != 1 || changes[0].Lifts {
		t.Errorf("want only the held change, got %+v", changes)
	}
}
