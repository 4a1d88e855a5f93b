package reconcile

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

// planReads says which of the answers that a plan got from GitHub its `apply` may reuse. They are in the client's cache.
type planReads struct {
	began time.Time
	// names has the name under which each repository was read, by id. It lacks those that must be read again.
	names sync.Map
}

// add notes that a repository has been planned. It is read again if a change could do harm there after an edit that
// someone made while the plan was on the screen: the approval covers only what was shown.
func (p *planReads) add(repo control.Repo, changes []plan.Change) {
	needsFreshFacts := func(c plan.Change) bool {
		replacesWhole := c.Action != plan.Create && c.Resource != ""
		return c.Risk != plan.Neutral || c.Hold != "" || c.Adopts || replacesWhole
	}
	if !slices.ContainsFunc(changes, needsFreshFacts) {
		p.names.Store(repo.ID, repo.Name)
	}
}

// freshSince returns the time from which answers about a repository may be reused, or otherwise if the plan's may not.
// The cache knows a repository by name, so that must be the one that it had in the plan.
func (p *planReads) freshSince(repo control.Repo, otherwise, now time.Time) time.Time {
	if p == nil {
		return otherwise
	}
	if name, _ := p.names.Load(repo.ID); name != repo.Name {
		return otherwise
	}
	return later(p.began, now.Add(-planner.ScanLife))
}

func earlier(a, b time.Time) time.Time {
	if a.Before(b) {
		return a
	}
	return b
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// reuse lets the run's rollouts use a plan's answers, unless a server has written to the org since the plan began.
func (run *orgRun) reuse(ctx context.Context, reads *planReads) error {
	writes, err := run.Store.Writes(ctx, store.Filter{Orgs: []int64{run.id}, Since: reads.began, Limit: 1})
	if err == nil && len(writes) == 0 {
		run.planReads = reads
	}
	return err
}

// followDeparture has `apply` read the repositories' grants again after it took someone out of the org, or deleted a team.
// GitHub ends their grants too, so what the plan read no longer holds.
func (ps *pass) followDeparture(ctx context.Context, change plan.Change) error {
	run := ps.run
	departs := func(a plan.Access) bool { return a.DeletesTeam() || !a.IsTeam && a.InTeam == "" && a.To == "" }
	if !run.applying || ps.Repo != nil || !slices.ContainsFunc(change.Access, departs) {
		return nil
	}
	if run.planReads != nil {
		run.planReads.names.Clear()
	}
	var families []string
	for _, c := range run.Controls() {
		if kind := run.kinds.Of(c.ID); kind.RecordsAccess && !slices.Contains(families, kind.Family) {
			families = append(families, kind.Family)
		}
	}
	return run.Store.Enqueue(ctx, work.Rollouts(run.id, families)...)
}
