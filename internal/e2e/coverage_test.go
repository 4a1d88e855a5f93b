package e2e

import (
	"net/http"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

func TestCoverageNamesEveryOrgThatIsNotGoverned(t *testing.T) {
	w, _ := govWorld(t)
	w.AddOrg("named", simulator.Team)
	w.AddOrg("lab-bare", simulator.Team)
	w.AddOrg("lab-suspended", simulator.Team).Install().Suspend()
	w.AddOrg("lab-short", simulator.Team).Install().SetPermission("organization_administration", "")
	w.AddOrg("stranger", simulator.Team)
	w.Policy("version: 1\norgs: [acme, named, lab-*]\napps: {allow: []}")

	p := w.Plan().
		WantFinding("named installation", plan.Unknown, "not installed").
		WantFinding("lab-bare installation", plan.Unknown, "not installed").
		WantFinding("lab-suspended installation", plan.Unknown, "suspended", "/organizations/lab-suspended/settings/installations/").
		WantFinding("lab-short installation", plan.Unknown, "`organization_administration: read`",
			"/organizations/lab-short/settings/installations/")
	p.Want(1)
	wantNoText(t, p.Stdout, "stranger")

	w.Fail("GET /organizations", simulator.Always, simulator.Failure{Status: http.StatusForbidden})
	w.Plan().WantFinding("lab-* installation", plan.Unknown, "could not be listed")
}

func TestTheReportLinksToThePageThatFixesAFinding(t *testing.T) {
	w, acme := govWorld(t)
	repo := acme.AddRepo(".plumbline")
	acme.AddApp("stray")
	w.Policy(govHead + "apps: {allow: []}").Serve()
	w.Await("a link in the report", func() bool {
		issues := repo.Issues()
		return len(issues) == 1 && strings.Contains(issues[0].Body, "]("+w.URL+"/organizations/acme/settings/installations/")
	})
}
