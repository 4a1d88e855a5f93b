package e2e

import (
	"net/http"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

func TestPendingIsShownEverywhereAndFailsNothing(t *testing.T) {
	t.Parallel()
	w := newWorld(t).WithSignIn().Policy("version: 1\norgs: [acme]\nmembers: {mode: enforce, members: [nina]}\n")
	acme := w.AddOrg("acme", simulator.Team).Install()
	home := acme.AddRepo(".plumbline")
	w.AddUser("nina")
	s := w.Serve()
	w.AwaitStatus(acme, plan.Pending)
	w.Idle()

	w.Run("plan").Want(0, "1 pending", "nina")
	w.Run("plan", "--format", "json").Want(0, `"pending"`)
	metrics := awaitMetrics(s, `plumbline_places{status="pending"} 1`)
	wantNoText(t, metrics, `plumbline_drift{control="members"`)
	owner := w.SignIn(simulator.Owner)
	owner.Get("/api/v1/orgs?status=pending").Want(http.StatusOK, `"acme"`, `"pending"`)
	owner.Get("/orgs/acme").Want(http.StatusOK, "Pending", "nina")
	reportAwait(w, home, "closed", "Pending", "nina")
}
