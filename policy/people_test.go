package policy_test

import (
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/policy"
)

const enforcingAcme = "version: 1\nmode: enforce\norgs: [acme]\n"

func TestPeopleReachTheirFields(t *testing.T) {
	t.Parallel()
	org := mustLoad(t, enforcingAcme+`
admins: ["team:acme/Security", "user:ann"]
members: {owners: olive, members: [007]}
teams: [{name: Ops, parent: eng, members: []}, {name: eng, parent: "", roles: [security_manager]}]
rulesets:
  - {name: r, conditions: {ref_name: {include: ["~ALL"]}}, rules: [], bypass_actors: [{team: release}], repos: {teams: [web]}}
`).For("acme")
	wantJSON(t, org.Members, `{"mode": "report", "owners": ["olive"], "members": ["007"], "others": "keep"}`)
	wantJSON(t, org.Teams, `[
		{"name": "ops", "mode": "enforce", "privacy": "closed", "parent": "eng", "members": [], "others": "keep"},
		{"name": "eng", "mode": "enforce", "privacy": "closed", "parent": "", "others": "keep", "roles": ["security_manager"]}]`)
	wantJSON(t, org.NamedTeams, `["eng", "release", "security", "web"]`)
}

func TestMistakesAboutPeopleAreRefused(t *testing.T) {
	t.Parallel()
	for keys, want := range map[string]string{
		"members: {owners: []}":                                                        "needs at least one entry",
		"members: {owners: [ann], members: [Ann]}":                                     "is under owners too",
		"members: {members: [ann@example.com]}":                                        "is not a login",
		"teams:":                                                                       "has no value",
		"teams: [{name: Site Reliability}]":                                            "is not a team's slug",
		"teams: [{name: a, maintainers: [ann], members: [ann]}]":                       "is under maintainers too",
		"teams: [{name: a, parent: b}, {name: b, parent: a}]":                          "would lie below itself",
		"teams: [{name: a, parent: b}, {name: b, privacy: secret}]":                    "cannot be secret",
		"teams: [{name: a}]\noverrides: [{orgs: acme, teams: [{name: a, parent: a}]}]": "would lie below itself",
	} {
		_, problems := policy.LoadFiles(map[string][]byte{"plumbline.yml": []byte(enforcingAcme + keys)}, "plumbline.yml")
		if err := problems.Err(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", keys, err, want)
		}
	}
}
