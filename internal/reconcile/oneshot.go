package reconcile

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/approval"
	"github.com/plumbline-app/plumbline/internal/reconcile/notices"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

const orgsAtOnce = 16

// PreparedPlan is a plan for some orgs, together with what [Engine.Apply] needs to carry it out.
type PreparedPlan struct {
	Plan plan.Plan
	Orgs []store.Org

	loaded revision.LoadedPolicy
	gaps   []plan.Finding
	// approvals has one entry for each of Orgs. Apply fills in who gives them.
	approvals []approval.Approval
	// reads has one entry for each of Orgs too.
	reads []planReads
}

// Progress counts what [Engine.Plan] has read so far.
type Progress struct{ Orgs, OrgsDone, ReposDone int }

// Plan previews a policy in the orgs with the given logins, or in every installed org that it manages.
// progress is called by one goroutine at a time.
func (e *Engine) Plan(
	ctx context.Context, loaded revision.LoadedPolicy, logins []string, progress func(Progress),
) (*PreparedPlan, error) {
	orgs, gaps, err := e.Installations.Targets(ctx, loaded.Policy, logins)
	if err != nil {
		return nil, err
	}
	p := &PreparedPlan{
		Plan:      plan.Plan{Findings: slices.Clone(gaps)},
		Orgs:      orgs,
		loaded:    loaded,
		gaps:      gaps,
		approvals: make([]approval.Approval, len(orgs)),
		reads:     make([]planReads, len(orgs)),
	}
	var mu sync.Mutex
	count := Progress{Orgs: len(orgs)}
	advance := func(counter *int) {
		mu.Lock()
		defer mu.Unlock()
		*counter++
		progress(count)
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(orgsAtOnce)
	for i, org := range orgs {
		group.Go(func() (err error) {
			defer advance(&count.OrgsDone)
			draft := planner.Draft{Policy: loaded.Policy, LastModes: loaded.LastModes, Patient: true}
			p.reads[i].began = time.Now()
			draft.Progress = func(repo control.Repo, changes []plan.Change) {
				p.reads[i].add(repo, changes)
				advance(&count.ReposDone)
			}
			orgCtx := e.Log.With().Str("org", org.Login).Logger().WithContext(ctx)
			p.approvals[i].Plan, p.approvals[i].Releases, err = e.Planner.PreviewForApproval(orgCtx, org, draft)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	for i, org := range orgs {
		p.Plan.Add(p.approvals[i].Plan)
		orgNotices, err := notices.List(context.WithoutCancel(ctx), e.Store.Queries, org, e.Now())
		if err != nil {
			return nil, err
		}
		p.Plan.Findings = append(p.Plan.Findings, orgNotices...)
	}
	p.Plan.Sort()
	return p, nil
}

// Apply puts a prepared plan's policy in force and makes its changes, including held ones. Each write goes to
// [Config.OnWrite]. It returns what still does not match the policy.
func (e *Engine) Apply(ctx context.Context, p *PreparedPlan, by string) (plan.Plan, error) {
	p.loaded.Insist = true
	if _, err := e.Revisions.Publish(ctx, p.loaded); err != nil {
		return plan.Plan{}, err
	}
	statuses, failures := make([]plan.Plan, len(p.Orgs)), make([]error, len(p.Orgs))
	var group errgroup.Group
	group.SetLimit(orgsAtOnce)
	for i, org := range p.Orgs {
		group.Go(func() error {
			p.approvals[i].By = by
			statuses[i], failures[i] = e.applyIn(ctx, org, p.loaded.Digest(), p.approvals[i], &p.reads[i])
			return nil
		})
	}
	_ = group.Wait()
	remaining := plan.Plan{Findings: slices.Clone(p.gaps)}
	for _, current := range statuses {
		remaining.Add(current)
	}
	remaining.Sort()
	return remaining, errors.Join(failures...)
}

func (e *Engine) applyIn(
	ctx context.Context, org store.Org, policyDigest string, approved approval.Approval, reads *planReads,
) (plan.Plan, error) {
	known, err := e.Store.Org(ctx, org.ID)
	if err != nil {
		return plan.Plan{}, err
	}
	if e.App == nil {
		// A token says nothing about the App's installation.
		known.Login = org.Login
		org.Account = known.Account
	}
	if err := e.Store.Update(ctx, func(tx *store.Tx) error { return e.Installations.PutAccounts(ctx, tx, org) }); err != nil {
		return plan.Plan{}, err
	}
	in := inlineRun{Engine: e, org: org.ID, applying: true}
	err = in.do(ctx, func(ctx context.Context, run *orgRun) error {
		if run.current.Load().Revision.Digest != policyDigest {
			return errNewPolicy
		}
		if err := run.reuse(ctx, reads); err != nil {
			return err
		}
		// The stored repositories may be old, since no server need have been running.
		outdate := func(w *planner.Snapshot) { w.Org.Listed, w.Org.ListFailure = false, "" }
		if err := run.edit(ctx, outdate, work.Rollouts(org.ID, e.kinds.Families)...); err != nil {
			return err
		}
		return run.approve(ctx, approved)
	})
	if err != nil {
		return plan.Plan{}, fmt.Errorf("%s: %w", org.Login, err)
	}
	return e.Store.CurrentStatus(ctx, org.ID)
}
