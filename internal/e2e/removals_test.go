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
		access:
		  - {name: api, users: {bo: none, cy: none, dana: admin}}`)
	acme := w.AddOrg("acme", simulator.Team).Install()
	acme.AddTeam("web", "ada", "bo", "dana")
	api := acme.AddRepo("api").AddCollaborator("bo", "admin").AddCollaborator("cy", "write")
	const hold = "take access from 3 people"

	w.Run("plan", "--format", "markdown").Want(2, "### Look closely", hold, "Makes dana an admin.",
		"- `bo` in `acme`: loses ", "loses `admin` on `api`", "loses `member` in the team `web`", "`dana` in `acme`: gains `admin`")

	w.Serve()
	w.AwaitFinding(acme, "acme team/web", plan.Held, hold)
	w.AwaitFinding(acme, "acme access/api", plan.Held, hold)
	w.Idle()
	w.NoWrites()

	w.Converge()
	if members, grants := acme.Team("web").Members, api.Grants(); len(members) != 1 || len(grants) != 1 {
		t.Errorf("after apply, web has %v and api has %v", members, grants)
	}
}
