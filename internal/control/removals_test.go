package control

import (
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/policy"
)

func TestManyRemovalsInOnePlaceWaitOutsideARollout(t *testing.T) {
	three := []plan.Account{{ID: 1, Name: "ada"}, {ID: 2, Name: "bo"}, {ID: 3, Name: "cy"}}
	loses := func(i int) plan.Access { return plan.Access{Who: three[i], From: "write", Risk: plan.Removes} }
	teamRole := plan.Access{Who: plan.Account{ID: 9, Name: "web"}, IsTeam: true, People: three, From: "admin", Risk: plan.Removes}
	team := teamRole
	team.InTeam = "web"
	for name, c := range map[string]struct {
		removals        []plan.Access
		candidate, want bool
	}{
		"at the limit":           {removals: []plan.Access{loses(0), loses(1), loses(1)}},
		"over it":                {removals: []plan.Access{loses(0), loses(1), loses(2)}, want: true},
		"a rollout is held once": {removals: []plan.Access{loses(0), loses(1), loses(2)}, candidate: true},
		"a large team's role":    {removals: []plan.Access{teamRole}},
		"a large team itself":    {removals: []plan.Access{team}, want: true},
	} {
		changes := []plan.Change{plan.Change{}.WithAccess(plan.Access{Who: three[0], To: "read", Risk: plan.Grants})}
		for _, access := range c.removals {
			changes = append(changes, plan.Change{}.WithAccess(access))
		}
		org := &policy.Org{Limits: policy.Limits{MaxRemovals: 2}}
		holdRemovals(Target{Mode: policy.Enforce, InForce: !c.candidate, Policy: org}, changes)
		for i, change := range changes {
			if isRemoval := i > 0; (change.Hold != "") != (c.want && isRemoval) {
				t.Errorf("%s: change %d has the hold %q", name, i, change.Hold)
			}
		}
	}
}
