package environment

import (
	"fmt"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/policy"
)

// looser says of each field whether a new value protects less than the old one.
func looser() map[string]control.Looser {
	return map[string]control.Looser{
		// One approval is enough, so each further reviewer is another way in.
		reviewersField: func(before, after any) bool {
			return len(texts(before)) > 0 && (len(texts(after)) == 0 || control.Grows(before, after))
		},
		timerField: func(before, after any) bool {
			had, _ := before.(float64)
			has, _ := after.(float64)
			return has < had
		},
		selfReviewField: func(before, after any) bool { return before == true && after != true },
		bypassField:     func(before, after any) bool { return before == false && after != false },
		branchesField:   admitsMore,
		tagsField:       admitsMore,
	}
}

// admitsMore compares two values of branches or tags. Patterns and protected branches cannot be compared, so a change
// from either to the other may admit more.
func admitsMore(before, after any) bool {
	_, wasList := before.([]any)
	_, isList := after.([]any)
	if wasList && isList {
		return control.Grows(before, after)
	}
	return before != nil && before != policy.AllBranches && !fields.Same(before, after)
}

// rate gives an update its risk, and warns of each field in which it protects less.
func rate(change *plan.Change) {
	if change.Action != plan.Update {
		return
	}
	rules := looser()
	for _, d := range change.Diff {
		isLooser := rules[d.Path]
		if isLooser == nil {
			continue
		}
		change.Tightens = change.Tightens || isLooser(d.After, d.Before)
		if isLooser(d.Before, d.After) {
			change.Risk = plan.Weakens
			change.Warnings = append(change.Warnings, fmt.Sprintf("May weaken %s, from %v to %v.", d.Path, d.Before, d.After))
		}
	}
}

// Weakens implements [control.Weakener].
func (kind) Weakens(before, after spec) []string {
	stated := func(s spec) fields.Set {
		set := s.Items[0].Fields.With(fields.Set{"as": s.Items[0].Name})
		if s.Repos != nil {
			set["repos"] = s.Repos
		}
		return set
	}
	rules := looser()
	rules["as"] = control.Changed
	return control.Relaxed(stated(before), stated(after), rules)
}
