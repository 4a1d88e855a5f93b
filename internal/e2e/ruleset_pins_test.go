package e2e

import (
	"net/http"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

func releaseTeamRuleset(level string) string {
	return "mode: enforce\n" +
		strings.Replace(deskRuleset, "{name", "{level: "+level+", bypass_actors: [{team: release}], name", 1)
}

func TestRulesetFollowsARenamedTeam(t *testing.T) {
	t.Parallel()
	for _, level := range []string{"org", "repo"} {
		t.Run(level, func(t *testing.T) {
			t.Parallel()
			d := newDesk(newWorld(t), simulator.Team)
			team := d.acme.AddTeam("release")
			d.start(releaseTeamRuleset(level))
			d.acme.RenameTeam("release", "shipping")
			stranger := d.acme.AddTeam("release")
			fresh := d.acme.AddRepo("fresh")
			d.Await("the new repository's ruleset", func() bool { return d.protects(fresh) })
			wantBypass := func(id int64) {
				t.Helper()
				d.Idle()
				read := map[string]func(string) simulator.Ruleset{"org": d.acme.Ruleset, "repo": fresh.Ruleset}[level]
				if got := read("main").BypassActors; len(got) != 1 || got[0].ID != id {
					t.Errorf("the bypass actors are %+v, want only %d", got, id)
				}
			}
			wantBypass(team)
			d.Run("plan").Want(0, `renamed to "shipping"`, "plumbline unpin team:acme/release")

			d.thread(d.web).say("oncall", "/plumbline waive ruleset/main for 1h because outage",
				"W1 is in force", "The ruleset is lifted")
			wantProtectedBy(t, d.web)

			d.Run("unpin", "team:acme/release").Want(0)
			d.Converge()
			wantBypass(stranger)
		})
	}
}

func TestAWaiverThatLiftsNothingIsNotCalledInForce(t *testing.T) {
	t.Parallel()
	for level, path := range map[string]string{"org": "/orgs/acme", "repo": "/repos/acme/*"} {
		t.Run(level, func(t *testing.T) {
			t.Parallel()
			d := newDesk(newWorld(t).WithSignIn(), simulator.Team).start(deskRules("enforce", level, "{type: deletion}"))
			d.Fail("PUT "+path+"/rulesets/*", simulator.Always,
				simulator.Failure{Status: http.StatusUnprocessableEntity, Message: "Not today"})
			th := d.thread(d.web)
			told := []string{
				th.say("oncall", "/plumbline waive ruleset/main for 1h because outage",
					"has not taken effect", "Not today", "@acme/security"),
				th.say("writer", "/plumbline status", "has not taken effect"),
				d.thread(d.site).say("oncall", "/plumbline waive ruleset/main for 1h because outage", "has not taken effect"),
			}
			wantNoText(t, told[2], "Not today")
			reportAwait(d.world, d.report, "open", "Waivers that have not taken effect", "W2")
			told = append(told, d.report.Issue(d.reportIssue().number).Body,
				d.Run("waive", "ruleset/main", "--repo", ".plumbline", "--for", "1h", "--because", "outage").
					Want(2, "not been lifted").Stdout)
			wantNoText(t, strings.Join(told, "\n"), "in force", "is lifted", "**waived**", "is waived", "has waived")
			wantProtectedBy(t, d.web, "main")
			owner := d.SignIn("owner")
			owner.Get("/orgs/acme").Want(http.StatusOK, "It has not taken effect.")
			owner.Get("/api/v1/orgs/acme").Want(http.StatusOK, `"unlifted":"GitHub refused`)
		})
	}
}
