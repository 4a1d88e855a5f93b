package safesettings

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/policy"
)

func TestASuborgOfTeamsNeverGivesARepositoryTwoValues(t *testing.T) {
	t.Parallel()
	c := files{
		"settings.yml": "repository: {has_wiki: false, has_issues: true}\nteams: [{name: ops, permission: pull}]",
		"suborgs/web.yml": "suborgteams: [Web]\nrepository:\n  has_wiki: true\n  has_issues: true\n  has_projects: false\n" +
			"teams: [{name: ops, permission: push}]",
	}.convert(t)
	for team, want := range map[string]string{
		"web":   "has_issues=true has_projects=false has_wiki=false ops=read ops=write",
		"other": "has_issues=true has_wiki=false ops=read",
	} {
		var got []string
		repo := policy.Repo{Name: "site", Teams: []string{team}}
		for _, entry := range c.Repositories {
			for key, setting := range entry.Settings {
				if entry.Repos.Matches(repo) {
					got = append(got, fmt.Sprint(key, "=", setting))
				}
			}
		}
		for _, entry := range c.Access {
			if entry.Repos.Matches(repo) {
				got = append(got, "ops="+entry.Teams["ops"])
			}
		}
		slices.Sort(got)
		if strings.Join(got, " ") != want {
			t.Errorf("a repository of %s gets %q, want %s, from:\n%s", team, got, want, c.text)
		}
	}
	c.wantNotes("web.yml:3: suborgteams: a policy cannot leave out repositories by team, so this cannot", "the higher role wins")
}

func TestWhatAListLosesIsNoted(t *testing.T) {
	t.Parallel()
	refs := func(keys string) string { return "environments: [{name: a, deployment_branch_policy: {" + keys + "}}]" }
	for settings, want := range map[string]string{
		"teams: []":                            "`others: {teams: none}`",
		"collaborators: []":                    "`others: {members: none, outside: none}`",
		"autolinks: []":                        "`others: delete` to the entries of autolinks",
		"environments: []":                     "`unmanaged: {environments: delete}`",
		"variables: []":                        "`unmanaged: {variables: delete}`",
		"custom_properties: []":                "safe-settings removes those that it does not list",
		"repository: {topics: [go, 'a b']}":    `"a b" is not a topic`,
		"teams: [{name: a, permision: push}]":  "it has no permission",
		"teams: [{name: a, permission: psuh}]": "taken for a custom role",
		"teams: [a]":                           "a map with a name",

		"teams: [{name: a, permission: pull, include: [x]}, {name: a, permission: admin}]": "listed twice",
		"custom_properties: [{name: a, values: b}]":                                        "it has no value",
		"environments: [{name: a, reviewers: [{type: Team, id: 1}]}]":                      "made without any",
		"environments: [{name: a, deployment_protection_rules: [{app_id: 1}]}]":            "deployment_protection_rules",
		"environments: [{name: a, wait_timer: soon}]":                                      "the whole environment is left out",

		refs("custom_branch_policies: true"):  "or a list of patterns",
		refs("custom_branch_policies: [all]"): "cannot say this pattern",
	} {
		files{"settings.yml": settings}.convert(t).wantNotes(want)
	}
}

func TestAPropertyThatSelectsItsOwnSuborgIsLeftOutAlone(t *testing.T) {
	t.Parallel()
	c := files{
		"settings.yml":     "",
		"suborgs/gold.yml": "suborgproperties: [{tier: gold}]\ncustom_properties: [{name: tier, value: gold}, {name: zone, value: eu}]",
	}.convert(t)
	if len(c.Repositories) != 1 || !slices.Equal(c.Repositories[0].Properties["zone"], []string{"eu"}) {
		t.Errorf("got:\n%s", c.text)
	}
	c.wantNotes(`the whole entry "tier"`)
}
