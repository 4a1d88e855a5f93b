package classic

import (
	"encoding/json"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control"
	rulesetkind "github.com/plumbline-app/plumbline/internal/kinds/ruleset"
	"github.com/plumbline-app/plumbline/policy"
)

// The policy may be about to change the rulesets that GitHub has. A plan must list the deletions which that allows, and no
// rule may be deleted in favour of a ruleset that is about to ask for less.

// willBeDeleted reports whether the policy wants a ruleset gone, so that it must not count as cover. That includes
// one that a stage has made, which a newer revision takes away again.
func willBeDeleted(rs ruleset, target control.Target) bool {
	org := target.Policy
	isDeclared := slices.ContainsFunc(org.Rulesets, func(spec policy.Ruleset) bool { return strings.EqualFold(spec.Name, rs.Name) })
	wasDeclared := slices.ContainsFunc(target.ReliedOnRemoved, func(id string) bool {
		return strings.EqualFold(id, "ruleset/"+rs.Name)
	})
	return !isDeclared && (wasDeclared || isTrial(rs) || org.Unmanaged.Rulesets == policy.UnmanagedDelete)
}

func isTrial(rs ruleset) bool { return strings.HasSuffix(rs.Name, control.NextSuffix) }

// afterRollout returns the repository's active rulesets as they will be once the policy's are written. It knows the ids of
// only those actors that the classic rule names, and no other could make a ruleset cover that rule.
func afterRollout(active []ruleset, target control.Target, r rule) []ruleset {
	later := slices.Clone(active)
	for _, spec := range target.Policy.Rulesets {
		if !spec.Mode.Writes() {
			continue
		}
		isPicked, err := rulesetkind.Picks(spec, *target.Repo)
		wanted := ruleset{Bypass: []bypassActor{}}
		if err != nil || json.Unmarshal(rulesetkind.Body(spec, r.idOf), &wanted) != nil {
			continue // Only GitHub can tell, so what it shows now stands.
		}
		applies := isPicked && wanted.protectsBranches()
		if !applies || !spec.AllowStricter {
			later = slices.DeleteFunc(later, func(rs ruleset) bool { return rs.mayBe(spec) })
		}
		if applies {
			wanted.Bypass = append([]bypassActor{}, wanted.Bypass...) // Nil would mean that GitHub hides them.
			later = append(later, wanted)
		}
	}
	return later
}

// mayBe reports whether one of the policy's rulesets owns this one, or would adopt it.
func (r ruleset) mayBe(spec policy.Ruleset) bool {
	isAtItsLevel := r.SourceType == "Organization" && spec.Level != policy.LevelRepo ||
		r.SourceType == "Repository" && spec.Level != policy.LevelOrg
	return isAtItsLevel && strings.EqualFold(r.Name, spec.Name)
}

// idOf returns the id of a team, a user or an App that the rule names, and otherwise one that nothing has.
func (r rule) idOf(kind, name string) int64 {
	actors := slices.Concat(r.Pushers, r.Dismissers, r.ReviewExempt, r.ForcePushers).shown()
	for _, check := range r.Checks {
		if check.App != nil {
			actors = append(actors, *check.App)
		}
	}
	for _, a := range actors {
		if strings.EqualFold(a.Type, kind) && strings.EqualFold(a.Name, name) {
			return a.ID
		}
	}
	return -1
}

// foresee takes the rules that will be covered as covered already. It is only for a version that is not in force, whose
// changes are shown and counted, and never made.
func foresee(rules []judged) {
	for i, j := range rules {
		if !j.isCovered() && j.later.isCovered() {
			rules[i].verdict, rules[i].isForeseen = j.later, true
		}
	}
}
