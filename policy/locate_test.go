package policy

import (
	"fmt"
	"testing"
)

func TestLocateFindsTheLineThatWins(t *testing.T) {
	p, problems := LoadFiles(map[string][]byte{
		"plumbline.yml": []byte(`version: 1
orgs: [acme, bank]
include: [more.yml]
unmanaged: {rulesets: report}
overrides:
  - orgs: [bank]
    rulesets:
      - name: main
        rules: {add: [{type: pull_request, parameters: {required_approving_review_count: 3}}]}
`),
		"more.yml": []byte(`rulesets:
  - name: main
    conditions: {ref_name: {include: [main]}}
    rules:
      - type: deletion
      - type: pull_request
        parameters:
          required_approving_review_count: 1
`),
	}, "plumbline.yml")
	if p == nil {
		t.Fatal(problems)
	}
	const count = "rules.pull_request.required_approving_review_count"
	for _, c := range []struct{ org, control, key, want string }{
		{"acme", "ruleset/main", "", "more.yml:2 "},
		{"acme", "ruleset/main", "rules.deletion", "more.yml:5 "},
		{"acme", "ruleset/main", count, "more.yml:8 1"},
		{"bank", "ruleset/main", count, "plumbline.yml:9 3"},
		{"bank", "ruleset/main", "rules.deletion", "more.yml:5 "},
		{"acme", "unmanaged/rulesets", "", "plumbline.yml:4 report"},
		{"acme", "ruleset/main", "enforcement", ":0 active"},
		{"acme", "ruleset/main", "rules.update.update_allows_fetch_and_merge", ":0 "},
		{"acme", "ruleset/other", "rules.deletion", ":0 "},
		{"elsewhere", "ruleset/main", "", ":0 "},
	} {
		origin := p.Locate(c.org)(c.control, c.key)
		if got := fmt.Sprintf("%s:%d %s", origin.File, origin.Line, origin.Value); got != c.want {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}
