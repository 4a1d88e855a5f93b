package control

import (
	"fmt"

	"github.com/plumbline-app/plumbline/internal/base/plan"
)

// holdRemovals applies `limits.max_removals` to one place after the rollout, when a control that is in force suddenly
// finds many people to remove. A team's role counts as one removal whatever the team's size: otherwise whoever gives
// a large team admin would keep that from being repaired.
func holdRemovals(at Target, changes []plan.Change) {
	if !at.InForce || !at.Mode.Writes() {
		return
	}
	var removals []*plan.Change
	losing := map[plan.Account]bool{}
	for i, change := range changes {
		if change.Hold != "" || change.Lifts {
			continue
		}
		for _, access := range change.Access {
			if access.Risk != plan.Removes {
				continue
			}
			removals = append(removals, &changes[i])
			accounts := []plan.Account{access.Who}
			if access.DeletesTeam() {
				accounts = access.People
			}
			for _, account := range accounts {
				losing[account] = true
			}
		}
	}
	if len(removals) == 0 || len(losing) <= at.Policy.Limits.MaxRemovals {
		return
	}
	for _, change := range removals {
		change.Hold = fmt.Sprintf("The policy would take access from more people or teams here than `limits.max_removals`, which is %d",
			at.Policy.Limits.MaxRemovals)
	}
}
