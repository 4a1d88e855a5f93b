package e2e

import (
	"net/http"
	"slices"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

const selectedByTeam = `
version: 1
mode: enforce
orgs: [acme]
rulesets:
  - {name: pay, repos: {teams: [Payments], fork: false}, conditions: {ref_name: {include: [main]}}, rules: [{type: deletion}]}
labels:
  - {name: pay, repos: {teams: [payments]}, labels: [{name: money}]}
`

func TestSelectionsFollowATeamsGrants(t *testing.T) {
	t.Parallel()
	w := newWorld(t, simulator.Options{Quirks: simulator.Quirks{ChildTeamsListInherited: true}}).Policy(selectedByTeam)
	acme := w.AddOrg("acme", simulator.Enterprise).Install()
	acme.AddTeam("finance")
	acme.AddChildTeam("finance", "payments")
	own := acme.AddRepo("own").AddTeam("finance", "read").AddTeam("payments", "write")
	inherited := acme.AddRepo("inherited").AddTeam("finance", "admin")
	fork := w.AddOrg("upstream", simulator.Team).AddRepo("fork").Fork(acme).AddTeam("payments", "write")
	announced, silent := acme.AddRepo("announced"), acme.AddRepo("silent")
	isProtected := func(repo *simulator.Repo) bool { return slices.Contains(repo.ProtectedBy("main"), "pay") }
	isLabeled := func(repo *simulator.Repo) bool { return slices.Contains(labelNames(repo), "money") }

	w.Converge()
	if !isProtected(own) || !isLabeled(own) || isProtected(inherited) || isLabeled(inherited) ||
		isProtected(fork) || !isLabeled(fork) {
		t.Fatalf("the ruleset has %v", acme.Ruleset("pay").Conditions)
	}

	w.Serve()
	w.Idle()
	w.As(simulator.Owner).Put("/orgs/acme/teams/payments/repos/acme/announced", `{"permission": "push"}`)
	w.Await("the event", func() bool { return isProtected(announced) && isLabeled(announced) })
	w.Idle()
	acme.RenameTeam("payments", "billing")
	silent.AddTeam("billing", "read")
	w.Poll(acme)
	w.Await("the poll", func() bool { return isProtected(silent) && isLabeled(silent) })
	w.Idle()

	w.ResetRequests()
	stop := w.Intercept(func(r simulator.Request) *simulator.Failure {
		if r.Matches("GET /orgs/acme/team/*/repos*") {
			return &simulator.Failure{Status: http.StatusNotFound}
		}
		return nil
	})
	w.Poll(acme)
	w.AwaitFinding(acme, "acme ruleset/pay", plan.Unknown, "the team payments")
	w.AwaitFinding(acme, "acme labels/pay", plan.Unknown, "the team payments")
	w.Idle()
	w.NoWrites()
	stop()
	w.Poll(acme)
	w.AwaitStatus(acme, plan.OK)

	w.As(simulator.Owner).Delete("/orgs/acme/teams/billing/repos/acme/own")
	w.AwaitFinding(acme, "acme ruleset/pay", plan.Held, "own left the selection")
	if !isProtected(own) {
		t.Error("a repository shed the ruleset by removing a team")
	}
}

func TestASelectorsMissingTeamIsNamedAndStopsNothingElse(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(selectedByTeam + "  - {name: all, labels: [{name: bug}]}\n")
	web := w.AddOrg("acme", simulator.Enterprise).Install().AddRepo("web")
	w.Apply().WantFinding("acme ruleset/pay", plan.Unknown, "the team payments, which does not exist")
	if got := labelNames(web); !slices.Equal(got, []string{"bug"}) {
		t.Errorf("web has the labels %v", got)
	}
}

func TestATeamThatSomeoneElseCreatesSelectsNothingUntilUnpinned(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Set("SECRET_KEY", "hunter2")
	w.Policy(noRulesetsPolicy + "secrets: [{name: PAY, secret: KEY, level: repo, repos: {teams: [payments]}}]")
	acme := w.AddOrg("acme", simulator.Enterprise).Install()
	web := acme.AddRepo("web")
	w.Apply()
	acme.AddTeam("payments")
	web.AddTeam("payments", "read")
	w.ResetRequests()
	w.Apply().WantFinding("acme secret/PAY", plan.Unknown, "plumbline unpin team:acme/payments")
	w.NoWrites()
	w.Run("unpin", "team:acme/payments").Want(0)
	w.Converge()
	if len(web.Values()) != 1 {
		t.Fatalf("after unpin, web has the secrets %v", web.Values())
	}

	// One that is made again has no repositories, and would take the secret from all.
	acme.DeleteTeam("payments")
	acme.AddTeam("payments")
	w.ResetRequests()
	w.Apply().WantFinding("acme secret/PAY", plan.Unknown, "plumbline unpin team:acme/payments")
	w.NoWrites()
}

func TestATeamCanBeUnpinnedAsSoonAsItIsCreated(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(selectedByTeam)
	acme := w.AddOrg("acme", simulator.Enterprise).Install()
	w.Apply()
	acme.AddTeam("payments")
	acme.AddRepo("web").AddTeam("payments", "read")
	w.Plan().WantFinding("acme ruleset/pay", plan.Unknown, "plumbline unpin team:acme/payments")
	w.Run("unpin", "team:acme/payments").Want(0, "did not exist")
	w.Converge()
}

func TestOneApplyMakesATeamGrantsItAndSelectsByIt(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(selectedByTeam + "teams: [{name: payments, mode: manual, members: [dana]}]\n" +
		"access: [{name: pay, mode: manual, repos: {include: [web]}, teams: {payments: write}}]\n")
	acme := w.AddOrg("acme", simulator.Enterprise).Install().AddMember("dana")
	web, other := acme.AddRepo("web"), acme.AddRepo("other")
	w.Plan().Want(2)
	w.Converge()
	if web.RoleOf("dana") != "write" || !slices.Contains(web.ProtectedBy("main"), "pay") || len(labelNames(web)) != 1 ||
		len(other.ProtectedBy("main"))+len(labelNames(other)) > 0 {
		t.Errorf("web has the grants %v, the rulesets %v and the labels %v", web.Grants(), web.ProtectedBy("main"), labelNames(web))
	}

	acme.DeleteTeam("payments")
	w.Plan().WantFinding("acme ruleset/pay", plan.Unknown, "the team payments, which does not exist")
}

func TestForksAreSelectedAfterAnUpgradeAndTeamsAreNotReadUnlessNamed(t *testing.T) {
	t.Parallel()
	const labels = "version: 1\nmode: enforce\norgs: [acme]\nlabels:\n  - {name: all, labels: [{name: bug}]}\n"
	w := newWorld(t).Policy(labels)
	acme := w.AddOrg("acme", simulator.Enterprise).Install()
	own, fork := acme.AddRepo("own"), w.AddOrg("upstream", simulator.Team).AddRepo("fork").Fork(acme)
	w.Converge()
	// The first release stored neither fact.
	_, err := w.SQL().ExecContext(t.Context(), `UPDATE repos SET facts = json_remove(facts, '$.fork');
		UPDATE orgs SET progress = json_remove(progress, '$.knows_forks')`)
	must(t, err)

	w.Policy(labels + "  - {name: own, repos: {fork: false}, labels: [{name: ours}]}\n").Serve()
	w.Await("the label", func() bool { return slices.Contains(labelNames(own), "ours") })
	w.As(simulator.Owner).Post("/orgs/acme/teams", `{"name": "new"}`)
	w.Poll(acme)
	w.Idle()
	if got := labelNames(fork); !slices.Equal(got, []string{"bug"}) {
		t.Errorf("the fork has the labels %v", got)
	}
	if reads := w.Requests("GET */team*"); len(reads) > 0 {
		t.Errorf("no selector names a team, and yet: %v", reads)
	}
}
