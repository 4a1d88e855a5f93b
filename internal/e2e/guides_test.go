package e2e

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/dev/testenv"
	"github.com/plumbline-app/plumbline/internal/reconcile/stages"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

// Example makes the policy in a folder of examples/ the world's. The edits are pairs of an old text and a new one.
func (w *world) Example(name string, edits ...string) *world {
	w.t.Helper()
	text, err := os.ReadFile(filepath.Join(testenv.ModuleRoot(), "examples", name, "plumbline.yml"))
	must(w.t, err)
	return w.Policy(strings.NewReplacer(edits...).Replace(string(text)))
}

func TestGuideToATieredPolicy(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Example("tiered")
	web := w.AddOrg("acme", simulator.Team).Install().AddRepo("web")
	payments, labs := w.AddOrg("acme-payments", simulator.Enterprise).Install(), w.AddOrg("acme-labs", simulator.Team).Install()
	ledger, notes := payments.AddRepo("ledger"), payments.AddRepo("notes")
	w.Run("validate", "policy").Want(0)
	w.Run("plan").Want(2)
	w.Run("apply", "--yes").Want(2)
	web.SetProperty("tier", "production")
	ledger.SetProperty("tier", "production")
	wantReviews(t, "1 2 0", web, ledger, notes)
	if got := notes.ProtectedBy("main"); !slices.Equal(got, []string{"baseline"}) {
		t.Errorf("a repository without a tier has the rulesets %q", got)
	}
	w.Run("explain", "acme-payments/ledger", "--policy", "policy").Want(0, "acme-payments/ledger: ok", "tier is production",
		"required_approving_review_count: 2")
	wantRulesets(t, labs)
	w.InLine("--org", "acme", "--org", "acme-payments")
}

func TestGuidesToStagingAndRollingBack(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Example("staged")
	web := w.AddOrg("acme", simulator.Enterprise).Install().AddRepo("web")
	lab := w.AddOrg("acme-labs", simulator.Enterprise).Install().AddRepo("lab")
	w.Converge()
	w.Example("staged", "count: 1", "count: 2").Serve()
	w.AwaitStage(2, "labs", stages.Waiting)
	wantReviews(t, "2 1", lab, web)
	w.Run("rollout").Want(0, "The stage labs is in line")
	w.Run("promote", "--all").Want(0)
	w.AwaitStage(2, "everything", stages.Done)
	wantReviews(t, "2 2", lab, web)

	w.Run("rollback", "--yes").Want(0)
	w.Idle()
	wantReviews(t, "1 1", lab, web)
	w.Run("plan").Want(0, rollbackNotice)
}

func TestGuideToBreakingGlass(t *testing.T) {
	t.Parallel()
	d := newDesk(newWorld(t).Example("break-glass"), simulator.Team)
	d.acme.AddTeam("on-call", "member")
	d.Serve()
	d.AwaitStatus(d.acme, plan.OK)
	const waive = "/plumbline waive ruleset/main rule pull_request for 1h because checkout is down"
	th := d.thread(d.web)
	th.say("member", waive, "W1", "@acme/security")
	wantReviews(t, "0 1", d.web, d.site)
	if rules := d.web.RulesOn("main"); len(rules) != 1 || rules[0].Type != "non_fast_forward" {
		t.Errorf("want only the other rule to be left, got %v", rules)
	}
	th.say("member", "/plumbline unwaive W1", "puts the rule back")
	th.say("writer", waive, "W2 waits")
	d.Idle()
	wantReviews(t, "1", d.web)
	th.say("admin", "/plumbline approve W2")
	wantReviews(t, "0", d.web)
}

func TestGuideToAnAccessReview(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Example("access-review")
	acme := w.AddOrg("acme", simulator.Team).Install().AddOwner("olive").AddMember("dana")
	acme.AddTeam("platform", "ravi")
	api := acme.AddRepo("svc-api").AddCollaborator("carl", "admin").AddCollaborator("dana", "admin")
	w.Run("access", "--org", "acme", "--role", "admin").Want(0, "carl", "dana", "olive")
	w.Run("plan").Want(2, "carl", "dana")
	w.NoWrites()

	w.Example("access-review", "mode: report", "mode: enforce").Converge()
	for login, want := range map[string]string{"carl": "", "dana": "write", "ravi": "maintain", "olive": "admin"} {
		if got := api.RoleOf(login); got != want {
			t.Errorf("%s has the role %q, want %q", login, got, want)
		}
	}
	w.Serve()
	w.AwaitStatus(acme, plan.OK)
	w.Idle()
	w.Run("access", "--repo", "svc-api", "--at", time.Now().Format(time.RFC3339Nano)).Want(0, "team:platform")
}
