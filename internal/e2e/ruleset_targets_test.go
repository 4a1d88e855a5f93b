package e2e

import (
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

func TestRulesetForTheTargetRepository(t *testing.T) {
	t.Parallel()
	w, acme, _, _ := rulesetWorld(t, simulator.Team)
	w.Policy(noRulesetsPolicy + `rulesets:
  - name: lifecycle
    target: repository
    rules:
      - type: repository_create
      - type: repository_delete
      - type: repository_transfer
      - {type: repository_name, parameters: {pattern: "^[a-z-]+$"}}
      - {type: repository_visibility, parameters: {private: true}}
`).Converge()
	w.As("alice").Put(acme.Ruleset("lifecycle").Path,
		`{"rules": [{"type": "repository_visibility", "parameters": {"public": true, "internal": false, "private": true}}]}`)
	w.Converge()
	if got := acme.Ruleset("lifecycle"); len(got.Rules) != 5 || got.Rule("repository_visibility").Parameters["public"] != false {
		t.Errorf("after the repair: %+v", got)
	}
}

func TestRulesetWithNoWayToMergeIsInvalid(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.Policy(rulesetPolicy("rules: [{type: pull_request, parameters: {allowed_merge_methods: []}}]"))
	w.Run("validate").Want(1, "allowed_merge_methods needs at least one entry")
}
