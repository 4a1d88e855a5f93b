package e2e

import (
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

func TestPlanWithoutAPolicyTriesTheStarterOnTheNamedOrgs(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Set("POLICY", "")
	w.AddOrg("north", simulator.Team).Install()
	w.AddOrg("south", simulator.Team).Install()
	both := []string{"plan", "--org", "north", "--org", "south"}
	w.Run(both...).Want(2, "the built-in starter", "north", "south", "create ruleset/default-branch")

	w.Set("APP_ID", "").Set("PRIVATE_KEY", "").Setenv("GH_TOKEN", w.PersonalToken(simulator.Owner))
	w.Run(both...).Want(2, "the built-in starter", "north", "south", "create ruleset/default-branch")
	w.Run("apply", "--org", "north", "--yes").Want(1, "there is no policy")
	w.NoWrites()
}
