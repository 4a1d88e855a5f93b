package planner

import (
	"context"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/store"
)

// impact measures a result, for the decision whether to hold a rollout. Pure additions are counted separately, and
// changes that have a hold of their own are not counted.
func (ev *Evaluation) impact(ctx context.Context, result control.RawResult) (store.Impact, error) {
	var impact store.Impact
	var alters, remakes, replaces bool
	var deletes, waiting int
	if len(result.Changes) > 0 {
		impact.Waits = result.Changes[0].Hold
	}
	for _, change := range result.Changes {
		if change.Hold != "" || change.Lifts {
			waiting++
			continue
		}
		// What replaces something that was deleted behind Plumbline's back is no addition.
		remakes = remakes || change.Action == plan.Create && ev.Input.Resource != "" && result.Resource == ""
		alters = alters || remakes || change.Action != plan.Create
		replaces = replaces || slices.ContainsFunc(change.Diff, func(d plan.Difference) bool { return d.Before != nil })
		impact.Adopts = impact.Adopts || change.Adopts
		impact.Creates = impact.Creates || change.Action == plan.Create
		if change.Action == plan.Delete {
			deletes++
		}
	}
	allWait := waiting > 0 && waiting == len(result.Changes)
	impact.Deletes, impact.Subjects = deletes > 0 || result.Displaces, result.OIDCSubject != nil && !allWait
	impact.Adopts = impact.Adopts || len(result.Changes) == 0 && result.Resource != "" && ev.Input.Resource == ""
	added := ev.additions(result)
	if ev.Repo != nil {
		here := []control.Repo{*ev.Repo}
		impact.Added, impact.Blocked = countPicked(here, added.gains...), countPicked(here, added.blocks...)
		if alters || impact.Subjects || impact.Blocked > 0 {
			impact.Repos = 1
		}
		return impact, nil
	}
	impact.Repos = deletes
	if remakes {
		result.Reach = control.EveryRepo
	}
	reaches := result.Reach != nil && len(result.Changes) > waiting || len(added.gains)+len(added.blocks) > 0
	// What the org's change does is counted here or in each repository. Either way the App has to see them all.
	impact.Uncounted = ev.Org.Selected && (reaches || replaces && result.PerRepo)
	if impact.Uncounted || !reaches {
		return impact, nil
	}
	repos, err := ev.allRepos(ctx)
	impact.Added, impact.Blocked = countPicked(repos, added.gains...), countPicked(repos, added.blocks...)
	impact.Repos = max(countPicked(repos, append(added.blocks, result.Reach)...), deletes)
	return impact, err
}
