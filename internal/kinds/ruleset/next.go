package ruleset

import (
	"encoding/json"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/policy"
)

// Rulesets add up, so a staged version of an org's ruleset is tried as a second one, "NAME (next)". The loop keeps that as
// a control of its own, whose input has the share of the repositories that the stages have reached.

func (kind) Trial(rawSpec, orgMemory json.RawMessage, evaluate bool) json.RawMessage {
	spec := convert[policy.Ruleset](rawSpec)
	if convert[memory](orgMemory).Level != policy.LevelOrg || spec.Enforcement == disabled {
		return nil
	}
	spec.Name, spec.Level, spec.AllowStricter = spec.Name+control.NextSuffix, policy.LevelOrg, false
	if evaluate {
		spec.Enforcement = "evaluate"
	}
	return control.JSON(spec)
}

func isTrial(s input) bool { return s.Share != nil }

// conditionOf is conditionFor, which a trial on some of the repositories cannot use.
func conditionOf(s input) (c coverage, exact bool) {
	if isTrial(s) && !s.Share.IsAll() {
		return coverage{}, false
	}
	return conditionFor(s.Spec)
}

// picksHere is [Picks], narrowed to a trial's share.
func picksHere(s input, repo control.Repo) (bool, error) {
	picked, err := Picks(s.Spec, repo)
	if !picked || err != nil || !isTrial(s) {
		return picked, err
	}
	return s.Share.Has(repo)
}
