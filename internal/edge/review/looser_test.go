package review

import (
	"testing"

	"github.com/plumbline-app/plumbline/policy"
)

func TestLooserLimitsOnAccessAreFlagged(t *testing.T) {
	t.Parallel()
	both := []policy.Hold{policy.HoldGrant, policy.HoldRevoke}
	strict := &policy.Org{Limits: policy.Limits{MaxRemovals: 25, AlwaysHold: both}}
	for key, limits := range map[string]policy.Limits{
		"limits.max_removals": {MaxRemovals: 26, AlwaysHold: both},
		"limits.always_hold":  {MaxRemovals: 25, AlwaysHold: both[:1]},
	} {
		loose := &policy.Org{Limits: limits}
		if got := loosenings(strict, loose); len(got) != 1 || got[0].key != key || len(loosenings(loose, strict)) > 0 {
			t.Errorf("%s: got %+v", key, got)
		}
	}
}
