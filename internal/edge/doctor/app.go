package doctor

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/appconfig"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/permissions"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/policy"
)

const reachGitHub = "Check PLUMBLINE_GITHUB_URL, HTTPS_PROXY and GitHub's status page, and try again."

// registration is the App as it is set up on GitHub.
type registration struct {
	Slug  string `json:"slug"`
	Owner struct {
		Login string `json:"login"`
		Type  string `json:"type"`
		// Slug is set instead if an enterprise owns the App.
		Slug string `json:"slug"`
	} `json:"owner"`
	Permissions permissions.Set `json:"permissions"`
	Events      []string        `json:"events"`
}

// page returns the address of the App's settings.
func (r *registration) page(host github.Host) string {
	if r.Owner.Slug != "" {
		return host.Web + github.Path("/enterprises/%s/settings/apps/%s", r.Owner.Slug, r.Slug)
	}
	switch r.Owner.Type {
	case "Organization":
		return host.Web + github.Path("/organizations/%s/settings/apps/%s", r.Owner.Login, r.Slug)
	case "User":
		return host.Web + github.Path("/settings/apps/%s", r.Slug)
	}
	return host.Web + github.Path("/apps/%s", r.Slug)
}

// checkKey returns nil unless GitHub accepts one of the keys.
func (r *Report) checkKey(ctx context.Context, setup Setup, settings appconfig.Config) *registration {
	const subject = "key"
	if setup.App == nil {
		r.add(subject, Failed, "There are no App credentials.",
			"Run `plumbline serve` and open the link that it prints, or set PLUMBLINE_APP_ID and PLUMBLINE_PRIVATE_KEY_FILE.")
		return nil
	}
	app, err := github.Get[registration](ctx, setup.App.Client(), "/app")
	switch {
	case github.IsUnauthorized(err) || github.IsNotFound(err):
		r.add(subject, Failed, "GitHub does not accept the key: "+err.Error(), fmt.Sprintf(
			"Check that PLUMBLINE_PRIVATE_KEY is a current key of the App with PLUMBLINE_APP_ID %d on %s, "+
				"and that this machine's clock is right.",
			settings.AppID, setup.App.Host().Web))
		return nil
	case err != nil:
		r.add(subject, Failed, "GitHub could not be asked: "+err.Error(), reachGitHub)
		return nil
	}
	r.add(subject, OK, fmt.Sprintf("%s accepts the key of the App %s.", setup.App.Host().Web, app.Slug), "")
	return &app
}

// checkGrants compares what the App asks for with what the policy needs.
func (r *Report) checkGrants(setup Setup, app *registration, p *policy.Policy, settings appconfig.Config) {
	needs := permissions.OfPolicy(setup.Kinds, p, inRepository(settings))
	page := app.page(setup.App.Host()) + "/permissions"
	if lacking := needs.Beyond(app.Permissions).List(); len(lacking) > 0 {
		r.add("permissions", Failed, "The App does not ask for "+strings.Join(lacking, ", ")+", which the policy needs.",
			"Add them at "+page+". An owner of each org must then accept them.")
	}
	enough := "The App asks for all that the policy needs."
	used := maps.Clone(needs)
	used.Add(permissions.RecentChecks())
	if slices.ContainsFunc(p.Variants(), func(org *policy.Org) bool { return org.Audit != nil }) {
		used.Add(permissions.Bypasses())
	}
	if surplus := app.Permissions.Beyond(used).List(); len(surplus) > 0 {
		enough += " This policy could do without " + strings.Join(surplus, ", ") + "."
	}
	r.passIfClean("permissions", enough)

	events := needs.Events(setup.Kinds, p)
	missing := slices.DeleteFunc(events, func(e control.Event) bool { return slices.Contains(app.Events, e.Name) })
	fix := "Tick them under \"Subscribe to events\" at " + page + "."
	if slices.ContainsFunc(missing, func(e control.Event) bool { return e.IfMissing == "" }) {
		r.add("events", Failed, "The App does not subscribe to "+strings.Join(permissions.Names(missing), ", ")+".", fix)
	} else {
		for _, event := range missing {
			r.add("events", Warning, "The App does not subscribe to "+event.Name+", so "+event.IfMissing+".", fix)
		}
	}
	r.passIfClean("events", "The App subscribes to all that the policy needs.")
}

func (r *Report) checkInstallations(ctx context.Context, setup Setup, p *policy.Policy, settings appconfig.Config) {
	const subject = "installations"
	orgs, gaps, err := setup.Installations.Targets(ctx, p, nil)
	if err != nil {
		r.add(subject, Failed, "They could not be listed: "+err.Error(), reachGitHub)
		return
	}
	managed := map[string]bool{}
	for _, org := range orgs {
		managed[org.Login] = true
		page := setup.App.Host().Web + github.Path("/organizations/%s/settings/installations/%d", org.Login, org.Installation)
		needs := permissions.OfOrg(setup.Kinds, p.For(org.Name))
		if strings.HasPrefix(strings.ToLower(settings.Policy), "github:"+org.Name+"/") {
			needs.Add(permissions.PolicyRepository())
		}
		if lacking := needs.Beyond(org.Permissions).List(); len(lacking) > 0 {
			r.add(subject, Failed, fmt.Sprintf("%s has not granted %s.", org.Login, strings.Join(lacking, ", ")),
				"Once the App asks for them, an owner accepts them at "+page+".")
		}
		if lacking := permissions.Bypasses().Beyond(org.Permissions).List(); len(lacking) > 0 && p.For(org.Name).Audit != nil {
			r.add(subject, Warning, fmt.Sprintf("%s has not granted %s, so pushes that bypass a ruleset are missing from the evidence.",
				org.Login, strings.Join(lacking, ", ")), "Add it to the App, and have an owner accept it at "+page+".")
		}
		r.checkOtherApps(ctx, setup, org, p.For(org.Name))
		if org.Selected {
			r.add(subject, Warning, org.Login+" lets the App see only some repositories, so the others are not governed.",
				"An owner chooses \"All repositories\" at "+page+".")
		}
	}
	for _, gap := range gaps {
		// A gap in a managed org is a missing permission, which was reported above.
		if fault, fix, _ := strings.Cut(gap.Message, ". "); !managed[gap.Org] {
			r.add(subject, Failed, gap.Org+": "+fault+".", fix)
		}
	}
	if len(orgs)+len(gaps) == 0 {
		r.add(subject, Failed, "The App is in no org that the policy's `orgs` matches.",
			"Install it from the App's page, or correct `orgs`.")
	}
	r.passIfClean(subject, fmt.Sprintf("The App has what it needs in %s.", prose.Count(len(orgs), "organization")))
	r.checkGraphQL(ctx, setup, orgs, p, settings)
}
