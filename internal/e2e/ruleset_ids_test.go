package e2e

import (
	"regexp"
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

func refusingIdleIDs() simulator.Options {
	return simulator.Options{Quirks: simulator.Quirks{RefusesIdleRepoIDs: true}}
}

func TestRulesetByIDMayCoverNoRepository(t *testing.T) {
	t.Parallel()
	w, acme, api, _ := rulesetWorld(t, simulator.Team, refusingIdleIDs())
	w.Policy(rulesetPolicy("repos: {topics: [new]}")).Converge()
	wantProtectedBy(t, api)

	only := acme.AddRepo("only", simulator.RepoSpec{Topics: []string{"new"}})
	w.Converge()
	wantProtectedBy(t, only, "main")

	answer := w.Run("waive", "ruleset/main", "--repo", "only", "--for", "1h", "--because", "hotfix").Want(0)
	wantProtectedBy(t, only)
	w.InLine()
	w.Run("unwaive", regexp.MustCompile(`W\d+`).FindString(answer.Stdout)).Want(0)
	wantProtectedBy(t, only, "main")
	wantProtectedBy(t, api)
}

func TestPushRulesetListsNoPublicRepository(t *testing.T) {
	t.Parallel()
	w, acme, api, web := rulesetWorld(t, simulator.Team, refusingIdleIDs())
	acme.AddRepo("site", simulator.RepoSpec{Topics: []string{"prod"}, Visibility: simulator.Public})
	w.Policy(noRulesetsPolicy +
		"rulesets: [{name: size, target: push, repos: {topics: [prod]}, rules: [{type: max_file_size, parameters: {max_file_size: " +
		"5}}]}]").Converge()

	w.As("alice").Patch(web.Path(), `{"visibility": "public"}`)
	w.Converge()
	listed := acme.Ruleset("size").Conditions["repository_id"].(map[string]any)["repository_ids"].([]any)
	if len(listed) != 1 || listed[0] != float64(api.ID) {
		t.Errorf("it lists %v, want only %d", listed, api.ID)
	}
}
