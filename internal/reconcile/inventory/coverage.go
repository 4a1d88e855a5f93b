package inventory

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/permissions"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// coverageControl stands in for a control in findings about the App's installation.
const coverageControl = "installation"

// CoverageGaps is the App's note of the orgs that the policy names but that it cannot fully govern.
const CoverageGaps store.Note[[]plan.Finding] = "coverage"

// Uninstalled returns a finding for each org that a pattern of the policy matches, and that has uninstalled the App since
// it was managed. [CoverageGaps] has only those that the policy names in full, or that a server lists.
func Uninstalled(ctx context.Context, q store.Queries, p *policy.Policy, orgs []store.Org) (gaps []plan.Finding, err error) {
	for _, org := range orgs {
		if org.Installation != 0 || !p.Manages(org.Login) {
			continue
		}
		pin := OrgPin + strings.ToLower(org.Login)
		id, err := q.Pinned(ctx, pin)
		if err != nil {
			return nil, err
		}
		if id == org.ID {
			gaps = append(gaps, plan.Finding{
				Place: plan.Place{Org: org.Login, Control: coverageControl}, Status: plan.Unknown,
				Message: "The App has been uninstalled from this org. An owner can install it again from the App's page. " +
					"If the org has left for good, run `plumbline unpin " + pin + "`.",
			})
		}
	}
	return gaps, nil
}

func (in *Installations) noteCoverage(ctx context.Context, installed []store.Org) error {
	_, p, err := in.Revisions.Policy(ctx)
	if err != nil {
		return err
	}
	_, gaps, err := in.cover(ctx, p, installed)
	if err != nil {
		return err
	}
	known, err := CoverageGaps.Get(ctx, in.Store.Queries, store.App)
	if slices.Equal(known, gaps) || err != nil {
		return err
	}
	for _, gap := range gaps {
		if !slices.Contains(known, gap) {
			in.Log.Warn().Str("org", gap.Org).Msg(gap.Message)
		}
	}
	return in.Store.Update(ctx, func(tx *store.Tx) error { return CoverageGaps.Put(ctx, tx, store.App, gaps) })
}

// cover returns the installed orgs that a policy manages, with their names in it, and the gaps.
func (in *Installations) cover(ctx context.Context, p *policy.Policy, installed []store.Org) (
	managed []store.Org, gaps []plan.Finding, err error,
) {
	gap := func(login, link, message string) {
		place := plan.Place{Org: login, Control: coverageControl}
		gaps = append(gaps, plan.Finding{Place: place, Status: plan.Unknown, Message: message, Link: link})
	}
	seen := map[string]bool{}
	for _, org := range installed {
		if org.Name, err = NameIn(ctx, in.Store.Queries, p, org); err != nil {
			return nil, nil, err
		}
		seen[org.Name], seen[strings.ToLower(org.Login)] = true, true
		switch {
		case org.Name == "" && p.Manages(org.Login):
			gap(org.Login, "", "Another org had this name first, so this one gets nothing. "+
				"If it is yours, run `plumbline unpin org:"+org.Login+"`.")
		case org.Name == "":
		case org.Suspended:
			gap(org.Login, in.installationPage(org), "The App is suspended in this org. "+
				"An owner can unsuspend it under the org's settings, in GitHub Apps.")
		default:
			managed = append(managed, org)
			if lacking := in.Lacking(p.For(org.Name), org.Permissions); len(lacking) > 0 && in.App != nil {
				gap(org.Login, in.installationPage(org), fmt.Sprintf("The policy needs permissions that this installation lacks: %s. "+
					"Add them to the App, and have an owner of the org accept them.", strings.Join(lacking, ", ")))
			}
		}
	}
	listed, err := in.serverOrgs(ctx, p, managed)
	if err != nil {
		in.Log.Warn().Err(err).Msg("cannot list the server's orgs")
		pattern := slices.IndexFunc(p.Orgs, func(name string) bool { return !slices.Contains(p.NamedOrgs(), name) })
		gap(p.Orgs[pattern], "", "The server's orgs could not be listed, so some that match may lack the App. "+
			"If this lasts, see the log for the cause.")
	}
	for _, login := range append(p.NamedOrgs(), listed...) {
		name := strings.ToLower(login)
		if !seen[name] && p.Manages(name) && in.App != nil {
			seen[name] = true
			gap(login, "", "The App is not installed in this org. An owner can install it from the App's page.")
		}
	}
	return managed, gaps, nil
}

func (in *Installations) installationPage(org store.Org) string {
	return control.Org{Login: org.Login, Web: in.Client(org).Host().Web}.SettingsPage("installations/%d", org.Installation)
}

// serverOrgs lists the orgs of a GitHub Enterprise Server, if the policy has a pattern that could match more of them.
func (in *Installations) serverOrgs(ctx context.Context, p *policy.Policy, managed []store.Org) (logins []string, err error) {
	if in.App == nil || !in.App.Host().Server || len(managed) == 0 || len(p.NamedOrgs()) == len(p.Orgs) {
		return nil, nil
	}
	accounts, err := github.List[account](ctx, in.Client(managed[0]), "/organizations")
	for _, a := range accounts {
		logins = append(logins, a.Login)
	}
	return logins, err
}

type account struct {
	ID    int64  `json:"id"`
	Login string `json:"login"`
}

// Lacking lists the permissions that an org's controls need beyond those granted, as "name: level".
func (in *Installations) Lacking(org *policy.Org, granted map[string]string) []string {
	return permissions.OfControls(in.Kinds.All, org).Beyond(granted).List()
}
