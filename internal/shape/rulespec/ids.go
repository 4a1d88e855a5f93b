package rulespec

import (
	"strconv"

	"github.com/plumbline-app/plumbline/internal/shape"
)

// idsOutsideRules describes the parts of a ruleset that hold ids, apart from its rules.
var idsOutsideRules = shape.Object("ruleset", Conditions(), shape.Object("bypass_actors", shape.ID("actor_id")).List())

// NumberIDs turns each known id of a ruleset that is a string of digits into a number, in place. GitHub's description
// calls them all integers, but it answers with a string for some.
func NumberIDs(ruleset map[string]any) {
	numbered(ruleset, idsOutsideRules)
	for _, rule := range Objects(ruleset["rules"]) {
		ruleType, _ := rule["type"].(string)
		known, _ := Lookup(ruleType)
		numbered(rule["parameters"], known.Parameters)
	}
}

func numbered(value any, s shape.Shape) any {
	switch value := value.(type) {
	case string:
		// A float64 holds 53 bits exactly.
		if number, err := strconv.ParseUint(value, 10, 53); err == nil && s.Kind == shape.KindInt {
			return float64(number)
		}
	case []any:
		for i := 0; s.Item != nil && i < len(value); i++ {
			value[i] = numbered(value[i], *s.Item)
		}
	case map[string]any:
		for _, field := range s.Fields {
			if value[field.Name] != nil {
				value[field.Name] = numbered(value[field.Name], field)
			}
		}
	}
	return value
}
