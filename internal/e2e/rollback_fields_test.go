package e2e

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

// wantTakenBack checks each field that a rollback has written, in sorted order.
func wantTakenBack(w *world, want ...string) {
	w.t.Helper()
	var writes []store.Write
	w.Run("history", "--format=json", "--reason=rollback").Want(0).Decode(&writes)
	var got []string
	for _, write := range writes {
		for _, d := range write.Change.Diff {
			got = append(got, fmt.Sprintf("%s %s: %v to %v", write.Control, d.Path, d.Before, d.After))
		}
	}
	if slices.Sort(got); !slices.Equal(got, want) {
		w.t.Errorf("the rollback changed\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

// The edit's writes also set what both texts state, in a repository that is new and in an org that has drifted.
func TestRollbackNeverUndoesWhatTheEarlierTextStatesToo(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Enterprise).Install()
	acme.InheritProperty("tier", "gold")
	acme.InheritProperty("owner", "payments")
	const text = `
		version: 1
		mode: enforce
		orgs: [acme]
		organization: {default_repository_permission: none,
		  members_can_create_repositories: false EDIT[, has_organization_projects: false]}
		actions: {default_workflow_permissions: read EDIT[, can_approve_pull_request_reviews: false]}
		oidc: {include_claim_keys: [repo, context EDIT[, ref]]}
		code_security: [{name: base, repos: {include: [scanned]}, dependency_graph: enabled EDIT[, dependabot_alerts: enabled]}]
		properties: [{name: area, value_type: string, values_editable_by: org_actors EDIT[, description: Edited]}]
		teams: [{name: ops, privacy: secret EDIT[, description: Edited]}]
		environments: [{name: production, repos: {include: [late]}, branches: [main] EDIT[, wait_timer: 5]}]
		repositories:
		  - name: all
		    repos: {include: [late]}
		    settings: {web_commit_signoff_required: true EDIT[, has_wiki: false], security_and_analysis: {
		      advanced_security: {status: enabled},
		      secret_scanning: {status: enabled} EDIT[, secret_scanning_push_protection: {status: enabled}]}}
		    topics: [prod EDIT[, edited]]
		    properties: {tier: gold EDIT[, owner: payments]}`
	edits := regexp.MustCompile(` EDIT\[(.*?)\]`)
	w.Policy(edits.ReplaceAllString(text, "")).Converge()
	late := acme.AddRepo("late")
	acme.AddRepo("scanned")
	w.As("mallory").Put(late.Path()+"/environments/production", "{}")
	w.As("mallory").Put("/orgs/acme/properties/schema/area", `{"value_type": "string", "values_editable_by": "org_and_repo_actors"}`)
	w.As("mallory").Patch("/orgs/acme/teams/ops", `{"privacy": "closed"}`)
	w.As("mallory").Patch("/orgs/acme", `{"default_repository_permission": "admin", "members_can_create_repositories": true}`)
	w.As("mallory").Put("/orgs/acme/actions/permissions/workflow",
		`{"default_workflow_permissions": "write", "can_approve_pull_request_reviews": true}`)
	w.Policy(edits.ReplaceAllString(text, "$1")).Converge()

	w.Run("rollback", "--yes").Want(0)
	wantTakenBack(w,
		"actions can_approve_pull_request_reviews: false to true",
		"code_security/base dependabot_alerts: enabled to not_set",
		"environment/production wait_timer: 5 to 0",
		"oidc include_claim_keys: [repo context ref] to [repo context]",
		"organization has_organization_projects: false to true",
		"property/area description: Edited to ",
		"repository/all has_wiki: false to true",
		"repository/all properties.owner: payments to <nil>",
		"repository/all security_and_analysis.secret_scanning_push_protection.status: enabled to disabled",
		"repository/all topics: [edited] to <nil>",
		"team/ops description: Edited to <nil>",
	)
}

func TestRollbackRestoresAFieldThatDependsOnAStatedOne(t *testing.T) {
	w, acme := govWorld(t)
	acme.AddTeam("ops")
	repo := acme.AddRepo("api")
	repo.AddTeam("ops", "write")
	for _, stated := range []string{
		"branches: [main], reviewers: ['team:ops'], tags: ['v*'], prevent_self_review: true",
		"branches: [main], reviewers: ['team:ops']",
		"branches: [all], reviewers: []",
	} {
		w.Policy(govHead + "environments: [{name: production, " + stated + "}]").Converge()
	}
	w.Run("rollback", "--yes").Want(0)
	got := repo.Environment("production")
	if !got.PreventSelfReview || !slices.Equal(got.Patterns, []string{"branch:main", "tag:v*"}) {
		t.Errorf("the environment is %+v", got)
	}
}

func TestRollbackLeavesAStatedFieldWhenTheRepositoryLeavesTheSelection(t *testing.T) {
	w, acme := govWorld(t)
	const text = govHead + "repositories: [{name: all, repos: {topics: [prod]}, settings: {web_commit_signoff_required: true%s}}]"
	w.Policy(fmt.Sprintf(text, "")).Converge()
	late := acme.AddRepo("late", simulator.RepoSpec{Topics: []string{"prod"}, Settings: map[string]any{"has_wiki": false}})
	w.Policy(fmt.Sprintf(text, ", has_wiki: false")).Converge()
	w.Run("rollback", "--yes").Want(0)
	late.SetTopics()
	w.Run("apply", "--yes").Want(0)
	wantSettings(t, late, map[string]any{"web_commit_signoff_required": true})
}

func TestRollbackRestoresAFieldOnWhichTheEarlierEntriesDisagree(t *testing.T) {
	w, acme := govWorld(t)
	signed := map[string]any{"web_commit_signoff_required": true}
	acme.AddRepo("api", simulator.RepoSpec{Topics: []string{"a", "b"}, Settings: signed})
	const entry = "- {name: %[1]s, repos: {topics: [%[1]s]}, settings: {web_commit_signoff_required: %t}}\n"
	first := govHead + "repositories:\n" + fmt.Sprintf(entry, "a", false)
	w.Policy(first+fmt.Sprintf(entry, "b", true)).Run("apply", "--yes").Want(2, "disagrees")
	w.Policy(first).Converge()
	w.Run("rollback", "--yes").Want(2, "disagrees")
	wantTakenBack(w, "repository/a web_commit_signoff_required: false to true")
}

func TestRollbackLeavesAFieldThatAnotherEntryStates(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Enterprise).Install()
	const text = govHead + "repositories: [{name: %s, settings: {web_commit_signoff_required: true%s}}]"
	w.Policy(fmt.Sprintf(text, "before", "")).Converge()
	acme.AddRepo("late")
	w.Policy(fmt.Sprintf(text, "renamed", ", has_wiki: false")).Converge()
	w.Run("rollback", "--yes").Want(0)
	wantTakenBack(w, "repository/renamed has_wiki: false to true")
}

func TestRollbackDeletesNothingThatTheEarlierTextDeclaresToo(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.AddOrg("acme", simulator.Enterprise).Install().InheritProperty("tier", "gold")
	const text = `
		version: 1
		mode: enforce
		orgs: ["acme*"]
		code_security: [{name: base, dependency_graph: enabled%s}]
		oidc: {include_claim_keys: [repo, repo_property_tier%s]}`
	w.Policy(fmt.Sprintf(text, "", "")).Converge()
	late := w.AddOrg("acme-late", simulator.Enterprise).Install()
	late.InheritProperty("tier", "gold")
	w.Policy(fmt.Sprintf(text, ", dependabot_alerts: enabled", ", ref")).Converge()
	w.ResetRequests()
	w.Run("rollback", "--yes").Want(0)
	if deletions := w.Requests("DELETE /orgs/acme-late/*"); len(deletions) > 0 {
		t.Errorf("the rollback sent %v", deletions)
	}
}

// GitHub has one setting for an environment's branches and its tags.
func TestRollbackOfAnEnvironmentWhoseTextStatesOnlyTags(t *testing.T) {
	t.Parallel()
	const tags = "tags: ['v*']"
	for name, c := range map[string]struct {
		texts      []string
		opensFirst bool
		want       []string
	}{
		"its branches come back": {
			[]string{"branches: [main]", tags, "branches: all"}, false, []string{"branch:main", "tag:v*"},
		},
		"its tags stay": {[]string{tags, tags + ", wait_timer: 5"}, true, []string{"tag:v*"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t)
			repo := w.AddOrg("acme", simulator.Enterprise).Install().AddRepo("api")
			for i, stated := range c.texts {
				if c.opensFirst && i == len(c.texts)-1 {
					w.As("mallory").Put(repo.Path()+"/environments/production", `{"deployment_branch_policy": null}`)
				}
				w.Policy(govHead + "environments: [{name: production, " + stated + "}]").Converge()
			}
			w.Run("rollback", "--yes").Want(0)
			if got := repo.Environment("production").Patterns; !slices.Equal(got, c.want) {
				t.Errorf("the patterns are %q, want %q", got, c.want)
			}
			if c.opensFirst {
				wantTakenBack(w, "environment/production wait_timer: 5 to 0")
			}
		})
	}
}
