package web

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/reconcile/inventory"
	"github.com/plumbline-app/plumbline/internal/store"
)

// addGaps gives a viewer the reasons why orgs cannot be fully governed. Where the App is missing or suspended, GitHub
// cannot be asked who owns the org. So its name and the reason, and nothing else, go to those whose sign-in has listed
// it as theirs. Without `admins` they also go to the owners of the App's org, whose report issue has them too.
func (d *dashboard) addGaps(ctx context.Context, v *viewer, stored []store.Org, listed []int64) error {
	gaps, err := d.gaps(ctx, v, stored)
	if err != nil || len(gaps) == 0 {
		return err
	}
	byLogin := map[string]store.Org{}
	for _, org := range stored {
		byLogin[strings.ToLower(org.Login)] = org
	}
	hasAdmins := len(v.policy.Admins) > 0
	seesAll := v.Admin || !hasAdmins && d.ownsApp(ctx, v)
	// Anyone can register an org that matches a pattern, so its owners do not even get a count.
	getsCount := !hasAdmins && slices.ContainsFunc(v.orgs, func(o store.Org) bool { return v.policy.For(o.Name).NamedInFull })
	for _, gap := range gaps {
		org := byLogin[strings.ToLower(gap.Org)]
		switch {
		case seesAll || v.sees(gap.Org) || isUnreachable(org) && slices.Contains(listed, org.ID):
			v.gaps = append(v.gaps, gap)
		case getsCount && isUnreachable(org) && !isPattern(gap.Org):
			v.unreachableOthers++
		}
	}
	return nil
}

func (d *dashboard) gaps(ctx context.Context, v *viewer, stored []store.Org) ([]plan.Finding, error) {
	gaps, err := inventory.CoverageGaps.Get(ctx, d.Store.Queries, store.App)
	if err != nil {
		return nil, err
	}
	uninstalled, err := inventory.Uninstalled(ctx, d.Store.Queries, v.policy, stored)
	for _, gap := range uninstalled {
		if len(findingsOf(gaps, gap.Org)) == 0 {
			gaps = append(gaps, gap)
		}
	}
	return gaps, err
}

func (d *dashboard) ownsApp(ctx context.Context, v *viewer) bool {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	app, err := d.Installations.Identity(ctx)
	return err == nil && v.sees(app.Owner.Login)
}

// noteListed stores what a sign-in has listed as a person's. GitHub may leave out the orgs without a working
// installation, so they are kept from the sign-in before.
func (d *dashboard) noteListed(ctx context.Context, person int64, listed visitor) (visitor, error) {
	stored, err := d.Store.Orgs(ctx)
	if err != nil {
		return visitor{}, err
	}
	return d.editVisitor(ctx, person, func(v *visitor) {
		before := v.Owned
		v.Owned, v.Writes = slices.Clone(listed.Owned), listed.Writes
		for _, org := range stored {
			if isUnreachable(org) && slices.Contains(before, org.ID) && !slices.Contains(listed.Owned, org.ID) {
				v.Owned = append(v.Owned, org.ID)
			}
		}
	})
}

func isUnreachable(org store.Org) bool { return org.Installation == 0 || org.Suspended }

// isPattern tells an entry of `orgs` such as "acme-*" from a login. A gap can be about either.
func isPattern(name string) bool { return strings.ContainsAny(name, "*?") }

func (v *viewer) sees(login string) bool {
	return slices.ContainsFunc(v.orgs, func(o store.Org) bool { return strings.EqualFold(o.Login, login) })
}

// unreachable names the orgs of which the viewer sees nothing but a gap.
func (v *viewer) unreachable() (logins []string) {
	for _, gap := range v.gaps {
		if !v.sees(gap.Org) && !isPattern(gap.Org) && !slices.Contains(logins, gap.Org) {
			logins = append(logins, gap.Org)
		}
	}
	return logins
}

func findingsOf(findings []plan.Finding, login string) []plan.Finding {
	return slices.DeleteFunc(slices.Clone(findings), func(f plan.Finding) bool { return !strings.EqualFold(f.Org, login) })
}
