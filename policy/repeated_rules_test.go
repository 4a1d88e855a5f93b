package policy

import (
	"encoding/json"
	"strings"
	"testing"
)

func TestAnExportMayRepeatARuleThatAddsNothing(t *testing.T) {
	const (
		bare = `{"type": "required_status_checks"}`
		full = `{"type": "required_status_checks", "parameters": {"required_status_checks": [{"context": "ci"}]}}`
	)
	for _, rules := range []string{
		bare + "," + full, full + "," + bare, full + "," + full,
		`{"type": "required_status_checks", "parameters": null},` + full,
		full + `,{"type": "required_status_checks", "parameters": {}}`,
	} {
		p, problems := LoadFiles(map[string][]byte{
			"plumbline.yml": []byte("{version: 1, orgs: [acme], rulesets: [{file: main.json}]}"),
			"main.json": []byte(`{"name": "main", "conditions": {"ref_name": {"include": ["~ALL"]}},
				"rules": [` + rules + `]}`),
		}, "")
		if p == nil || len(problems) != 1 || !strings.Contains(problems[0].Message, "listed twice") {
			t.Fatalf("%s: got %v", rules, problems)
		}
		got := p.For("acme").Rulesets[0].Rules
		if encoded, _ := json.Marshal(got); len(got) != 1 || !strings.Contains(string(encoded), `"context":"ci"`) {
			t.Errorf("%s: got %s", rules, encoded)
		}
	}
}

func TestRulesThatDifferAreRefusedWithoutALineWhereThereIsNone(t *testing.T) {
	reviews := func(count float64) any {
		return map[string]any{"type": "pull_request", "parameters": map[string]any{"required_approving_review_count": count}}
	}
	_, problems := Conform("rulesets", map[string]any{"name": "main", "rules": []any{reviews(1), reviews(2)}})
	if err := problems.Err(); err == nil || !strings.Contains(err.Error(), "is listed twice, with different parameters") {
		t.Errorf("got %v", err)
	}
}
