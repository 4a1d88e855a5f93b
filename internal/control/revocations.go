package control

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/policy"
)

// HoldRevocations applies the policy's limits to changes that each revoke one credential, which noun names. It does so at
// all times, not only in a rollout: many credentials can pass a limit on one day, and revoking them restores nothing.
func HoldRevocations(at Target, changes []plan.Change, noun string) {
	var hold string
	switch limits := at.Policy.Limits; {
	case !at.Mode.Writes():
	case len(changes) > limits.MaxChanges:
		hold = fmt.Sprintf("The policy would revoke %s, and `limits.max_changes` is %d",
			prose.Count(len(changes), noun), limits.MaxChanges)
	case slices.Contains(limits.AlwaysHold, policy.HoldDelete):
		hold = "Revoking deletes an authorization, and `limits.always_hold` has `delete`"
	case slices.Contains(limits.AlwaysHold, policy.HoldRevoke):
		hold = "Revoking takes access away, and `limits.always_hold` has `revoke`"
	}
	for i := range changes {
		changes[i].Hold = hold
	}
}

// DeniedPermissions returns, as "name: level", the permissions that are held at or above their lowest denied level.
func DeniedPermissions(held, denied map[string]string) (found []string) {
	// Admin, and any level that GitHub may add, is above write.
	rank := func(level string) int { return cmp.Or(map[string]int{"read": 1, "write": 2}[level], 3) }
	for _, permission := range slices.Sorted(maps.Keys(denied)) {
		if level := held[permission]; level != "" && rank(level) >= rank(denied[permission]) {
			found = append(found, permission+": "+level)
		}
	}
	return found
}

// Longer returns the rule for a time limit, of which zero is none.
func Longer(before, after policy.Duration) Looser {
	return func(_, _ any) bool { return before != 0 && (after == 0 || after > before) }
}
