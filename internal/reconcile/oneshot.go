package reconcile

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

const orgsAtOnce = 16

// Proposal is a plan for some orgs, with what it takes to apply it.
type Proposal struct {
	Plan plan.Plan
	Orgs []store.Org

	offer Offer
	gaps  []plan.Finding
	// consents are in the order of Orgs, and lack only who gives them.
	consents []Consent
}

// Progress counts what [Engine.Plan] has read so far.
type Progress struct{ Orgs, OrgsDone, ReposDone int }

// Plan previews a policy in the orgs with the given logins, or in every installed org that it manages.
// progress is called by one goroutine at a time.
func (e *Engine) Plan(ctx context.Context, offer Offer, logins []string, progress func(Progress)) (*Proposal, error) {
	orgs, gaps, err := e.Targets(ctx, offer.Policy, logins)
	if err != nil {
		return nil, err
	}
	p := &Proposal{Plan: plan.Plan{Findings: slices.Clone(gaps)}, Orgs: orgs, offer: offer, gaps: gaps, consents: make([]Consent, len(orgs))}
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
			draft := Draft{Policy: offer.Policy, LastModes: offer.LastModes, Patient: true}
			draft.Progress = func(int) { advance(&count.ReposDone) }
			p.consents[i].Plan, p.consents[i].Releases, err = e.PreviewForConsent(e.Log.With().Str("org", org.Login).Logger().WithContext(ctx), org, draft)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	for i, org := range orgs {
		p.Plan.Add(p.consents[i].Plan)
		remarks, err := Remarks(context.WithoutCancel(ctx), e.Store.Queries, org)
		if err != nil {
			return nil, err
		}
		p.Plan.Findings = append(p.Plan.Findings, remarks...)
	}
	p.Plan.Sort()
	return p, nil
}

// Targets asks GitHub for the orgs that a policy manages, or those of them with the given logins.
// It also returns findings for those that cannot be governed.
func (e *Engine) Targets(ctx context.Context, p *policy.Policy, logins []string) (orgs []store.Org, gaps []plan.Finding, err error) {
	var unreadable []plan.Finding
	if e.App == nil {
		orgs, unreadable, err = e.visible(ctx, p, logins)
	} else if _, err = e.Identity(ctx); err == nil {
		orgs, err = e.installed(ctx)
	}
	if err == nil {
		orgs, gaps, err = e.cover(ctx, p, orgs)
	}
	gaps = append(gaps, unreadable...)
	if len(logins) == 0 || err != nil {
		return orgs, gaps, err
	}
	asked := func(names ...string) bool {
		return slices.ContainsFunc(logins, func(login string) bool {
			return slices.ContainsFunc(names, func(name string) bool { return strings.EqualFold(name, login) })
		})
	}
	for _, login := range logins {
		found := slices.ContainsFunc(orgs, func(o store.Org) bool { return strings.EqualFold(o.Login, login) || strings.EqualFold(o.Name, login) }) ||
			slices.ContainsFunc(gaps, func(f plan.Finding) bool { return strings.EqualFold(f.Org, login) })
		if !found && p.Manages(login) {
			return nil, nil, fmt.Errorf("the App is not installed in %s: install it there first", login)
		} else if !found {
			return nil, nil, fmt.Errorf("the policy does not manage %s: add it to `orgs`", login)
		}
	}
	orgs = slices.DeleteFunc(orgs, func(o store.Org) bool { return !asked(o.Login, o.Name) })
	return orgs, slices.DeleteFunc(gaps, func(f plan.Finding) bool { return !asked(f.Org) }), nil
}

// visible finds orgs with a person's token: those named, and those of theirs that a pattern matches.
func (e *Engine) visible(ctx context.Context, p *policy.Policy, logins []string) (orgs []store.Org, unreadable []plan.Finding, err error) {
	if len(logins) == 0 {
		logins = p.NamedOrgs()
		if len(logins) < len(p.Orgs) {
			own, err := github.List[account](ctx, e.Token, "/user/orgs")
			if err != nil {
				return nil, nil, fmt.Errorf("list the orgs of the token in GH_TOKEN or GITHUB_TOKEN; check the token, or name them with --org: %w", err)
			}
			for _, org := range own {
				logins = append(logins, org.Login)
			}
		}
	}
	for _, login := range logins {
		found, err := github.Get[account](ctx, e.Token, github.Path("/orgs/%s", login))
		switch {
		case github.IsUnauthorized(err):
			return nil, nil, fmt.Errorf("GitHub does not accept the token in GH_TOKEN or GITHUB_TOKEN: %w", err)
		case err != nil && p.Manages(login):
			unreadable = append(unreadable, plan.Finding{Place: plan.Place{Org: login, Control: coverageControl}, Status: plan.Unknown,
				Message: fmt.Sprintf("The org could not be read. Check its name, and that the token covers it. (%v)", err)})
		case err == nil && !slices.ContainsFunc(orgs, func(o store.Org) bool { return o.ID == found.ID }):
			orgs = append(orgs, store.Org{ID: found.ID, Account: store.Account{Login: found.Login}})
		}
	}
	return orgs, unreadable, nil
}

// Apply puts a proposal's policy in force and makes its changes, held ones too. Each write goes to
// [Config.OnWrite]. It returns what remains out of line.
func (e *Engine) Apply(ctx context.Context, p *Proposal, by string) (plan.Plan, error) {
	p.offer.Insist = true
	if _, err := e.Publish(ctx, p.offer); err != nil {
		return plan.Plan{}, err
	}
	statuses, failures := make([]plan.Plan, len(p.Orgs)), make([]error, len(p.Orgs))
	var group errgroup.Group
	group.SetLimit(orgsAtOnce)
	for i, org := range p.Orgs {
		group.Go(func() error {
			p.consents[i].By = by
			statuses[i], failures[i] = e.applyIn(ctx, org, p.offer.Digest(), p.consents[i])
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

func (e *Engine) applyIn(ctx context.Context, org store.Org, policyDigest string, consent Consent) (plan.Plan, error) {
	known, err := e.Store.Org(ctx, org.ID)
	if err != nil {
		return plan.Plan{}, err
	}
	if e.App == nil {
		// A token says nothing about the App's installation.
		known.Login = org.Login
		org.Account = known.Account
	}
	if err := e.Store.Update(ctx, func(tx *store.Tx) error { return e.putAccounts(ctx, tx, org) }); err != nil {
		return plan.Plan{}, err
	}
	err = e.Within(ctx, org.ID, func(ctx context.Context, v *Visit) error {
		if v.view.Load().revision.Digest != policyDigest {
			return errNewPolicy
		}
		v.applying = true
		// The stored repositories may be old, since no server need have been running.
		if err := v.edit(ctx, func(w *view) { w.org.Listed, w.org.ListFailure = false, "" }, e.rollouts(org.ID)...); err != nil {
			return err
		}
		return v.approve(ctx, consent)
	})
	if err != nil {
		return plan.Plan{}, fmt.Errorf("%s: %w", org.Login, err)
	}
	return e.Store.CurrentStatus(ctx, org.ID)
}
