package e2e

import (
	"fmt"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

func TestWhatTheEndOfADisputeLetsThroughIsARollout(t *testing.T) {
	t.Parallel()
	const wiki = "repositories: [{name: b, settings: {has_wiki: false}}"
	for name, c := range map[string]struct{ entry, rival, control string }{
		"settings":       {wiki, ", {name: a, settings: {has_wiki: true}}", "repository/b"},
		"configurations": {"code_security: [{name: b}", ", {name: a}", "code_security/b"},
		"one of each": {"repositories: [{name: b, settings: {vulnerability_alerts: true}}",
			"]\ncode_security: [{name: a, mode: manual, dependabot_alerts: disabled}", "repository/b"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			const head = "mode: enforce\nlimits: {max_changes: 2}\n"
			d := newDesk(newWorld(t), simulator.Enterprise).start(head + c.entry + c.rival + "]")
			d.CurrentStatus(d.acme).WantFinding("acme/web "+c.control, plan.Drifted, "also selects")
			d.ResetRequests()
			d.amend(head + c.entry + "]")
			d.CurrentStatus(d.acme).WantFinding("acme "+c.control, plan.Held, "3 repositories")
			d.acme.AddRepo("fresh")
			d.Idle()
			if writes := d.Requests("PATCH /repos/acme/fresh", "PUT /repos/*", "POST */attach"); len(writes) > 0 {
				t.Errorf("written during the hold: %v", writes)
			}
			d.Converge()
		})
	}
}

func TestApplyCoversNoDriftThatCameAfterIt(t *testing.T) {
	t.Parallel()
	d := newDesk(newWorld(t), simulator.Enterprise).start(`mode: manual
		repositories: [{name: a, repos: {include: [web]}, settings: {has_wiki: false, visibility: [private]}}]`)
	th := d.thread(d.report)
	th.say("admin", "/plumbline pause")
	th.say("admin", "/plumbline apply org", "has_wiki", "after `/plumbline resume`")
	d.web.SetVisibility(simulator.Public)
	th.say("admin", "/plumbline resume")
	d.Await("the approved change", func() bool { return d.web.Setting("has_wiki") == false })
	d.Idle()
	d.Plan().WantChanges("update acme/web repository/a").WantFinding("acme/web repository/a", plan.Drifted, "`manual` mode")
}

func TestOperatorCannotWaiveAnOrgsControlInOneRepository(t *testing.T) {
	t.Parallel()
	d := newDesk(newWorld(t), simulator.Enterprise)
	d.Policy(govBaseline + "credentials: {mode: enforce, max_age: 90d}").Converge()
	waive := func(control string) result {
		return d.Run("waive", control, "--repo", "web", "--for", "1h", "--because", "x")
	}
	for _, control := range []string{"organization", "actions", "property/tier", "credentials"} {
		waive(control).Want(1, "only be waived for the whole org")
	}
	d.wantExceptionLog()
	waive("repository/hygiene").Want(0, "is in force")
}

func TestAnOlderServerIsNamedAsTheCause(t *testing.T) {
	t.Parallel()
	w := newWorld(t, simulator.Options{Version: "3.10.0", Lacks: []string{"/rulesets", "/properties"}})
	d := newDesk(w, simulator.Enterprise).start(`mode: enforce
		organization: {default_repository_permission: none}
		properties: [{name: tier, value_type: string}]
		rulesets:
		- {name: main, conditions: {ref_name: {include: ["~ALL"]}}, rules: [{type: deletion}]}
		- {name: each, level: repo, conditions: {ref_name: {include: ["~ALL"]}}, rules: [{type: deletion}]}`)
	d.CurrentStatus(d.acme).WantFinding("acme organization", plan.OK).
		WantFinding("acme property/tier", plan.Unsupported, "Upgrade it").
		WantFinding("acme ruleset/main", plan.Unsupported, "Server lacks the feature").
		WantFinding("acme/web ruleset/each", plan.Unsupported, "Server lacks the feature")
}

func TestSettingsThatCannotBeSeenYetCountTowardAHold(t *testing.T) {
	t.Parallel()
	for _, granted := range []bool{true, false} {
		t.Run(fmt.Sprint("granted ", granted), func(t *testing.T) {
			t.Parallel()
			d := newDesk(newWorld(t), simulator.Team)
			d.acme.SetPermission("contents", "read")
			d.start("mode: enforce\nlimits: {max_changes: 2}\nrepositories: [{name: a, settings: {delete_branch_on_merge: true, " +
				"has_wiki: true}}]")
			d.CurrentStatus(d.acme).WantFinding("acme repository/a", plan.Held, "3 repositories could not be read")
			if !granted {
				d.Apply().Want(1, "contents: write")
				d.As("mallory").Patch(d.web.Path(), `{"has_wiki":false,"description":"An event."}`)
				d.Await("the repair of what can be seen", func() bool { return d.web.Setting("has_wiki") == true })
				return
			}
			d.acme.SetPermission("contents", "write")
			d.Poll(d.acme)
			d.CurrentStatus(d.acme).WantFinding("acme repository/a", plan.Held, "would change or remove something on 3 repositories")
			if writes := d.Requests("PATCH /repos/acme/web"); len(writes) > 0 {
				t.Errorf("written during the hold: %v", writes)
			}
			d.Converge()
		})
	}
}
