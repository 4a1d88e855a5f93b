package doctor

import (
	"context"
	"fmt"

	"github.com/plumbline-app/plumbline/appconfig"
	"github.com/plumbline-app/plumbline/internal/store"
)

// checkGraphQL says which way repositories are read. One org stands for all, since they are on one server.
func (r *Report) checkGraphQL(ctx context.Context, setup Setup, orgs []store.Org, settings appconfig.Config) {
	const (
		subject = "graphql"
		byREST  = "each repository is read by REST, which is slower"
	)
	if settings.GitHub.NoGraphQL {
		r.add(subject, OK, "PLUMBLINE_GRAPHQL is off, so "+byREST+".", "")
		return
	}
	if len(orgs) == 0 {
		r.skip("an installation", subject)
		return
	}
	if err := setup.App.Installation(orgs[0].Installation).Query(ctx, "{ __typename }", nil, &struct{}{}); err != nil {
		r.add(subject, Warning, fmt.Sprintf("A query in %s failed, so %s: %v", orgs[0].Login, byREST, err),
			"If there is a proxy, let it pass POST requests to GitHub's GraphQL address. "+
				"To do without GraphQL, set PLUMBLINE_GRAPHQL=off.")
		return
	}
	r.add(subject, OK, "GitHub answers GraphQL queries, so repositories are read in batches.", "")
}
