package e2e

import (
	"slices"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

const oidcPropertiesPath = "/orgs/acme/actions/oidc/customization/properties/repo"

// oidcPropertyWorld has a policy whose subjects hold the property tier, and a repository with that property.
func oidcPropertyWorld(t *testing.T, level string) (*world, *simulator.Org, *simulator.Repo) {
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Team).Install()
	acme.InheritProperty("tier", "gold")
	web := acme.AddRepo("web")
	w.As("ann").Patch(web.Path()+"/properties/values", `{"properties": [{"property_name": "tier", "value": "gold"}]}`)
	oidcPolicy(w, "include_claim_keys: [repo, context, repo_property_tier], level: "+level)
	return w, acme, web
}

func TestAPropertyClaimIsRegisteredBeforeItIsUsed(t *testing.T) {
	t.Parallel()
	for _, level := range []string{"org", "repo"} {
		t.Run(level, func(t *testing.T) {
			t.Parallel()
			w, acme, web := oidcPropertyWorld(t, level)
			w.Run("plan").Want(2, "repo:acme/web:ref:refs/heads/<BRANCH>:repo_property_tier:gold")
			w.Converge()
			if writes := w.Writes(); writes[0].Path != oidcPropertiesPath || !slices.Equal(acme.OIDCProperties(), []string{"tier"}) {
				t.Errorf("the writes %v registered %v", writes, acme.OIDCProperties())
			}
			oidcWantKeys(t, "repo context repo_property_tier", web)
		})
	}
}

func TestAnUpgradeAloneRegistersNoClaim(t *testing.T) {
	t.Parallel()
	w, acme, web := oidcPropertyWorld(t, "org")
	w.Converge()
	w.As("ann").Delete(oidcPropertiesPath + "/tier")
	forgetInOrg(w, acme, "oidc", "registrations")

	s := w.Set("POLL", "200ms").Set("SWEEP", "1s").Serve()
	w.AwaitStatus(acme, plan.Held)
	w.As("mallory").Put(oidcOrgPath, `{"include_claim_keys": ["repo"]}`)
	w.As("mallory").Put(web.Path()+oidcPath, `{"use_default": true}`)
	oidcAwaitKeys(w, "repo context repo_property_tier", web)
	s.Stop()
	if registered := acme.OIDCProperties(); len(registered) > 0 {
		t.Errorf("the upgrade registered %v", registered)
	}
	w.Run("plan").Want(2, "repo_property_tier:(not registered)", "repo_property_tier:gold")
	w.Converge()
	if len(acme.OIDCProperties()) != 1 {
		t.Error("apply registered nothing")
	}
}
