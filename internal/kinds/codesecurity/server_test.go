package codesecurity

import (
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

func TestCreationOnAServerThatLacksFields(t *testing.T) {
	const generic = ", secret_scanning_generic_secrets: enabled"
	lacksGeneric := []string{"unsupported: secret_scanning_generic_secrets"}
	for name, c := range map[string]struct {
		version, more  string
		empty, unnamed bool
		requests       int
		findings       []string
		// autosubmit is what the new configuration has for a feature that the policy does not state.
		autosubmit any
	}{
		"3.17":                         {version: "3.17.0", requests: 1},
		"3.19":                         {version: "3.19.4", requests: 1},
		"a newer one":                  {version: "3.20.0", requests: 1, autosubmit: notSet},
		"the policy states one":        {version: "3.19.4", more: generic, requests: 1, findings: lacksGeneric},
		"no configuration to go by":    {version: "3.19.4", more: generic, empty: true, requests: 2, findings: lacksGeneric},
		"none, and no field is named":  {version: "3.19.4", empty: true, unnamed: true, requests: 2},
		"none, and the server has all": {version: "3.20.0", empty: true, requests: 1, autosubmit: notSet},
	} {
		t.Run(name, func(t *testing.T) {
			b := bench(t, "{name: base, secret_protection: enabled, secret_scanning: enabled"+c.more+"}")
			b.Sim.Configure(func(o *simulator.Options) { o.Version, o.Quirks.UnknownFieldsUnnamed = c.version, c.unnamed })
			if c.empty {
				b.Org.RemoveRecommendedConfiguration()
			}
			b.Make(b.Compare().Changes...)
			if writes := b.Sim.Writes(); len(writes) != c.requests {
				t.Errorf("want %d requests, got %v", c.requests, writes)
			}
			b.ExpectChanges(b.Expect(c.findings...), "")
			made := b.Sim.Get(base + "/" + b.Input.Resource).Object()
			if made["dependabot_alerts"] != notSet || made["dependency_graph_autosubmit_action"] != c.autosubmit {
				t.Errorf("the configuration is %v", made)
			}
		})
	}
}

func TestARollbackLeavesWhatThePolicyStatesOnAServerWithoutConfigurations(t *testing.T) {
	b := bench(t, "{name: base, secret_scanning: enabled, advanced_security: enabled, default_for_new_repos: all}")
	b.Sim.Configure(func(o *simulator.Options) { o.Lacks = []string{"/code-security"} })
	changes := b.Converge().Changes
	if len(changes) != 3 {
		t.Fatalf("want two switches and the defaults, got %v", changes)
	}
	for _, change := range changes {
		if rest := Driver().Unstated(b.Input, change.Inverse()); len(rest.Diff) > 0 {
			t.Errorf("a rollback would undo %v", rest.Diff)
		}
	}
}
