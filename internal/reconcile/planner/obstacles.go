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
	control string
	// org is set if an obstacle in the org stops the control everywhere. someRepo is set if there is one in any repository,
	// including those that the App cannot see.
	org, someRepo bool
	repos         map[int64]bool
}

// stop reports whether there is an obstacle in a place. One in any repository also counts for the org.
func (o obstacles) stop(place plan.Place) bool {
	return o.org || o.repos[place.RepoID] || place.RepoID == 0 && o.someRepo
}

func (p *preview) obstacles(c store.Control) (obstacles, error) {
	inOrg := p.org.OrgStates[c.ID].Candidate
	o := obstacles{
		control:  c.ID,
		org:      c.Hold != "" || inOrg.Unread || c.Candidate != nil && rollout.IsUnreadable(inOrg),
		someRepo: inOrg.PerRepo && p.org.Org.Selected, repos: map[int64]bool{},
	}
	err := p.rows[c.ID].each(func(r row) error {
		for _, f := range r.Findings {
			switch {
			case f.Status.IsSettled() || f.Message == gate.Automatic:
			case f.RepoID == 0:
				o.org = o.org || !inOrg.Settled
			case f.Status != plan.Waived && inOrg.PerRepo:
				o.someRepo, o.repos[f.RepoID] = true, true
			}
		}
		return nil
	})
	return o, err
}

// successors has the obstacles of each control that replaces a removed one.
type successors []obstacles

func (p *preview) successorsOf(removed store.Control, controls []store.Control) (all successors, _ error) {
	for _, next := range controls {
		if rollout.Succeeds(next, removed) {
			o, err := p.obstacles(next)
			if err != nil {
				return nil, err
			}
			all = append(all, o)
		}
	}
	return all, nil
}

// stop reports whether the server would keep the removed control in a place, because a replacement is not compliant yet.
func (all successors) stop(place plan.Place) bool {
	return slices.ContainsFunc(all, func(o obstacles) bool { return o.stop(place) })
}

// await adds a finding to one place's plan for each replacement that the removed control waits for there. The deletions
// stay in the plan, since one `apply` covers both them and what they wait for.
func (all successors) await(removed store.Control, here plan.Plan) plan.Plan {
	if len(here.Changes) == 0 || !all.stop(here.Changes[0].Place) {
		return here
	}
	// Under a hold, these findings become the hold's.
	here.Findings = slices.DeleteFunc(slices.Clone(here.Findings), func(f plan.Finding) bool {
		return removed.Hold == "" && f.Message == gate.Automatic
	})
	for _, o := range all {
		finding := control.Kept(o.control)
		finding.Place = here.Changes[0].Place
		if o.stop(finding.Place) {
			here.Findings = append(here.Findings, finding)
		}
	}
	return here
}
