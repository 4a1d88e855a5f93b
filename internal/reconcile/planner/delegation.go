package planner

import (
	"context"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// OwnRulesets is an org's note of the last valid rulesets that its own repository declared.
// They take effect on the org's next poll, if the policy delegates.
const OwnRulesets store.Note[[]policy.Ruleset] = "own_rulesets"

// OwnLastModes is an org's note of the modes that its own rulesets last had before they were removed, by control.
const OwnLastModes store.Note[map[string]policy.Mode] = "own_last_modes"

// delegate returns an org's policy with the org's own rulesets added, and the ids of their controls.
func (e *Planner) delegate(ctx context.Context, org int64, central *policy.Org, stored []store.Control) (
	*policy.Org, []string, error,
) {
	if !central.Delegate {
		return central, nil, nil
	}
	own, err := OwnRulesets.Get(ctx, e.Store.Queries, org)
	merged := *central
	merged.Rulesets = slices.Clone(central.Rulesets)
	var ids []string
	for _, ruleset := range own {
		declared := slices.ContainsFunc(central.Rulesets, func(r policy.Ruleset) bool {
			return strings.EqualFold(r.Name, ruleset.Name)
		})
		if !declared && !IsCentral(stored, e.Kinds.DelegatedID(ruleset.Name)) {
			ruleset.Mode = ruleset.Mode.AtMost(central.Mode)
			merged.Rulesets, ids = append(merged.Rulesets, ruleset), append(ids, e.Kinds.DelegatedID(ruleset.Name))
		}
	}
	return &merged, ids, err
}

// IsCentral reports whether a control's id belongs to the central policy. A removed control keeps its id until what it
// made has been deleted.
func IsCentral(controls []store.Control, id string) bool {
	return slices.ContainsFunc(controls, func(c store.Control) bool {
		return strings.EqualFold(c.ID, id) && (!c.Latest().Delegated || c.Accepted != nil && !c.Accepted.Delegated)
	})
}
