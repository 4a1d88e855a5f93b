package ruleset

import (
	"encoding/json"
	"fmt"
	"testing"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/policy"
)

func TestRulesAddUp(t *testing.T) {
	parameters := func(text string) object { return convert[object](json.RawMessage("{" + text + "}")) }
	const apart = "apart"
	for name, c := range map[string]struct{ a, b, want string }{
		"more reviews": {
			`"required_approving_review_count": 1`, `"required_approving_review_count": 3`, `"required_approving_review_count": 3`,
		},
		"a smaller size": {`"max_file_size": 10`, `"max_file_size": 50`, `"max_file_size": 10`},
		"a flag that binds": {
			`"require_code_owner_review": true`, `"require_code_owner_review": false`, `"require_code_owner_review": true`,
		},
		"a flag that frees": {`"do_not_enforce_on_create": true`, ``, `"do_not_enforce_on_create": false`},
		"stated by one":     {`"allowed_merge_methods": ["squash"]`, ``, `"allowed_merge_methods": ["squash"]`},
		"methods in both": {
			`"allowed_merge_methods": ["squash", "merge"]`, `"allowed_merge_methods": ["squash", "rebase"]`,
			`"allowed_merge_methods": ["squash"]`,
		},
		"no method left": {`"allowed_merge_methods": ["merge"]`, `"allowed_merge_methods": ["rebase"]`, `"allowed_merge_methods": []`},
		"checks join": {
			`"required_status_checks": [{"context": "a"}, {"context": "b"}]`,
			`"required_status_checks": [{"context": "b", "integration_id": 1}, {"context": "c"}]`,
			`"required_status_checks": [{"context": "a"}, {"context": "b", "integration_id": 1}, {"context": "c"}]`,
		},
		"one check from two Apps": {
			`"required_status_checks": [{"context": "a", "integration_id": 1}]`,
			`"required_status_checks": [{"context": "a", "integration_id": 2}]`,
			`"required_status_checks": [{"context": "a", "integration_id": 1}, {"context": "a", "integration_id": 2}]`,
		},
		"the same pattern":      {`"pattern": "a"`, `"pattern": "a"`, `"pattern": "a"`},
		"two patterns":          {`"pattern": "a"`, `"pattern": "b"`, apart},
		"a parameter not known": {`"from_the_future": 1`, ``, apart},
	} {
		for _, pair := range [][2]string{{c.a, c.b}, {c.b, c.a}} {
			sum, exists := kind{}.AddUp(policy.Rule{Parameters: parameters(pair[0])}, policy.Rule{Parameters: parameters(pair[1])})
			if exists != (c.want != apart) || exists && !same(sum.Parameters, parameters(c.want)) {
				t.Errorf("%s: got %s (%v), want %s", name, canonicalJSON(sum.Parameters), exists, c.want)
			}
		}
	}
}

func TestRulesAreGivenToTheirRulesetAndItsControl(t *testing.T) {
	rules := []branchRule{{"deletion", nil, 1, "Enterprise"}, {"update", nil, 2, "Organization"}, {"creation", nil, 1, "Enterprise"}}
	owned := []control.Owned{{Control: "ruleset/main", Resource: "2"}}
	bypass := func(rule branchRule) []string { return []string{fmt.Sprint("of-", rule.Ruleset)} }
	got := fmt.Sprint(byRuleset(rules, map[int64]string{1: "main"}, owned, bypass))
	const want = "[{main enterprise  [{deletion map[]} {creation map[]}] [of-1] false} " +
		"{ruleset 2 organization ruleset/main [{update map[]}] [of-2] false}]"
	if got != want {
		t.Errorf("got %s", got)
	}
}
