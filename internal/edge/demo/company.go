package demo

import (
	"context"
	_ "embed"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

//go:embed company.yml
var companyText string

// growCompany gives the dashboard something to show: more orgs and controls, drift that is only reported, a hold, a
// waiver and repairs.
func (p *player) growCompany(ctx context.Context) error {
	newcomers := []string{"acme-bank", "acme-cloud", "acme-data", "acme-games", "acme-health", "acme-mobile", "acme-retail"}
	for _, login := range newcomers {
		org := p.sim.AddOrg(login, simulator.Enterprise)
		org.AddRepos("app", 3, simulator.RepoSpec{Description: "One of " + login + "'s applications."})
	}
	for _, login := range append([]string{"acme", "acme-eu", "acme-labs"}, newcomers...) {
		p.sim.Org(login).SetSetting("members_can_create_public_repositories", login == "acme-labs")
		if login != "acme-labs" && login != "acme-games" {
			p.sim.As("olive").Put("/orgs/"+login+"/actions/permissions/workflow", `{"default_workflow_permissions": "read"}`)
		}
	}
	p.sim.Org("acme-games").AddRepos("app-prototype", 4)
	p.sim.Org("acme-eu").AddOwner("erin")
	// Keys of a repository's own are never replaced without an admin's word.
	ledger := p.sim.Org("acme-bank").AddRepo("ledger")
	p.sim.As("olive").Put(ledger.Path()+"/actions/oidc/customization/sub",
		`{"use_default": false, "include_claim_keys": ["repo", "environment"]}`)

	grown := strings.Replace(policyText, "acme-labs]", "acme-labs, "+strings.Join(newcomers, ", ")+"]", 1) + companyText
	if err := p.writePolicy(grown); err != nil {
		return err
	}
	for _, login := range newcomers {
		p.sim.Org(login).Install()
	}
	if err := p.waiveForADay(ctx); err != nil {
		return err
	}
	// So many orgs, polled so often, never leave the server idle.
	if err := p.await(ctx, "the rollout to the new orgs", func() bool {
		return !slices.ContainsFunc(newcomers, func(login string) bool {
			org := p.sim.Org(login)
			lags := func(repo *simulator.Repo) bool { return repo != ledger && !repoInLine(repo) }
			return len(org.Registries()) == 0 || slices.ContainsFunc(org.Repos(), lags)
		})
	}); err != nil {
		return err
	}
	return p.tamper(ctx, map[string]string{
		"acme-cloud": "mallory", "acme-data": "importer[bot]", "acme-health": "dana", "acme-retail": "mallory",
	})
}

// tamper has someone weaken the ruleset of each org, and waits for the repairs.
func (p *player) tamper(ctx context.Context, actors map[string]string) error {
	for login, actor := range actors {
		org := p.sim.Org(login)
		p.sim.As(actor).Put(org.Ruleset(ruleset).Path, `{"rules": [{"type": "deletion"}]}`)
		if err := p.await(ctx, "a repair in "+login, func() bool { return len(org.Ruleset(ruleset).Rules) > 1 }); err != nil {
			return err
		}
	}
	return nil
}

func (p *player) waiveForADay(ctx context.Context) error {
	acme := p.sim.Org("acme")
	repo := acme.Repo("payments")
	issue := repo.OpenIssue("dana", "Cloud move", "/plumbline waive oidc for 1d because the old cloud role is still in use")
	if err := p.await(ctx, "the answer to a waiver", func() bool { return len(repo.Issue(issue).Comments) > 0 }); err != nil {
		return err
	}
	repo.Comment(issue, "olive", "/plumbline approve W2")
	if err := p.await(ctx, "a waiver to start", func() bool {
		open, _ := p.db.OpenExceptions(ctx, acme.ID)
		return slices.ContainsFunc(open, func(e store.Exception) bool { return !e.Start.IsZero() })
	}); err != nil {
		return err
	}
	p.sim.As("dana").Put(repo.Path()+"/actions/oidc/customization/sub", `{"use_default": true}`)
	// GitHub announces that to nobody, but an edit has the repository read again.
	repo.SetTopics("cloud-move")
	return nil
}
