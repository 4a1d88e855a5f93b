package simulator_test

import (
	"encoding/json"
	"fmt"
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

// ofWeb checks the fields of acme/web.
func (c caller) ofWeb(fields, want string) {
	c.t.Helper()
	c.query(`{ repository(owner: "acme", name: "web") { ` + fields + ` } }`).data(`{"repository":{` + want + `}}`)
}

// Each setting changes alone, so that a field which reads another's value fails.
func TestGraphQLAndRESTAgreeOnSettings(t *testing.T) {
	t.Parallel()
	app, org := installed(t, simulator.Enterprise)
	org.SetSetting("members_can_fork_private_repositories", true)
	// GitHub takes a commit's title and its message only in certain pairs.
	partners := map[string]string{
		"merge_commit_title":          `,"merge_commit_message":"PR_BODY"`,
		"merge_commit_message":        `,"merge_commit_title":"PR_TITLE"`,
		"squash_merge_commit_message": `,"squash_merge_commit_title":"PR_TITLE"`,
	}
	for _, test := range []struct{ field, setting, value string }{
		{"description", "description", `"Shop"`},
		{"homepageUrl", "homepage", `"https://example.com"`},
		{"hasIssuesEnabled", "has_issues", "false"},
		{"hasWikiEnabled", "has_wiki", "false"},
		{"hasProjectsEnabled", "has_projects", "false"},
		{"hasDiscussionsEnabled", "has_discussions", "true"},
		{"hasPullRequestsEnabled", "has_pull_requests", "false"},
		{"isTemplate", "is_template", "true"},
		{"isArchived", "archived", "true"},
		{"forkingAllowed", "allow_forking", "true"},
		{"webCommitSignoffRequired", "web_commit_signoff_required", "true"},
		{"mergeCommitAllowed", "allow_merge_commit", "false"},
		{"squashMergeAllowed", "allow_squash_merge", "false"},
		{"rebaseMergeAllowed", "allow_rebase_merge", "false"},
		{"autoMergeAllowed", "allow_auto_merge", "true"},
		{"allowUpdateBranch", "allow_update_branch", "true"},
		{"deleteBranchOnMerge", "delete_branch_on_merge", "true"},
		{"mergeCommitTitle", "merge_commit_title", `"PR_TITLE"`},
		{"mergeCommitMessage", "merge_commit_message", `"BLANK"`},
		{"squashMergeCommitTitle", "squash_merge_commit_title", `"PR_TITLE"`},
		{"squashMergeCommitMessage", "squash_merge_commit_message", `"BLANK"`},
	} {
		t.Run(test.field, func(t *testing.T) {
			web := org.AddRepo("web")
			defer web.Delete()
			before, _ := json.Marshal(app.in(t).get(web.Path()).Object()[test.setting])
			equal(t, "whether the value is a change", string(before) != test.value, true)
			app.in(t).ofWeb("it: "+test.field, `"it":`+string(before))
			app.sim.As(simulator.Owner).Patch(web.Path(), fmt.Sprintf(`{%q:%s%s}`, test.setting, test.value, partners[test.setting]))
			app.in(t).ofWeb("it: "+test.field, `"it":`+test.value)
		})
	}
}

func TestGraphQLShowsWhatRESTWroteToARepository(t *testing.T) {
	t.Parallel()
	app, org := installed(t, simulator.Team)
	app.do("PUT /orgs/acme/properties/schema/tier", `{"value_type":"string"}`).want(200)
	web := org.AddRepo("web", simulator.RepoSpec{DefaultBranch: "trunk", Properties: map[string]any{"tier": "gold"}})
	app.do("POST /repos/acme/web/labels", `{"name":"bug","color":"ff0000"}`).want(201)
	app.do("PUT /repos/acme/web/vulnerability-alerts", "").want(204)
	key := web.AddDeployKey(simulator.DeployKey{Title: "ci", ReadOnly: true})
	for fields, want := range map[string]string{
		`databaseId`:                    fmt.Sprint(web.ID),
		`defaultBranchRef { name }`:     `{"name":"trunk"}`,
		`hasVulnerabilityAlertsEnabled`: `true`,

		`labels(first: 5) { nodes { name color description } }`: `{"nodes":[{"name":"bug","color":"ff0000","description":null}]}`,

		`deployKeys(first: 5) { nodes { title key readOnly enabled } }`: `{"nodes":[{"title":"ci","key":"` + key.Key +
			`","readOnly":true,"enabled":true}]}`,
		`repositoryCustomPropertyValues(first: 5) { nodes { propertyName value } }`: `{"nodes":[` +
			`{"propertyName":"tier","value":"gold"}]}`,
	} {
		app.ofWeb("it: "+fields, `"it":`+want)
	}

	other := app.sim.AddOrg("other", simulator.Team).Install()
	web.Fork(other)
	app.with(other.InstallationToken()).query(`{ repository(owner: "other", name: "web") { isFork } }`).
		data(`{"repository":{"isFork":true}}`)

	app.sim.Configure(func(o *simulator.Options) { o.Quirks.EmptyReposLackBranchRef = true })
	app.ofWeb(`defaultBranchRef { name }`, `"defaultBranchRef":null`)
}
