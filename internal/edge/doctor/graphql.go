package doctor

import (
	"context"
	"fmt"
	"slices"

	"github.com/plumbline-app/plumbline/appconfig"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// checkGraphQL says which way repositories are read. One org stands for all, since they are on one server.
func (r *Report) checkGraphQL(ctx context.Context, setup Setup, orgs []store.Org, p *policy.Policy, settings appconfig.Config) {
	const subject = "graphql"
	outcome, dependent := "each repository is read by REST, which is slower", needingGraphQL(setup.Kinds, orgs, p)
	if len(dependent) > 0 {
		outcome = prose.List(dependent, 10) + " cannot be checked, and " + outcome
	}
	switch {
	case settings.GitHub.NoGraphQL && len(dependent) > 0:
		r.add(subject, Failed, "PLUMBLINE_GRAPHQL is off, so "+outcome+".", "Set PLUMBLINE_GRAPHQL=on, or switch that control off.")
		return
	case settings.GitHub.NoGraphQL:
		r.add(subject, OK, "PLUMBLINE_GRAPHQL is off, so "+outcome+".", "")
		return
	case len(orgs) == 0:
		r.skip("an installation", subject)
		return
	}
	err := setup.App.Installation(orgs[0].Installation).Query(ctx, "{ __typename }", nil, &struct{}{})
	if err == nil {
		r.add(subject, OK, "GitHub answers GraphQL queries, so repositories are read in batches.", "")
		return
	}
	const passIt = "If there is a proxy, let it pass POST requests to GitHub's GraphQL address. "
	result, fix := Warning, passIt+"To do without GraphQL, set PLUMBLINE_GRAPHQL=off."
	if len(dependent) > 0 {
		result, fix = Failed, passIt+"Otherwise, switch that control off."
	}
	r.add(subject, result, fmt.Sprintf("A query in %s failed, so %s: %v", orgs[0].Login, outcome, err), fix)
}

// needingGraphQL returns the ids of the controls that are unknown without it.
func needingGraphQL(kinds []control.Driver, orgs []store.Org, p *policy.Policy) (ids []string) {
	for _, kind := range kinds {
		if !kind.Describe().NeedsGraphQL {
			continue
		}
		for _, org := range orgs {
			for _, declared := range kind.Declared(p.For(org.Name)) {
				if declared.Mode != policy.Off && !slices.Contains(ids, declared.ID) {
					ids = append(ids, declared.ID)
				}
			}
		}
	}
	return ids
}
