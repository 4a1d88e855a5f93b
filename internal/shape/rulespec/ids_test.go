package rulespec_test

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/shape/rulespec"
)

func TestNumberIDsTouchesOnlyKnownIDs(t *testing.T) {
	t.Parallel()
	const text = `{"name": "7", "conditions": {"repository_id": {"repository_ids": [ID, 8]}},
		"bypass_actors": [{"actor_id": ID}, {"actor_id": null}, {"actor_id": "9007199254740993"}], "rules": [
		{"type": "required_status_checks", "parameters": {"required_status_checks": [{"context": "7", "integration_id": ID}]}},
		{"type": "workflows", "parameters": {"workflows": [{"repository_id": ID, "sha": "7"}]}},
		{"type": "pull_request", "parameters": {"dismissal_restriction": {"allowed_actors": [{"id": ID}]},
			"required_reviewers": [{"reviewer": {"id": ID}}, {"reviewer": {"id": "T_kwDO"}}]}},
		{"type": "unheard_of", "parameters": {"id": "7"}}]}`
	with := func(id string) (ruleset map[string]any) {
		if err := json.Unmarshal([]byte(strings.ReplaceAll(text, "ID", id)), &ruleset); err != nil {
			t.Fatal(err)
		}
		return ruleset
	}
	got, want := with(`"7"`), with("7")
	rulespec.NumberIDs(got)
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %#v\nwant %#v", got, want)
	}
}
