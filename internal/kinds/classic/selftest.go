package classic

import (
	"cmp"
	"context"

	"github.com/plumbline-app/plumbline/internal/control/scratch"
	"github.com/plumbline-app/plumbline/internal/github"
)

func scratchRule() scratch.Thing {
	return scratch.Thing{Noun: "a classic rule that restricts nothing", Search: findInScratch}
}

func (kind) Selftest() []scratch.Check {
	return scratch.Stray(`classic_protection: {mode: manual, repos: {include: ["$REPO"]}}`, scratchRule(), addToScratch)
}

func scratchReader(o scratch.Org) reader { return reader{o.GitHub, o.Login, o.Repo, o.RepoID} }

func findInScratch(ctx context.Context, o scratch.Org) ([]scratch.Found, error) {
	repo, err := scratchReader(o).repository(ctx)
	own, exists := repo.rule(scratch.Name)
	if !exists {
		return nil, err
	}
	remove := func(ctx context.Context, o scratch.Org) error {
		return o.GitHub.Mutate(ctx, github.DeleteBranchProtectionRule, object{"branchProtectionRuleId": own.ID})
	}
	return []scratch.Found{{Name: own.Pattern, Address: own.ID, Delete: remove}}, nil
}

func addToScratch(ctx context.Context, o scratch.Org) error {
	repo, err := scratchReader(o).repository(ctx)
	if err != nil {
		return err
	}
	if len(repo.rules) > 0 {
		return scratch.Skip("The repository has classic rules of its own, which the control might delete.")
	}
	environment, err := scratchReader(o).environmentForProtectedBranches(ctx)
	if github.IsNotFound(err) {
		return scratch.Skip("The plan lacks environments in this repository, and so also classic rules.")
	}
	if environment != "" || err != nil {
		return cmp.Or(err, scratch.Skip("An environment takes deployments from protected branches, which a rule would change."))
	}
	return o.GitHub.Mutate(ctx, github.CreateBranchProtectionRule, object{
		"repositoryId": repo.nodeID, "pattern": scratch.Name, "allowsDeletions": true, "allowsForcePushes": true,
	})
}
