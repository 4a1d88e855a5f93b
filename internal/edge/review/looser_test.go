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

func TestWiderRightsToWaiveAreFlagged(t *testing.T) {
	t.Parallel()
	for key, waivers := range map[string]policy.Waivers{
		"waivers.ask":             {Ask: policy.AskWriters},
		"waivers.emergency.repos": {Emergency: policy.Emergency{Repos: policy.AllRepos}},
	} {
		strict, loose := &policy.Org{}, &policy.Org{Waivers: waivers}
		got := loosenings(strict, loose)
		if len(got) != 1 || got[0].key != key || len(loosenings(loose, strict))+len(loosenings(loose, loose)) > 0 {
			t.Errorf("%s: got %+v", key, got)
		}
	}
}
