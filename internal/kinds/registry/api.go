package registry

import (
	"context"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
)

func listPath(org control.Org) string { return github.Path("/orgs/%s/private-registries", org.Login) }

func itemPath(org control.Org, name string) string {
	return github.Path("/orgs/%s/private-registries/%s", org.Login, name)
}

func list(ctx context.Context, clients *control.Clients, org control.Org) ([]registry, error) {
	listed, err := github.ListIn[registry](ctx, clients.GitHub, listPath(org), "configurations")
	if clients.Lacks(err) {
		return nil, &control.Problem{Status: plan.Unsupported, Message: "GitHub offers this organization no private registries. " +
			"Upgrade the server, or switch registries off for it in overrides."}
	}
	return listed, err
}

func get(ctx context.Context, clients *control.Clients, org control.Org, name string) (registry, error) {
	return github.Get[registry](ctx, clients.GitHub, itemPath(org, name))
}

func remove(ctx context.Context, clients *control.Clients, org control.Org, name string) error {
	if err := clients.GitHub.Send(ctx, "DELETE", itemPath(org, name), nil); !github.IsNotFound(err) {
		return err
	}
	return nil
}
