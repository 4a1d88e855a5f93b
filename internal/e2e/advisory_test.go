package e2e

import (
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

func TestAnAdvisorysForkIsPassedOver(t *testing.T) {
	t.Parallel()
	w, acme, api, _ := rulesetWorld(t, simulator.Team)
	fork, lookAlike := api.AddAdvisoryFork(), acme.AddRepo("mine-ghsa-aaaa-bbbb-cccc")
	w.Policy(rulesetPolicy("level: repo", "oidc: {include_claim_keys: [repo, actor]}",
		"repositories: [{name: tidy, settings: {has_wiki: false}}]")).Converge()
	wantProtectedBy(t, lookAlike, "main")
	if writes := w.Requests("P* " + fork.Path() + "*"); len(writes) > 0 {
		t.Errorf("the fork got %v", writes)
	}
	w.Run("import", "org", "acme", "--out", "imported").Want(0)
}
