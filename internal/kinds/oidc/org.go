package oidc

import (
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/policy"
)

const (
	keysPath      = "include_claim_keys"
	immutablePath = "use_immutable_subject"
)

const lacksImmutable = "This GitHub server has no immutable OIDC subjects. " +
	"Upgrade it, or remove use_immutable_subject from the policy."

func diffOrg(s input, found template) diffResult {
	spec := s.Spec
	current := format{Keys: found.Keys, Immutable: isTrue(found.Immutable)}
	planned := current
	if spec.Level != policy.LevelRepo {
		if spec.IncludeClaimKeys != nil {
			planned.Keys = spec.IncludeClaimKeys
		}
		if spec.UseImmutableSubject != nil {
			planned.Immutable = *spec.UseImmutableSubject
		}
	}
	v := diffResult{PerRepo: true, Memory: memory{LacksImmutable: s.Memory.LacksImmutable && found.Immutable == nil}}
	if v.Memory.LacksImmutable && planned.Immutable {
		// The org then counts as in line, so that repositories can opt in to its keys.
		planned.Immutable, v.Findings = false, []plan.Finding{{Status: plan.Unsupported, Message: lacksImmutable}}
	}
	v.Memory.Current, v.Memory.Planned = current, planned

	// Both bodies state every field that is set, since GitHub may reset one that is left out.
	before := template{Keys: current.Keys, Immutable: found.Immutable}
	after := template{Keys: planned.Keys, Immutable: found.Immutable}
	change := plan.Change{Action: plan.Update}
	if !slices.Equal(current.Keys, planned.Keys) {
		before.Keys = current.keys() // a template cannot be deleted, only set to the default
		change.Diff = append(change.Diff, keysDifference(current.Keys, planned.Keys))
	}
	if current.Immutable != planned.Immutable {
		before.Immutable, after.Immutable = &current.Immutable, &planned.Immutable
		change.Diff = append(change.Diff, plan.Difference{Path: immutablePath, Before: current.Immutable, After: planned.Immutable})
	}
	if change.Diff != nil {
		change.Before, change.After = control.JSON(before), control.JSON(after)
		change.Warnings = warnings("every repository that follows the organization's template", current, planned)
		rate(&change, current, planned)
		v.Changes = []plan.Change{change}
	}
	return v
}

func keysDifference(before, after []string) plan.Difference {
	difference := plan.Difference{Path: keysPath}
	if len(before) > 0 {
		difference.Before = before
	}
	if len(after) > 0 {
		difference.After = after
	}
	return difference
}

// warnings name no repository, so that the same change on many of them is shown once.
func warnings(whose string, before, after format) []string {
	var all []string
	if !slices.Equal(before.keys(), after.keys()) || before.Immutable != after.Immutable && after.has("repo") {
		all = append(all, "The OIDC subject of "+whose+" changes with the next job. Make cloud roles trust the new one first.")
	}
	if before.namesRepo() && !after.namesRepo() {
		all = append(all, "The subject no longer names the repository, so a role that trusts it may trust other repositories too.")
	}
	if before.Immutable && !after.Immutable {
		all = append(all, "The subject no longer holds ids, so whoever takes over a repository's name gets its subject.")
	}
	if !before.has("environment") && after.has("environment") {
		all = append(all, "With the key environment, a job that has no environment gets no token.")
	}
	return all
}

func (f format) namesRepo() bool { return f.has("repo", "repository", "repository_id") }

// rate says whether a change lets a subject stand for other repositories than it did, and whether the subject says more.
func rate(change *plan.Change, before, after format) {
	loosens := func(from, to format) bool {
		return from.namesRepo() && !to.namesRepo() || from.Immutable && !to.Immutable
	}
	gainsKey := slices.ContainsFunc(after.keys(), func(key string) bool { return !before.has(key) })
	change.Tightens = gainsKey || loosens(after, before)
	if loosens(before, after) {
		change.Risk = plan.Weakens
	}
}
