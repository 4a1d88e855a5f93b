package ruleset

import (
	"fmt"
	"maps"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
)

// weakenings says what protection an update takes away.
func weakenings(before, after document, ids directory) []string {
	if before.Enforcement == disabled {
		return nil
	}
	var warnings []string
	weakens := func(format string, args ...any) {
		warnings = append(warnings, "Weakens protection: "+fmt.Sprintf(format, args...)+".")
	}
	mayWeaken := func(what string) { warnings = append(warnings, "May weaken protection: "+what+".") }

	kept := strictest(after, before)
	if kept.Enforcement != after.Enforcement {
		weakens("enforcement goes from %s to %s", before.Enforcement, after.Enforcement)
	}
	if before.Target != after.Target {
		weakens("the target changes from %s to %s", before.Target, after.Target)
	} else if !after.refs().includes(before.refs()) {
		mayWeaken("some branches or tags may no longer be covered")
	}
	if !after.coverage().includes(before.coverage()) {
		mayWeaken("some repositories may no longer be covered")
	}
	if had, has := before.coverage().Names, after.coverage().Names; had != nil && had.Protected && (has == nil || !has.Protected) {
		weakens("repositories can be renamed out of the ruleset")
	}
	for _, a := range without(after.BypassActors, kept.BypassActors) {
		weakens("%s may bypass the ruleset (%s)", ids.describe(a), a.Mode)
	}
	had, has := before.rules(), after.rules()
	for _, key := range slices.Sorted(maps.Keys(had)) {
		if !hasKey(has, key) {
			weakens("the rule %s is removed", key)
			continue
		}
		for _, name := range slices.Sorted(maps.Keys(joinedKeys(had[key], has[key]))) {
			was, is := had[key][name], has[key][name]
			switch path := "rules." + key + "." + name; {
			case same(was, is) || name == "name" || key == "merge_queue":
			case orderOf(name) == nil:
				mayWeaken(path + " changes")
			case !same(tighter(name, is, was), is) || name == "allowed_merge_methods" && len(onlyInBoth(is, was)) == 0:
				weakens("%s is looser", path)
			}
		}
	}
	return warnings
}

// rate says what an update puts at risk, and whether it adds protection.
func rate(change *plan.Change, before, after document) {
	change.Tightens = len(weakenings(after, before, nil)) > 0
	if len(change.Warnings) > 0 {
		change.Risk = plan.Weakens
	}
	had, has := before.coverage(), after.coverage()
	switch {
	case before.Enforcement == disabled || has.IDs == nil:
	case had.IDs != nil:
		change.Uncovers, change.Adds = without(had.IDs.List, has.IDs.List), without(has.IDs.List, had.IDs.List)
	default:
		change.NeedsList = true
	}
}
