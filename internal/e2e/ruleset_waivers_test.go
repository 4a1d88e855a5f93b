package e2e

import (
	"cmp"
	"regexp"
	"slices"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

func TestWaiverLiftsARulesetHoweverItSelects(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ keys, place string }{
		"by name":           {"", "acme"},
		"by id":             {"repos: {topics: [prod]}", "acme"},
		"by property":       {"repos: {properties: {tier: [critical]}}", "acme"},
		"in the repository": {"level: repo", "acme/web"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w, _, api, web := rulesetWorld(t, simulator.Team)
			w.As("alice").Put("/orgs/acme/properties/schema/tier", `{"value_type": "string"}`)
			api.SetProperty("tier", "critical")
			web.SetProperty("tier", "critical")
			w.Policy(rulesetPolicy("mode: manual, " + c.keys)).Converge()
			before := w.Snapshot()

			// Neither a pause nor manual mode stands in the way, at the start or at the end.
			w.Run("pause", "--for", "1h").Want(0)
			answer := w.Run("waive", "ruleset/main", "--repo", "web", "--for", "1h", "--because", "hotfix").Want(0)
			wantProtectedBy(t, web)
			wantProtectedBy(t, api, "main")
			w.InLine().WantFinding(c.place+" ruleset/main", plan.Waived)

			w.Run("unwaive", regexp.MustCompile(`W\d+`).FindString(answer.Stdout)).Want(0)
			wantProtectedBy(t, web, "main")
			if changed := before.Diff(w.Snapshot()); len(changed) > 0 {
				t.Errorf("the waiver changed %v", changed)
			}
			w.InLine()
		})
	}
}

func TestEveryRulesetChangeCanBeUndone(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		first, then func(level string) string
	}{
		"create": {func(string) string { return noRulesetsPolicy }, func(level string) string { return rulesetPolicy(level) }},
		"update": {
			func(level string) string { return rulesetPolicy(level) },
			func(level string) string {
				return rulesetPolicy(level + ", bypass_actors: [{role: admin}], rules: [{type: pull_request}]")
			},
		},
		"delete": {func(level string) string { return rulesetPolicy(level) }, func(string) string { return noRulesetsPolicy }},
		"unmanaged delete": {
			func(string) string { return noRulesetsPolicy },
			func(string) string { return noRulesetsPolicy + "unmanaged: {rulesets: delete}" },
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			atBothRulesetLevels(t, func(t *testing.T, w *world, at rulesetLevel) {
				addRulesetByHand(w, at.owner, "theirs")
				w.Policy(c.first("level: " + at.name)).Converge()
				shape := func() string {
					var all []simulator.Ruleset
					for _, name := range []string{"main", "theirs"} {
						r := at.ruleset(name)
						r.ID = 0
						all = append(all, r)
					}
					return string(control.JSON(all))
				}
				before := shape()
				w.Policy(c.then("level: " + at.name)).Converge()
				writes, err := w.Store().Writes(t.Context(), store.Filter{})
				must(t, err)
				last := slices.MaxFunc(writes, func(a, b store.Write) int { return cmp.Compare(a.Seq, b.Seq) })
				w.Run("undo", last.ID).Want(0)
				if after := shape(); after != before {
					t.Errorf("before the change: %s\nafter its undoing: %s", before, after)
				}
			})
		})
	}
}
