package oidc_test

import (
	"encoding/json"
	"slices"
	"testing"

	"github.com/plumbline-app/plumbline/internal/control/controltest"
	"github.com/plumbline-app/plumbline/internal/kinds/oidc"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

func benchWithProperty(t *testing.T, level string) *controltest.Bench {
	org := controltest.Policy(t, "oidc: {include_claim_keys: [repo, repo_property_tier], level: "+level+"}")
	return controltest.New(t, oidc.Driver(), org)
}

func TestARegistrationCanBeUndone(t *testing.T) {
	t.Parallel()
	b := benchWithProperty(t, "repo")
	b.Org.InheritProperty("tier", "gold")
	b.ExpectChanges(b.RoundTrip(), `{"custom_property_name":"tier"}!`)
}

func TestTheTemplateWaitsForARefusedRegistration(t *testing.T) {
	t.Parallel()
	b := benchWithProperty(t, "org")
	changes := b.Compare().Changes
	if len(changes) != 2 || b.Apply(changes[0]) == nil || b.Apply(changes[1]) == nil || b.Org.OIDC().Keys != nil {
		t.Fatalf("after %s, the template is %v", controltest.Describe(changes), b.Org.OIDC())
	}
	b.Org.InheritProperty("tier", "gold")
	b.Converge()
	if !slices.Equal(b.Org.OIDCProperties(), []string{"tier"}) || len(b.Org.OIDC().Keys) != 2 {
		t.Errorf("registered %v, with the template %v", b.Org.OIDCProperties(), b.Org.OIDC())
	}
}

func TestOnlyWhatTheFirstReleaseLeftUnregisteredWaits(t *testing.T) {
	t.Parallel()
	b := benchWithProperty(t, "repo")
	b.Org.InheritProperty("tier", "gold")
	b.Input.Memory = json.RawMessage(`{}`) // all that it stored at this level
	for range 2 {
		if b.Compare().Changes[0].Hold == "" {
			t.Fatal("the registration does not wait")
		}
	}
	b.Converge()
	b.Sim.As("mallory").Delete("/orgs/acme/actions/oidc/customization/properties/repo/tier")
	if hold := b.Compare().Changes[0].Hold; hold != "" {
		t.Errorf("a repair waits: %s", hold)
	}
}

func TestAServerWithoutPropertyClaims(t *testing.T) {
	t.Parallel()
	b := benchWithProperty(t, "repo")
	b.Sim.Configure(func(o *simulator.Options) { o.Lacks = []string{"/customization/properties"} })
	b.ExpectChanges(b.Expect("unsupported: no OIDC claims for custom properties"), "")
}

func TestAClaimStaysHeldAfterA404(t *testing.T) {
	t.Parallel()
	for name, stored := range map[string]json.RawMessage{
		"from the first release": []byte(`{}`),
		"already held":           []byte(`{"registrations": {"held": ["tier"]}}`),
		"written without it":     nil,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := benchWithProperty(t, "org")
			b.Org.InheritProperty("tier", "gold")
			b.Input.Memory = stored
			b.Sim.Fail("GET /orgs/acme/actions/oidc/customization/properties/repo", 1, simulator.Failure{Status: 404})
			b.Make(b.Expect("unsupported: no OIDC claims for custom properties").Changes...)
			if changes := b.Compare().Changes; len(changes) != 1 || changes[0].Hold == "" {
				t.Errorf("want one held registration, got %+v", changes)
			}
		})
	}
}
