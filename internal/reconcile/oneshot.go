package reconcile

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/plumbline-app/plumbline/internal/base/backoff"
	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/approval"
	"github.com/plumbline-app/plumbline/internal/reconcile/notices"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/reconcile/rollout"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

const orgsAtOnce = 16

// PreparedPlan is a plan for some orgs, together with what [Engine.Apply] needs to carry it out.
type PreparedPlan struct {
	// Plan comes in order, and can be read until Close.
	Plan plan.Stream
	Orgs []store.Org
	// Extent is the part of each org that the plan is about.
	Extent approval.Extent

	loaded revision.LoadedPolicy
	kinds  *control.Index
	gaps   []plan.Finding
	spool  planner.Spool
	// results and reads have one entry for each of Orgs.
	results []planner.Result
	reads   []planReads
}

// Close lets go of the plan's temporary file.
func (p *PreparedPlan) Close() { p.spool.Close() }

// Describer returns what words a set of one org's repositories, for [plan.TextOptions].
func (p *PreparedPlan) Describer() func([]plan.Place) string {
	describers := map[string]func([]plan.Place) string{}
	return func(places []plan.Place) string {
		login := places[0].Org
		if describers[login] == nil {
			i := slices.IndexFunc(p.Orgs, func(org store.Org) bool { return org.Login == login })
			describers[login] = planner.Describer(p.results[i].Repos)
		}
		return describers[login](places)
	}
}

// Rated returns a part of a plan for the same orgs, with the severities that the prepared policy gives it.
func (p *PreparedPlan) Rated(part plan.Plan) plan.Plan {
	rated, _ := part.Stream().Map(p.rate).Collect() // A plan in memory cannot fail to be read.
	return rated
}

func (p *PreparedPlan) rate(here plan.Plan) plan.Plan {
	login := here.FirstPlace().Org
	if i := slices.IndexFunc(p.Orgs, func(org store.Org) bool { return org.Login == login }); i >= 0 {
		return p.results[i].Abouts.Rate(here)
	}
	return control.Abouts{Kinds: p.kinds}.Rate(here)
}

// approved returns what applying the plan approves in one of its orgs. In one repository, that is no part of a held rollout.
// A rollback approves nothing that is held.
func (p *PreparedPlan) approved(i int) (shown plan.Stream, releases rollout.Versions) {
	result := p.results[i]
	if p.loaded.Rollback != nil {
		releases = maps.Clone(result.Releases)
		maps.DeleteFunc(releases, func(id, _ string) bool { return result.Held[id] })
		return result.Plan.Map(withoutWaiting), releases
	}
	if p.Extent.Repo == 0 {
		return result.Plan, result.Releases
	}
	return approval.WithoutHolds(narrow(result.Plan, p.Extent), func(id string) bool { return result.Held[id] }), nil
}

// withoutWaiting leaves out the changes that are held, and the repairs to a version that is being replaced.
func withoutWaiting(here plan.Plan) plan.Plan {
	waits := func(change plan.Change) bool { return change.Hold != "" || change.Interim }
	return plan.Plan{Changes: slices.DeleteFunc(slices.Clone(here.Changes), waits)}
}

// Writes counts the changes that applying the plan would make.
func (p *PreparedPlan) Writes() (count int, err error) {
	for i := range p.Orgs {
		shown, _ := p.approved(i)
		err = errors.Join(err, shown(func(here plan.Plan) error {
			for _, change := range here.Changes {
				if policy.Mode(change.Mode).Writes() {
					count++
				}
			}
			return nil
		}))
	}
	return count, err
}

// Progress counts what [Engine.Plan] has read so far.
type Progress struct{ Orgs, OrgsDone, ReposDone int }

// Plan previews a policy in what a request names. The caller closes the result.
func (e *Engine) Plan(ctx context.Context, loaded revision.LoadedPolicy, request PlanRequest) (_ *PreparedPlan, err error) {
	orgs, gaps, err := e.Installations.Targets(ctx, loaded.Policy, request.Orgs)
	if err != nil {
		return nil, err
	}
	slices.SortFunc(orgs, func(a, b store.Org) int { return cmp.Compare(a.Login, b.Login) })
	p := &PreparedPlan{
		Orgs: orgs, loaded: loaded, kinds: e.kinds, gaps: gaps,
		results: make([]planner.Result, len(orgs)), reads: make([]planReads, len(orgs)),
	}
	if len(orgs)+len(gaps) == 0 {
		return nil, errors.New("no organization was checked: none that Plumbline can reach matches the policy's `orgs`")
	}
	draft := planner.Draft{Policy: loaded.Policy, LastModes: loaded.LastModes, Patient: true, Names: request.Names, Spool: &p.spool}
	draft.Rollback = loaded.Rollback
	if err := e.narrowDraft(ctx, &draft, request, orgs, len(gaps)); err != nil {
		return nil, err
	}
	p.Extent = approval.Extent{Control: draft.Control, Repo: draft.Repo}
	if err := e.previewEach(ctx, p, draft, request); err != nil {
		p.Close()
		return nil, err
	}
	var plans []plan.Stream
	others := slices.Clone(gaps)
	for i, org := range orgs {
		orgNotices, err := notices.List(context.WithoutCancel(ctx), e.Store.Queries, org, e.Now())
		if err != nil {
			p.Close()
			return nil, err
		}
		plans = append(plans, narrow(p.results[i].Plan, p.Extent))
		others = append(others, slices.DeleteFunc(orgNotices, func(f plan.Finding) bool { return !p.Extent.Covers(f.Place) })...)
	}
	p.Plan = plan.Concat(plans...).With(p.Rated(plan.Plan{Findings: others}).Findings)
	return p, nil
}

