package inventory

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// Targets asks GitHub for the orgs that a policy manages, or those of them with the given logins.
// It also returns findings for those that cannot be governed.
func (in *Installations) Targets(ctx context.Context, p *policy.Policy, logins []string) (
	orgs []store.Org, gaps []plan.Finding, err error,
) {
	var unreadable []plan.Finding
	if in.App == nil {
		orgs, unreadable, err = in.visible(ctx, p, logins)
	} else {
		if _, err := in.Identity(ctx); err != nil {
			return nil, nil, err
		}
		orgs, err = in.installed(ctx)
	}
	if err == nil {
		orgs, gaps, err = in.cover(ctx, p, orgs)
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
		isNamed := func(o store.Org) bool { return strings.EqualFold(o.Login, login) || strings.EqualFold(o.Name, login) }
		found := slices.ContainsFunc(orgs, isNamed) ||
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
func (in *Installations) visible(ctx context.Context, p *policy.Policy, logins []string) (
	orgs []store.Org, unreadable []plan.Finding, err error,
) {
	if len(logins) == 0 {
		logins = p.NamedOrgs()
		if len(logins) < len(p.Orgs) {
			own, err := github.List[account](ctx, in.Token, "/user/orgs")
			if err != nil {
				return nil, nil, fmt.Errorf("list the orgs of the token in GH_TOKEN or GITHUB_TOKEN; "+
					"check the token, or name them with --org: %w", err)
			}
			for _, org := range own {
				logins = append(logins, org.Login)
			}
		}
	}
	for _, login := range logins {
		found, err := github.Get[account](ctx, in.Token, github.Path("/orgs/%s", login))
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

// Reachable returns the orgs with the given logins, or else all that the App is installed in, or that the token's owner
// belongs to. It needs neither a policy nor a store.
func (in *Installations) Reachable(ctx context.Context, logins []string) (orgs []store.Org, err error) {
	if in.App == nil {
		orgs, _, err = in.visible(ctx, &policy.Policy{Orgs: []string{"*"}}, logins)
	} else {
		orgs, err = in.installed(ctx)
	}
	if err != nil {
		return nil, err
	}
	asked := map[int64]bool{}
	for _, login := range logins {
		i := slices.IndexFunc(orgs, func(o store.Org) bool { return strings.EqualFold(o.Login, login) })
		if i < 0 {
			return nil, fmt.Errorf("%s cannot be read: check its name, and that the App is installed there or the token covers it", login)
		}
		asked[orgs[i].ID] = true
	}
	orgs = slices.DeleteFunc(orgs, func(o store.Org) bool { return len(logins) > 0 && !asked[o.ID] })
	if len(orgs) == 0 {
		return nil, errors.New("these credentials reach no organization")
	}
	slices.SortFunc(orgs, func(a, b store.Org) int { return strings.Compare(strings.ToLower(a.Login), strings.ToLower(b.Login)) })
	return orgs, nil
}
