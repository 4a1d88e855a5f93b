package github

import (
	"errors"
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/simulator/simtest"
)

func TestAgainstTheSimulator(t *testing.T) {
	t.Parallel()
	sim := simtest.Start(t, simulator.Options{Limits: simulator.GitHubLimits()})
	org := sim.AddOrg("acme", simulator.Free).Install()
	repos := org.AddRepos("svc", 250)
	app := must(NewApp(sim.AppID, sim.PrivateKeyPEM(), Options{Host: must(ParseURL(sim.URL))}))
	ctx, client := t.Context(), app.Installation(org.InstallationID())

	list := func() (remaining int) {
		items, err := ListIn[thing](ctx, client, "/installation/repositories", "repositories")
		if len(items) != len(repos) {
			t.Errorf("listed %d repositories, %v", len(items), err)
		}
		return client.Budget().Remaining
	}
	if first, second := list(), list(); first == 0 || second != first {
		t.Errorf("an unchanged list took the budget from %d to %d", first, second)
	}

	sim.RevokeTokens()
	template := repos[0].Path() + "/actions/oidc/customization/sub"
	repos[0].Rename("renamed")
	succeeds(t, client.Send(ctx, "PUT", template, map[string]any{"use_default": false, "include_claim_keys": []string{"repo"}}))
	if keys := repos[0].SubjectKeys(); len(keys) != 1 {
		t.Errorf("a write under the old name left the keys %q", keys)
	}

	org.SetRemaining(10)
	list()
	err := client.Send(WithPriority(ctx, Background), "GET", "/orgs/acme", nil)
	if limit, ok := errors.AsType[*RateLimitError](err); !ok || !limit.SweepOnly {
		t.Errorf("a sweep on a low budget gave %v", err)
	}

	for _, step := range []struct {
		change func()
		kind   string
	}{{org.Unsuspend, "unsupported"}, {org.Suspend, "suspended"}, {org.Uninstall, "uninstalled"}} {
		step.change()
		if _, err := List[thing](ctx, client, "/orgs/acme/rulesets"); kindsOf(err) != step.kind {
			t.Errorf("%v is %q, want %q", err, kindsOf(err), step.kind)
		}
	}
}
