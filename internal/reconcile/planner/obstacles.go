package planner

import (
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/gate"
	"github.com/plumbline-app/plumbline/internal/reconcile/rollout"
	"github.com/plumbline-app/plumbline/internal/store"
)

// obstacles are the places where a previewed control will not become compliant without a person's help.
type obstacles struct {
	// org is set if an obstacle in the org stops the control everywhere. someRepo is set if there is one in any repository,
	// including those that the App cannot see.
	org, someRepo bool
	repos         map[int64]bool
}

// stop reports whether there is an obstacle in a place. One in any repository also counts for the org.
func (o obstacles) stop(place plan.Place) bool {
	return o.org || o.repos[place.RepoID] || place.RepoID == 0 && o.someRepo
}

func (p *preview) obstacles(c store.Control) obstacles {
	inOrg := p.org.OrgStates[c.ID].Candidate
	o := obstacles{
		org:      c.Hold != "" || inOrg.Unread || c.Candidate != nil && rollout.IsUnreadable(inOrg),
		someRepo: inOrg.PerRepo && p.org.Org.Selected, repos: map[int64]bool{},
	}
	for _, f := range p.plans[c.ID].Findings {
		switch {
		case f.Status.IsSettled() || f.Message == gate.Automatic:
		case f.RepoID == 0:
			o.org = o.org || !inOrg.Settled
		case f.Status != plan.Waived && inOrg.PerRepo:
			o.someRepo, o.repos[f.RepoID] = true, true
		}
	}
	return o
}

// awaitSuccessors adds a finding wherever the server would keep a removed control, because its replacement is not
// compliant yet. The deletions stay in the plan, since one `apply` covers both them and what they wait for. isKept
// reports whether a place is one of those.
func (p *preview) awaitSuccessors(removed store.Control, controls []store.Control) (isKept func(plan.Place) bool) {
	planned := p.plans[removed.ID]
	var all []obstacles
	for _, next := range controls {
		if !rollout.Succeeds(next, removed) {
			continue
		}
		o, kept := p.obstacles(next), map[plan.Place]bool{}
		all = append(all, o)
		for _, change := range planned.Changes {
			if !kept[change.Place] && o.stop(change.Place) {
				kept[change.Place] = true
				finding := control.Kept(next.ID)
				finding.Place = change.Place
				planned.Findings = append(planned.Findings, finding)
			}
		}
		// Under a hold, these findings become the hold's.
		if removed.Hold == "" {
			planned.Findings = slices.DeleteFunc(planned.Findings, func(f plan.Finding) bool {
				return kept[f.Place] && f.Message == gate.Automatic
			})
		}
	}
	return func(place plan.Place) bool {
		return slices.ContainsFunc(all, func(o obstacles) bool { return o.stop(place) })
	}
}
