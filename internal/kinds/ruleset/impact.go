package ruleset

import (
	"encoding/json"
	"slices"

	"github.com/plumbline-app/plumbline/internal/shape/rulespec"
	"github.com/plumbline-app/plumbline/policy"
)

// EvaluatedAs returns the ruleset's name if it is in `evaluate`, and otherwise "".
func (kind) EvaluatedAs(raw json.RawMessage) string {
	var spec policy.Ruleset
	if json.Unmarshal(raw, &spec) != nil || spec.Enforcement != "evaluate" {
		return ""
	}
	return spec.Name
}

// NewChecks names the status checks that a write newly requires. When a ruleset becomes active, that is all of them.
func (kind) NewChecks(before, after json.RawMessage) []string {
	var had, has document
	if json.Unmarshal(after, &has) != nil || has.Enforcement == disabled {
		return nil
	}
	if json.Unmarshal(before, &had) != nil || had.Enforcement != has.Enforcement && had.Enforcement != "active" {
		return has.requiredChecks()
	}
	old := had.requiredChecks()
	return slices.DeleteFunc(has.requiredChecks(), func(name string) bool { return slices.Contains(old, name) })
}

func (d document) requiredChecks() (names []string) {
	for _, rule := range d.Rules {
		for _, check := range rulespec.Objects(rule.Parameters["required_status_checks"]) {
			if name, is := check["context"].(string); is {
				names = append(names, name)
			}
		}
	}
	return names
}
