package e2e

import "testing"

func TestWaiverByShortNameAndInWords(t *testing.T) {
	t.Parallel()
	d := enforcingDesk(t)
	d.thread(d.web).say("keeper", "/plumbline waive main for 2 hours because of a hotfix", "W1", "ruleset/main", "2h")
	d.Run("waive", "Main", "--repo", "site", "--for", "an hour", "--because", "x").Want(0, "W2 is in force")
	if d.protects(d.site) {
		t.Error("the ruleset was not lifted")
	}
}
