package e2e

import (
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

// askingDesk serves a policy with these `waivers`. Its contact "oncall" has only write access to web.
func askingDesk(t *testing.T, waivers string) *desk {
	d := newDesk(newWorld(t), simulator.Team)
	d.web.AddCollaborator("oncall", "write")
	d.Policy("version: 1\nmode: enforce\norgs: [acme]\nadmins: [team:acme/security]\nwaivers: " + waivers + "\n" + deskRuleset)
	d.Serve()
	d.Await("the ruleset", func() bool { return d.protects(d.web) })
	return d
}

func TestAWriterAsksAndTheApproversAreTold(t *testing.T) {
	t.Parallel()
	d := askingDesk(t, "{ask: writers, emergency: {who: [user:oncall]}}")
	const waive = "/plumbline waive ruleset/main for 1h because ask @everyone"
	issue := d.reportIssue()
	wantNoText(t, d.thread(d.site).say("writer", waive, "W1 waits"), "@acme")
	notice := issue.awaitAnswer(1)
	wantText(t, notice, "W1 waits", "`site`", "to approve: @acme/security")
	wantNoText(t, notice, "@everyone")

	th := d.thread(d.web)
	th.say("member", waive, "Only people with write access")
	th.say("writer", "/plumbline waive ruleset/main org for 1h because x", "Only the org's owners")
	th.say("oncall", waive, "W2 waits", "to approve: @acme/security")
	th.say("writer", "/plumbline approve W2", "Only the policy's admins")
	th.say("writer", "/plumbline help", "| Asks for an exception | writers; with `org`, owners |", "| the policy's admins |")
	if !d.protects(d.web) {
		t.Error("a request lifted the ruleset")
	}
	th.say("admin", "/plumbline approve W2", "The ruleset is lifted")
}

func TestAnEmergencyContactWaivesInAnyRepository(t *testing.T) {
	t.Parallel()
	d := askingDesk(t, "{emergency: {who: [user:member], repos: all}}")
	th := d.thread(d.web)
	th.say("writer", "/plumbline waive ruleset/main for 1h because x", "Only this repository's admins", "emergency contacts")
	th.say("member", "/plumbline waive ruleset/main for 5h because x", "Only this repository's admins", "4h at most")
	th.say("member", "/plumbline waive ruleset/main org for 1h because x", "Only the org's owners")
	d.wantExceptionLog()
	th.say("member", "/plumbline waive ruleset/main for 1h because x", "The ruleset is lifted", "@acme/security")
	th.say("member", "/plumbline unwaive W1", "in force again")
}
