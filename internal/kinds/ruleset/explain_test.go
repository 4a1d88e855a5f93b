package ruleset

import (
	"encoding/json"
	"testing"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/policy"
)

func TestARulesetSaysWhyItCoversARepository(t *testing.T) {
	// Someone has set the tier to sandbox, and the policy is about to put production back.
	web := control.Repo{ID: 7, Name: "web", Visibility: "public", Properties: map[string][]string{"tier": {"sandbox"}}}
	web.Assigned = func(repo control.Repo) control.Repo {
		repo.Properties = map[string][]string{"tier": {"production"}}
		return repo
	}
	const byTier = `{"repos": {"properties": {"tier": ["production"]}}}`
	byProperty := func(list string) string { return `{"conditions": {"repository_property": ` + list + `}}` }
	for _, c := range []struct {
		spec    string
		level   policy.Level
		covered bool
		why     string
	}{
		{byTier, policy.LevelRepo, true, "tier is production"},
		{byTier, policy.LevelOrg, false, "tier is sandbox"},
		{`{"target": "push"}`, policy.LevelOrg, false, "it is public, and GitHub has no push rules for public repositories"},
		{`{"conditions": {"repository_id": {"repository_ids": [7]}}}`, policy.LevelOrg, true, "the ruleset's condition lists its id"},
		{`{"conditions": {"repository_name": {"include": ["api"]}}}`, "", false, "its name does not match the ruleset's condition"},
		{byProperty(`{"include": [{"name": "visibility", "source": "system", "property_values": ["public"]}]}`),
			"", true, "it is public"},
		{byProperty(`{"exclude": [{"name": "tier", "property_values": ["sandbox"]}]}`), policy.LevelOrg, false, "tier is sandbox"},
		{byProperty(`{"include": [{"name": "language", "source": "system", "property_values": ["Go"]}]}`), "", false, ""},
	} {
		var spec policy.Ruleset
		if err := json.Unmarshal([]byte(c.spec), &spec); err != nil {
			t.Fatal(err)
		}
		covered, why, err := kind{}.Explain(spec, memory{Level: c.level})(web)
		if covered != c.covered || why != c.why || (err != nil) != (c.why == "") {
			t.Errorf("%s at the level %q: got %t, %q (%v)", c.spec, c.level, covered, why, err)
		}
	}
}