func (e *Engine) previewEach(ctx context.Context, p *PreparedPlan, draft planner.Draft, request PlanRequest) error {
	var mu sync.Mutex
	count := Progress{Orgs: len(p.Orgs)}
	advance := func(counter *int) {
		mu.Lock()
		defer mu.Unlock()
		*counter++
		if request.Progress != nil {
			request.Progress(count)
		}
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(orgsAtOnce)
	for i, org := range p.Orgs {
		group.Go(func() (err error) {
			defer advance(&count.OrgsDone)
			draft := draft
			p.reads[i].began = time.Now()
			draft.Progress = func(repo control.Repo, changes []plan.Change) {
				if request.ForApply {
					p.reads[i].add(repo, changes)
				}
				advance(&count.ReposDone)
			}
			orgCtx := e.Log.With().Str("org", org.Login).Logger().WithContext(ctx)
			p.results[i], err = e.Planner.PreviewForApproval(orgCtx, org, draft)
			return err
		})
	}
	return group.Wait()
}

// Apply puts a prepared plan's policy in force and makes its changes, including held ones. Each write goes to
// [Config.OnWrite]. It returns what still does not match the policy, which is read from the store and is in no order.
func (e *Engine) Apply(ctx context.Context, p *PreparedPlan, by string) (plan.Stream, error) {
	if err := e.putInForce(ctx, p.loaded, by); err != nil {
		return plan.Concat(), err
	}
	failures := make([]error, len(p.Orgs))
	var group errgroup.Group
	group.SetLimit(orgsAtOnce)
	for i := range p.Orgs {
		group.Go(func() error {
			failures[i] = e.applyIn(ctx, p, i, by)
			return nil
		})
	}
	_ = group.Wait()
	// Whatever is edited after `apply` has ended must show in the next batch. An interruption here loses no write.
	_ = backoff.Sleep(ctx, time.Until(time.Unix(0, e.editsShowFrom.Load())))
	var remaining []plan.Stream
	for i, org := range p.Orgs {
		if failures[i] == nil {
			remaining = append(remaining, narrow(e.Store.Current(context.WithoutCancel(ctx), org.ID), p.Extent))
		}
	}
	return plan.Concat(remaining...).With(p.gaps).Map(p.rate), errors.Join(failures...)
}

func (e *Engine) putInForce(ctx context.Context, loaded revision.LoadedPolicy, by string) error {
	if loaded.Rollback != nil {
		return e.Store.Update(ctx, func(tx *store.Tx) error { return e.Revisions.TakeBack(ctx, tx, loaded, by) })
	}
	loaded.Insist = true
	_, err := e.Revisions.Publish(ctx, loaded)
	return err
}

// applyIn carries out the plan of one of its orgs.
func (e *Engine) applyIn(ctx context.Context, p *PreparedPlan, i int, by string) error {
	org := p.Orgs[i]
	shown, releases := p.approved(i)
	approved, err := approval.Of(shown, by)
	if err != nil {
		return err
	}
	approved.Releases = releases
	known, err := e.Store.Org(ctx, org.ID)
	if err != nil {
		return err
	}
	if e.App == nil {
		// A token says nothing about the App's installation.
		known.Login = org.Login
		org.Account = known.Account
	}
	putAccount := func(tx *store.Tx) error { return e.Installations.PutAccounts(ctx, tx, store.Cause{}, org) }
	if err := e.Store.Update(ctx, putAccount); err != nil {
		return err
	}
	in := inlineRun{Engine: e, org: org.ID, applying: true, extent: p.Extent}
	err = in.do(ctx, func(ctx context.Context, run *orgRun) error {
		if run.current.Load().Revision.Digest != p.loaded.Digest() {
			return errNewPolicy
		}
		if err := run.reuse(ctx, &p.reads[i]); err != nil {
			return err
		}
		if err := run.updateWaivers(ctx); err != nil {
			return err
		}
		// The stored repositories may be old, since no server need have been running.
		outdate := func(w *planner.Snapshot) { w.Org.Listed, w.Org.ListFailure = false, "" }
		if err := run.edit(ctx, outdate, work.Rollouts(org.ID, e.kinds.Families)...); err != nil {
			return err
		}
		return run.approve(ctx, approved)
	})
	if err := errors.Join(err, in.handBack(ctx)); err != nil {
		return fmt.Errorf("%s: %w", org.Login, err)
	}
	return nil
}
