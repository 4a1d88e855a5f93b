package review

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/policy"
)

// looserStages lists the ways in which a change would spread sooner or wider. Stages are matched by name.
func looserStages(before, after *policy.Rollout) (found []loosening) {
	switch {
	case before == nil:
		return nil
	case after == nil:
		return []loosening{{true, "rollout", "changes go everywhere at once, without stages"}}
	}
	last := -1
	for _, had := range before.Stages {
		i := slices.IndexFunc(after.Stages, func(s policy.Stage) bool { return s.Name == had.Name })
		ways := []loosening{{applies: true, how: "is removed or renamed"}}
		if i >= 0 {
			ways = append(looserStage(had, after.Stages[i]), loosening{applies: i < last, how: "comes sooner"})
			last = max(last, i)
		}
		for _, way := range ways {
			found = append(found, loosening{way.applies, "rollout", fmt.Sprintf("the stage `%s` %s", had.Name, way.how)})
		}
	}
	// A new stage gives its places the change ahead of the stages that follow it.
	for _, has := range after.Stages[:max(last, 0)] {
		isNew := !slices.ContainsFunc(before.Stages, func(s policy.Stage) bool { return s.Name == has.Name })
		found = append(found, loosening{
			isNew && !has.Evaluate, "rollout", fmt.Sprintf("the new stage `%s` gets a change ahead of an existing stage", has.Name),
		})
	}
	return found
}

func looserStage(had, has policy.Stage) []loosening {
	moreOrgs := had.Orgs != nil && (has.Orgs == nil || gains(had.Orgs, has.Orgs))
	otherRepos := !had.Repos.IsAll() && !bytes.Equal(control.JSON(had.Repos), control.JSON(has.Repos))
	largerShare := had.Percent != 0 && (has.Percent == 0 || has.Percent > had.Percent)
	return []loosening{
		{applies: moreOrgs || otherRepos || largerShare, how: "may reach more places"},
		{applies: had.Evaluate && !has.Evaluate, how: "enforces what it only tried"},
		{applies: had.Approve && !has.Approve, how: "starts without approval"},
		{applies: has.Wait < had.Wait, how: "waits less"},
		{applies: isRaised(had.HaltIfBlocked, has.HaltIfBlocked), how: "lets more pushes be blocked before it halts"},
	}
}
