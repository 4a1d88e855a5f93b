package e2e

import (
	"flag"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

var storeToKeep = flag.String("store.keep", "", "the absolute path of a new file, for the store that a busy day leaves")

// The store that this test leaves is what internal/store/testdata keeps of each released schema.
func TestABusyDayLeavesAWholeJournal(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Raced().Set("SECRET_NPM", "hunter2")
	d := newDesk(w, simulator.Enterprise)
	d.acme.AddRepo("svc-1")
	_, controls, _ := strings.Cut(faultPolicy, "orgs: [%s]")
	policy := "mode: enforce\naudit:\nunmanaged: {rulesets: delete, registries: report}\nlimits: {always_hold: [delete]}" + controls
	d.start(policy)
	w.AwaitStatus(d.acme, plan.OK)
	w.Disable("mallory", d.acme.Ruleset)

	th := d.thread(d.web)
	th.say("keeper", "/plumbline waive ruleset/main for 1h because the hotfix", "W1")
	th.say("admin", "/plumbline approve W1", "W1 is in force")
	d.amend(strings.Replace(policy, "name: main,", "name: renamed,", 1))
	w.AwaitStatus(d.acme, plan.Held)
	d.reportIssue().say("admin", "/plumbline pause", "pause")
	d.server.Stop()

	if *storeToKeep != "" {
		w.Run("store", "backup", *storeToKeep).Want(0)
	}
	w.Run("history", "--verify").Want(0, "acme")
	w.Run("history").Want(0, "mallory", "ruleset/main")
}
