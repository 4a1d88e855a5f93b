package apps_test

import (
	"fmt"
	"testing"

	"github.com/plumbline-app/plumbline/internal/control/controltest"
	"github.com/plumbline-app/plumbline/internal/kinds/apps"
	"github.com/plumbline-app/plumbline/policy"
)

func bench(t *testing.T, spec policy.Apps) *controltest.Bench {
	t.Helper()
	spec.Mode = policy.Enforce
	return controltest.New(t, apps.Driver(), &policy.Org{Name: "acme", Apps: &spec})
}

func TestAllowList(t *testing.T) {
	t.Parallel()
	b := bench(t, policy.Apps{Allow: []string{"Renovate", "acme-ci-*"}})
	b.Org.AddApp("renovate")
	for i := range 120 {
		b.Org.AddApp(fmt.Sprintf("acme-ci-%d", i))
	}
	id := b.Org.InstallApp("renovate-fork", nil)
	b.Expect(fmt.Sprintf("drifted: renovate-fork is not allowed. "+
		"An owner can suspend or uninstall it. <%s/organizations/acme/settings/installations/%d>", b.Sim.URL, id))
	b.ExpectRequests(2)

	b.Org.SuspendApp("renovate-fork")
	b.Expect("ok: renovate-fork is not allowed, but is suspended")
	b.Org.UninstallApp("renovate-fork")
	b.Expect()
}

func TestEmptyListAllowsOnlyPlumbline(t *testing.T) {
	t.Parallel()
	b := bench(t, policy.Apps{Allow: []string{}, DenyPermissions: map[string]string{"organization_administration": "read"}})
	b.Org.AddApp("renovate")
	b.Expect("drifted: renovate is not allowed")
}

func TestDeniedLevelAndAbove(t *testing.T) {
	t.Parallel()
	denied := map[string]string{"administration": "write", "organization_projects": "write", "secrets": "read"}
	b := bench(t, policy.Apps{DenyPermissions: denied})
	b.Org.InstallApp("reader", map[string]string{"administration": "read", "contents": "write"})
	b.Org.InstallApp("writer", map[string]string{"administration": "write", "secrets": "write"})
	b.Org.InstallApp("planner", map[string]string{"organization_projects": "admin"})
	b.Expect(
		"drifted: planner holds what the policy denies (organization_projects: admin)",
		"drifted: writer holds what the policy denies (administration: write, secrets: write)",
	)
}
