package e2e

import (
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

func TestIncludedFilesArePreviewedAndRolledOut(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	file := func(name, rule string) map[string]string {
		return map[string]string{"baseline/rulesets/" + name + ".yml": "rulesets:\n" + reportRuleset(name, rule)}
	}
	acme, repo := sourceRepo(w, "version: 1\nmode: enforce\norgs: [acme]\ninclude: [rulesets/*.yml]\n")
	repo.Push(file("first", "deletion"))
	repo.Push(file("second", "deletion"))
	w.Serve()
	sourceAwaitRules(w, acme, "second", "deletion")

	adds := repo.Commit(simulator.Commit{Branch: "adds", Files: file("proposed", "creation")})
	removes := repo.Commit(simulator.Commit{Branch: "removes", Remove: []string{"baseline/rulesets/second.yml"}})
	clashes := repo.Commit(simulator.Commit{Branch: "clashes", Files: map[string]string{
		"baseline/rulesets/z.yml": "rulesets:\n" + reportRuleset("third", "update"),
	}})
	// The default branch moves on, so only a merge of the listings has every file.
	repo.Push(file("third", "creation"))
	sourceAwaitRules(w, acme, "third", "creation")
	w.Idle()
	for _, branch := range []string{"adds", "removes", "clashes"} {
		repo.OpenPull(simulator.PullSpec{Branch: branch})
	}
	added := sourceAwaitCheck(w, repo, adds, "success")
	wantText(t, added.Summary+added.Text, "ruleset/proposed")
	wantNoText(t, added.Summary+added.Text, "ruleset/third")
	removed := sourceAwaitCheck(w, repo, removes, "success")
	wantText(t, removed.Summary+removed.Text, "**Delete** `ruleset/second`")
	wantText(t, sourceAwaitCheck(w, repo, clashes, "failure").Summary, "z.yml:2", "third.yml")
}
