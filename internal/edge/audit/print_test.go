package audit

import "testing"

func TestObjectNamesWhatAnEntryIsAbout(t *testing.T) {
	for entry, want := range map[string]string{
		`{"action": "repository_ruleset.update", "ruleset_name": "main", "ruleset_rules": []}`: "ruleset main",
		`{"action": "team.add_member", "user": "dana", "team": "acme/ops"}`:                    "team acme/ops, user dana",
		`{"action": "hook.destroy", "hook_id": 12, "name": null}`:                              "webhook 12",
		`{"action": "protected_branch.create", "name": "release/*"}`:                           "release/*",
		`{"action": "repo.create", "team": {"id": 1}}`:                                         "",
	} {
		if got := (Result{JSON: []byte(entry)}).Object(); got != want {
			t.Errorf("%s is about %q, want %q", entry, got, want)
		}
	}
}
