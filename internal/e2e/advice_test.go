package e2e

import (
	"html"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

// advised waits until acme's page has a paragraph with some words, and returns the commands in that paragraph.
func advised(v *visitor, w *world, words string) (commands []string) {
	w.t.Helper()
	w.Await("the advice "+words, func() bool {
		for line := range strings.Lines(v.Get("/orgs/acme").Want(http.StatusOK).Text) {
			if strings.Contains(line, words) {
				for _, code := range regexp.MustCompile(`<code>(/?plumbline [^<]*)</code>`).FindAllStringSubmatch(line, -1) {
					commands = append(commands, html.UnescapeString(code[1]))
				}
				return true
			}
		}
		return false
	})
	return commands
}

// follow takes a piece of advice as an admin: a slash command in a thread, any other on the command line.
func (th thread) follow(command string) {
	th.t.Helper()
	if strings.HasPrefix(command, "/") {
		wantNoText(th.t, th.say("admin", command), "Nothing was", "nothing to apply", "Held")
	} else {
		th.Run(append(strings.Fields(command)[1:], "--yes")...).Want(0)
	}
}

func awaitShownInLine(v *visitor, w *world) {
	w.t.Helper()
	w.Await("acme to be in line", func() bool { return listOrgs(v, "").Orgs[0].Status == plan.OK })
}

func TestEachPieceOfAdviceLeadsToItsEnd(t *testing.T) {
	t.Parallel()
	const (
		held       = "mode: enforce\nlimits: {always_hold: [create]}\n" + deskRuleset
		manualRepo = "mode: manual\nlabels: [{name: a, repos: {include: [web]}, labels: [{name: idea}]}]"
	)
	for name, c := range map[string]struct {
		policy, words string
		// commands is how many are offered, and chosen the one that is followed.
		commands, chosen int
		inReport         bool
	}{
		"a hold, on the report":                {held, "can release it", 2, 0, true},
		"a hold, on the command line":          {held, "can release it", 2, 1, true},
		"a hold, without a report repository":  {held, "no report issue to comment on", 1, 0, false},
		"a manual change to the org":           {"mode: manual\n" + deskRuleset, "Make the change", 2, 0, false},
		"a manual change to a repository":      {manualRepo, "Make the change", 2, 0, false},
		"a manual change, on the command line": {manualRepo, "Make the change", 2, 1, false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			d := newDesk(newWorld(t).WithSignIn(), simulator.Team)
			if !c.inReport {
				d.report.Delete()
			}
			d.start("").amend(c.policy)
			th := d.thread(d.web)
			if c.inReport {
				th = d.reportIssue()
				reportAwait(d.world, d.report, "open", "Held")
				d.Idle()
			}
			owner := d.SignIn("owner")
			commands := advised(owner, d.world, c.words)
			if len(commands) != c.commands {
				t.Fatalf("the page advises %q", commands)
			}
			th.follow(commands[c.chosen])
			awaitShownInLine(owner, d.world)
		})
	}
}

func TestApplyWithoutAReportRepositorySaysHowToGetOne(t *testing.T) {
	t.Parallel()
	d := newDesk(newWorld(t), simulator.Team)
	d.report.Delete()
	d.start("").amend("mode: enforce\nlimits: {always_hold: [create]}\n" + deskRuleset)
	d.thread(d.web).say("admin", "/plumbline apply org", "Nothing was applied", "create it", "`plumbline apply --org acme`")
	d.report = d.acme.AddRepo(".plumbline")
	reportAwait(d.world, d.report, "open", "Held")
	d.Idle()
	d.reportIssue().follow("/plumbline apply org")
	d.Await("the ruleset", d.isActive)
}

func TestAdviceOnPausesAndWaiversEndsThem(t *testing.T) {
	t.Parallel()
	d := newDesk(newWorld(t).WithSignIn(), simulator.Team).start("mode: enforce\n" + deskRuleset)
	owner, th := d.SignIn("owner"), d.thread(d.web)
	d.Run("pause").Want(0)
	d.tamper()
	th.follow(advised(owner, d.world, "paused repairs")[0])
	awaitShownInLine(owner, d.world)

	d.Run("waive", "ruleset/main", "--org", "acme", "--for", "1h", "--because", "a test").Want(0)
	d.tamper()
	th.follow(advised(owner, d.world, "End it sooner")[0])
	awaitShownInLine(owner, d.world)
}

func TestDriftThatIsOnlyReportedSaysWhatToDo(t *testing.T) {
	t.Parallel()
	d := newDesk(newWorld(t).WithSignIn(), simulator.Team).start("mode: enforce\n" + deskRuleset)
	owner := d.SignIn("owner")
	d.amend("mode: report\n" + deskRuleset)
	for _, follow := range []func(){
		func() { d.As("owner").Put(d.acme.Ruleset("main").Path, `{"enforcement":"active"}`) },
		func() { d.amend("mode: enforce\n" + deskRuleset) },
	} {
		d.tamper()
		advised(owner, d.world, "Change it on GitHub, or set the control")
		owner.Get("/orgs/acme").Want(http.StatusOK, "On GitHub → in the policy", "&#34;disabled&#34; → &#34;active&#34;")
		follow()
		awaitShownInLine(owner, d.world)
	}
}

func TestPolicyOfAnOrgHasItsOwnRulesetsAndTheAudit(t *testing.T) {
	t.Parallel()
	w := newWorld(t).WithSignIn()
	central := delegateCentral("report") + "audit: {alerts: [{name: public, query: \"action:repo.access\"}]}\n"
	w.AddUser("root")
	_, _, s := delegateWorld(w, central)
	olive, root := w.SignIn("olive"), w.SignIn("root")
	w.Await("the org's own ruleset", func() bool { return strings.Contains(olive.Get("/policy").Text, "rules.creation") })
	page := olive.Get("/api/v1/policy?org=acme").Want(http.StatusOK, `{"id":"ruleset/own","own":true,`, `{"id":"audit",`,
		"action:repo.access")
	// The org's file says `enforce`, which the central policy caps.
	wantNoText(t, page.Text, `"value":"enforce"`)
	root.Get("/policy?org=acmee").Want(http.StatusNotFound, `name="org"`, "no organization of that name")

	w.Policy(central + "limits: {max_changez: 3} # <the line>\nregistries: [{name: a, password: hunter2}]\n")
	s.Reload()
	w.Await("the quoted line", func() bool { return strings.Contains(root.Get("/policy").Text, "3} # &lt;the line&gt;") })
	wantNoText(t, root.Get("/api/v1/policy").Want(http.StatusOK, `"lines":[{"file":`).Text, "hunter2")
	wantNoText(t, olive.Get("/api/v1/policy").Text, "max_changez")
}
