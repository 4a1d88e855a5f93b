package e2e

import (
	"strings"
	"testing"
)

func TestReviewAfterAnotherMergeShowsOnlyItsOwnChanges(t *testing.T) {
	t.Parallel()
	const before = `version: 1
mode: enforce
orgs: [acme]
rulesets:
  - name: main
    conditions: {ref_name: {include: ["~ALL"]}}
    rules:
      - type: deletion
      - type: non_fast_forward
`
	w := newWorld(t)
	acme, repo, _ := reviewWorld(w, before)
	pull := reviewPropose(repo, "ours", strings.Replace(before, "    rules:\n", "    rules:\n      - type: creation\n", 1))
	run := sourceAwaitCheck(w, repo, pull.Head(), "success")
	rerun := func(conclusion string) string {
		t.Helper()
		runs := len(repo.CheckRuns(pull.Head()))
		repo.RerunCheck(run.ID)
		w.Await("another check", func() bool { return len(repo.CheckRuns(pull.Head())) > runs })
		again := sourceAwaitCheck(w, repo, pull.Head(), conclusion)
		return again.Title + "\n" + again.Summary
	}

	// The other merge tightens the same ruleset, and adds one. GitHub does not make the test merge again.
	other := before + "      - type: required_signatures\n" + reportRuleset("theirs", "deletion")
	repo.Push(map[string]string{sourceFile: other})
	sourceAwaitRules(w, acme, "theirs", "deletion")
	w.Idle()
	shown := rerun("success")
	wantText(t, shown, "1 change in 1 org", "rules.creation")
	wantNoText(t, shown, "theirs", "signatures", "Look closely")

	// Nor is a merge that the server has yet to hear of the work of this pull request.
	w.Silently(func() { repo.Push(map[string]string{sourceFile: other + reportRuleset("unheard", "deletion")}) })
	shown = rerun("success")
	wantText(t, shown, "1 change in 1 org", "rules.creation")
	wantNoText(t, shown, "unheard")

	clashing := strings.Replace(other, "    rules:\n", "    rules:\n      - type: required_linear_history\n", 1)
	repo.Push(map[string]string{sourceFile: clashing})
	wantText(t, rerun("neutral"), "conflicts")
}
