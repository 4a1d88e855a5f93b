package e2e

import (
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

// Each control takes access from two people, which the limit allows. Together they take it from three.
func TestRemovalsAreLimitedOverAllControls(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(`
		version: 1
		mode: enforce
		orgs: [acme]
		limits: {max_removals: 2}
		teams:
		  - {name: web, members: [dana], others: delete}
		  - {name: api, members: [dana], others: delete}`)
	acme := w.AddOrg("acme", simulator.Team).Install()
	acme.AddTeam("web", "ada", "bo", "dana")
	acme.AddTeam("api", "bo", "cy")
	const hold = "take access from 3 people"

	w.Run("plan", "--format", "markdown").Want(2, "### Look closely", hold,
		"- `bo` in `acme`: loses `member` in the team `api`; loses `member` in the team `web`", "`dana` in `acme`: gains")

	w.Serve()
	w.AwaitFinding(acme, "acme team/web", plan.Held, hold)
	w.AwaitFinding(acme, "acme team/api", plan.Held, hold)
	w.Idle()
	w.NoWrites()

	w.Converge()
	if web, api := acme.Team("web").Members, acme.Team("api").Members; len(web) != 1 || len(api) != 1 {
		t.Errorf("after apply, web has %v and api has %v", web, api)
	}
}
