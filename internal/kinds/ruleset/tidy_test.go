package ruleset

import (
	"encoding/json"
	"slices"
	"testing"

	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/internal/shape/rulespec"
	"github.com/plumbline-app/plumbline/policy"
)

// FuzzRuleset takes a ruleset the way that both importers do: conformed, tidied and written as a policy.
func FuzzRuleset(f *testing.F) {
	for _, ruleset := range []string{
		`{"name": "main", "target": "branch", "enforcement": "active", "rules": [{"type": "deletion"},
 {"type": "pull_request", "parameters": {"required_approving_review_count": 2, "allowed_merge_methods": ["squash"]}}],
 "conditions": {"ref_name": {"include": ["~DEFAULT_BRANCH"]}, "repository_name": {"include": ["a-*"], "exclude": ["b"]}},
 "bypass_actors": [{"actor_id": 5, "actor_type": "RepositoryRole", "bypass_mode": "always"}, {"team": "ops"}]}`,
		`{"name": "007: #\u202e", "target": "push", "rules": [{"type": "newer", "parameters": {"a": ["no", " x\n", 1.5, {"<<": "~"}]}}],
 "conditions": {"repository_property": {"include": [{"name": "tier", "property_values": ["1"]}]}}}`,
		`{"name": "", "rules": 1}`,
	} {
		f.Add(ruleset)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var keys object
		if json.Unmarshal([]byte(text), &keys) != nil || keys == nil {
			return
		}
		var draft importer.Draft
		control, ok := draft.Conform("rulesets", importer.Source{Subject: "a ruleset"}, keys)
		if !ok {
			if result, _ := draft.Finish("acme", "Imported."); len(result.Notes) == 0 {
				t.Error("it is left out without a note")
			}
			return
		}
		name, rules := control.Name(), rulespec.Objects(control.Keys["rules"])
		control.Keys = Tidy(control.Keys)
		if once, twice := importer.Identity(control.Keys), importer.Identity(Tidy(control.Keys)); once != twice {
			t.Errorf("tidied twice, it is\n%s\nand not\n%s", twice, once)
		}
		draft.Add(control)
		result, err := draft.Finish("acme", "Imported.")
		if err != nil {
			t.Fatal(err)
		}
		loaded, _ := policy.LoadFiles(map[string][]byte{"plumbline.yml": result.Policy}, "")
		written := loaded.For("acme").Rulesets
		if len(written) != 1 || written[0].Name != name || len(written[0].Rules) != len(rules) {
			t.Fatalf("it has become:\n%s", result.Policy)
		}
		for _, rule := range rules {
			if !slices.ContainsFunc(written[0].Rules, func(kept policy.Rule) bool { return kept.Type == rule["type"] }) {
				t.Errorf("the rule %v is lost:\n%s", rule, result.Policy)
			}
		}
	})
}
