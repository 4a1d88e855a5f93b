package planner

import (
	"cmp"
	"context"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/rollout"
	"github.com/plumbline-app/plumbline/internal/store"
)

// impact measures a result, for the decision whether to hold a rollout. Pure additions are counted separately, and
// changes that have a hold of their own are not counted.
func (ev *Evaluation) impact(ctx context.Context, result control.RawResult) (store.Impact, error) {
	var impact store.Impact
	var alters, remakes, replaces bool
	var deletes, roles, waiting int
	if len(result.Changes) > 0 {
		impact.Waits = result.Changes[0].Hold
	}
	for _, change := range result.Changes {
		impact.AlwaysHeld = cmp.Or(impact.AlwaysHeld, change.HoldsRollout)
		if change.Hold != "" || change.Lifts {
			waiting++
			continue
		}
		// What replaces something that was deleted behind Plumbline's back is no addition.
		remakes = remakes || change.Action == plan.Create && ev.Input.Resource != "" && result.Resource == ""
		// A creation that grants something, as a secret does, is more than an addition.
		alters = alters || remakes || change.Action != plan.Create || change.Risk == plan.Grants
		replaces = replaces || slices.ContainsFunc(change.Diff, func(d plan.Difference) bool { return d.Before != nil })
		impact.Adopts = impact.Adopts || change.Adopts
		impact.Creates = impact.Creates || change.Action == plan.Create
		impact.Deletes = impact.Deletes || change.Action == plan.Delete
		if len(change.Access) > 0 {
			addAccess(&impact, change.Access)
			roles++
		} else if change.Action == plan.Delete {
			deletes++
		}
	}
	allWait := waiting > 0 && waiting == len(result.Changes)
	impact.Deletes, impact.Subjects = impact.Deletes || result.Displaces, result.OIDCSubject != nil && !allWait
	impact.Adopts = impact.Adopts || len(result.Changes) == 0 && result.Resource != "" && ev.Input.Resource == ""
	added := ev.additions(result)
	if ev.Repo != nil {
		here := []control.Repo{*ev.Input.Repo}
		impact.Added, impact.Blocked = countPicked(here, added.gains...), countPicked(here, added.blocks...)
		if alters || roles > 0 || impact.Subjects || impact.Blocked > 0 {
			impact.Repos = 1
		}
		return impact, nil
	}
	impact.Repos, impact.Roles = deletes, roles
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

// addAccess counts what one change does to people's access.
func addAccess(impact *store.Impact, all []plan.Access) {
	for _, access := range all {
		if access.Risk != plan.Removes {
			impact.Grants = true
			continue
		}
		impact.Revokes, impact.LosingUncounted = true, impact.LosingUncounted || access.Uncounted
		for _, person := range access.Affected() {
			impact.Losing = append(impact.Losing, person.ID)
		}
	}
}

// removals adds up who loses access by the previewed candidates. One that was not previewed counts as it is stored.
func (p *preview) removals() rollout.Removals {
	controls := slices.Clone(p.org.Controls)
	for i, c := range controls {
		if size := p.sizes[c.ID]; size != nil && c.Candidate != nil {
			controls[i].Peak = size.Counted(c, p.org.OrgStates[c.ID].Candidate, p.org.Policy.Limits)
		}
	}
	return rollout.RemovalsOf(controls, p.org.Planner.Kinds)
}
