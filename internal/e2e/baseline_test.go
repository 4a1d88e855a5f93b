package e2e

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/policy"
)

// initOpenSSF returns the policy that `init --baseline openssf` writes for acme.
func initOpenSSF(w *world) string {
	w.t.Helper()
	dir := w.t.TempDir()
	w.Run("init", dir, "--org", "acme", "--baseline", "soc2").Want(1, "the only one is openssf")
	w.Run("init", dir, "--org", "acme", "--baseline", "openssf").Want(0, "in report mode", "lists the other requirements")
	text, err := os.ReadFile(filepath.Join(dir, "plumbline.yml"))
	must(w.t, err)
	return string(text)
}

func TestTheOpenSSFPolicyClaimsOrListsEachRequirementOnce(t *testing.T) {
	t.Parallel()
	text := initOpenSSF(newWorld(t))
	p, problems := policy.LoadFiles(map[string][]byte{"plumbline.yml": []byte(text)}, "")
	if len(problems) > 0 {
		t.Fatal(problems)
	}
	var claimed []string
	for _, about := range p.For("acme").About {
		claimed = append(claimed, about.Satisfies...)
	}
	_, rest, _ := strings.Cut(text, "NOT COVERED")
	all := slices.Concat(claimed, regexp.MustCompile(`OSPS-[A-Z]{2}-\d\d\.\d\d`).FindAllString(rest, -1))
	// Version 2026.02.19 has 64 requirements. docs/cli.md gives these numbers.
	if distinct := len(slices.Compact(slices.Sorted(slices.Values(all)))); len(claimed) != 14 || len(all) != 64 || distinct != 64 {
		t.Errorf("%d are claimed, and %d named in all, of which %d are distinct", len(claimed), len(all), distinct)
	}
}

func TestTheOpenSSFPolicyAppliesOnEveryPlan(t *testing.T) {
	t.Parallel()
	for _, githubPlan := range []simulator.Plan{simulator.Free, simulator.Team, simulator.Enterprise} {
		t.Run(string(githubPlan), func(t *testing.T) {
			t.Parallel()
			w := newWorld(t)
			acme := w.AddOrg("acme", githubPlan).Install()
			licensed := func(name, id string) *simulator.Repo {
				license := map[string]any{"key": id, "name": id, "spdx_id": id, "url": nil, "node_id": "L_1"}
				return acme.AddRepo(name, simulator.RepoSpec{Visibility: simulator.Public, Settings: map[string]any{"license": license}})
			}
			project, unclear := licensed("project", "MIT"), licensed("unclear", "NOASSERTION")
			bare, private := acme.AddRepo("bare", simulator.RepoSpec{Visibility: simulator.Public}), acme.AddRepo("private")
			text := initOpenSSF(w)
			w.Policy(text).Apply().Want(2)
			w.NoWrites()

			// What is left is what only people can do.
			w.Policy(strings.Replace(text, "\nmode: report", "\nmode: enforce", 1)).Apply()
			w.Plan().WantChanges().WantFinding("acme organization", plan.Drifted, "two_factor").
				WantFinding("acme/bare check/license", plan.Drifted, "Add a LICENSE").WantFinding("acme/unclear check/license", plan.Drifted)
			acme.SetSetting("two_factor_requirement_enabled", true)
			bare.Delete()
			unclear.Delete()
			if text := w.Run("plan").Want(0).Stdout; text != "No changes. Everything is in line with the policy.\n" {
				t.Errorf("the plan is not empty:\n%s", text)
			}
			if len(project.ProtectedBy("main")) != 2 || len(private.ProtectedBy("main")) != 0 {
				t.Errorf("the project is under %q, and the private one under %q", project.ProtectedBy("main"), private.ProtectedBy("main"))
			}
		})
	}
}
