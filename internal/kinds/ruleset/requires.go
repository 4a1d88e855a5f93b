package ruleset

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/policy"
)

// Requires implements [control.Requirer].
func (kind) Requires(raw json.RawMessage) []string {
	spec := convert[policy.Ruleset](raw)
	where := "on each " + spec.Target
	if condition := spec.Conditions["ref_name"]; condition != nil {
		refs := convert[patterns](condition)
		where = "on no " + spec.Target
		if len(refs.Include) > 0 {
			where = "on " + spec.Target + " " + strings.Join(refs.Include, ", ")
		}
		if len(refs.Exclude) > 0 {
			where += " except " + strings.Join(refs.Exclude, ", ")
		}
	}
	phrases := []string{where}
	for _, rule := range spec.Rules {
		var parameters []string
		for _, name := range slices.Sorted(maps.Keys(rule.Parameters)) {
			parameters = append(parameters, fmt.Sprintf("%s: %s", name, control.JSON(rule.Parameters[name])))
		}
		phrase := rule.Type
		if parameters != nil {
			phrase += " (" + strings.Join(parameters, ", ") + ")"
		}
		phrases = append(phrases, phrase)
	}
	return phrases
}
