package demo

import (
	"context"
	"fmt"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

// A step does something on GitHub with [player.act], and waits for Plumbline's answer with [player.expect].
type step struct {
	title string
	play  func(context.Context, *player) error
}

func story() []step {
	return []step{
		{"The policy", showPolicy},
		{"Three organizations install the App", install},
		{"Someone disables a ruleset", disableRuleset},
		{"A new repository appears", createRepository},
		{"A contractor is made admin", promoteContractor},
		{"A change that GitHub announces to nobody", weakenSubject},
		{"A waiver, from request to expiry", waiveRuleset},
		{"A bad change halts at the canary, and is rolled back", haltAtCanary},
		{"Every write is in the journal", showJournal},
	}
}

const (
	ruleset    = "default-branch"
	contractor = "casey"
)

func subjectKeys() []string { return []string{"repo", "context", "job_workflow_ref"} }

func repoInLine(repo *simulator.Repo) bool {
	return slices.Contains(repo.ProtectedBy("main"), ruleset) && slices.Equal(repo.SubjectKeys(), subjectKeys())
}

func orgInLine(org *simulator.Org) bool {
	registries := org.Registries()
	return len(registries) == 1 && registries[0].Secret == npmToken &&
		!slices.ContainsFunc(org.Repos(), func(repo *simulator.Repo) bool { return !repoInLine(repo) })
}

func showPolicy(_ context.Context, p *player) error {
	p.printDim(policyText)
	return nil
}

func install(ctx context.Context, p *player) error {
	acme := p.sim.AddOrg("acme", simulator.Enterprise).AddOwner("olive")
	eu := p.sim.AddOrg("acme-eu", simulator.Team)
	labs := p.sim.AddOrg("acme-labs", simulator.Free)
	acme.AddRepo("payments").AddCollaborator(contractor, "write")
	acme.AddRepos("service", 39)
	eu.AddRepos("shop", 8)
	labs.AddRepos("experiment", 3, simulator.RepoSpec{Visibility: simulator.Public})

	waiting := []*simulator.Org{acme, eu, labs}
	p.act("acme, acme-eu and acme-labs click Install. None of them has any protection.", func() {
		for _, org := range waiting {
			org.Install()
		}
	})
	for len(waiting) > 0 {
		if err := p.await(ctx, "the rollout", func() bool { return slices.ContainsFunc(waiting, orgInLine) }); err != nil {
			return err
		}
		i := slices.IndexFunc(waiting, orgInLine)
		repos := prose.Count(len(waiting[i].Repos()), "repository")
		p.done(fmt.Sprintf("%s: ruleset, OIDC subjects and npm registry on %s", waiting[i].Login(), repos))
		waiting = slices.Delete(waiting, i, i+1)
	}
	p.printDim("The free plan has no organization rulesets, so in acme-labs each repository got its own.")
	return nil
}

func disableRuleset(ctx context.Context, p *player) error {
	acme := p.sim.Org("acme")
	p.act("mallory wants to push to main, and switches off acme's ruleset.", func() {
		p.sim.As("mallory").Put(acme.Ruleset(ruleset).Path, `{"enforcement": "disabled"}`)
	})
	return p.expect(ctx, "It is active again", func() bool { return acme.Ruleset(ruleset).Enforcement == "active" })
}

func createRepository(ctx context.Context, p *player) error {
	var repo *simulator.Repo
	p.act("Someone creates acme-labs/prototype.", func() {
		repo = p.sim.Org("acme-labs").AddRepo("prototype", simulator.RepoSpec{Visibility: simulator.Public})
	})
	return p.expect(ctx, "Its main branch needs reviews, and its OIDC subject names the workflow", func() bool {
		return repoInLine(repo)
	})
}

func promoteContractor(ctx context.Context, p *player) error {
	repo := p.sim.Org("acme").Repo("payments")
	p.act("mallory makes casey, who is from outside the company, an admin of acme/payments.", func() {
		p.sim.As("mallory").Put(repo.Path()+"/collaborators/"+contractor, `{"permission": "admin"}`)
	})
	lowered := func() bool { return repo.RoleOf(contractor) == "write" }
	if err := p.expect(ctx, "casey has write again, the most that an outside collaborator may have", lowered); err != nil {
		return err
	}
	p.printDim("`plumbline access --role admin` lists who has admin where, and through what.")
	return nil
}

func weakenSubject(ctx context.Context, p *player) error {
	eu := p.sim.Org("acme-eu")
	p.act("mallory cuts acme-eu's OIDC template down to [repo]. There is no webhook for that.", func() {
		p.sim.As("mallory").Put("/orgs/acme-eu/actions/oidc/customization/sub", `{"include_claim_keys": ["repo"]}`)
	})
	restored := func() bool { return slices.Equal(eu.OIDC().Keys, subjectKeys()) }
	if err := p.expect(ctx, "The next poll finds it, and puts it back", restored); err != nil {
		return err
	}
	p.printDim(fmt.Sprintf("The demo polls every %s. The default is once a minute.", poll))
	return nil
}

func showJournal(ctx context.Context, p *player) error {
	writes, err := p.db.Writes(ctx, store.Filter{})
	if err != nil {
		return err
	}
	others := 0
	for _, w := range slices.Backward(writes) {
		if w.Reason == store.ForRollout {
			others++
			continue
		}
		p.printWrite(w)
	}
	p.printDim(fmt.Sprintf("… and %s of the rollout. `plumbline history` lists them all.", prose.Count(others, "write")))
	return nil
}
