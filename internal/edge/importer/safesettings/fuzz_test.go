package safesettings

import (
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/policy"
)

func FuzzImport(f *testing.F) {
	const protection = `branches:
  - name: default
    protection:
      required_pull_request_reviews: {required_approving_review_count: 2, bypass_pull_request_allowances: {teams: [ops]}}
      required_status_checks: {strict: true, contexts: [ci]}
      restrictions: null
`
	const ruleset = `rulesets:
  - name: main
    enforcement: active
    conditions: {ref_name: {include: ["~DEFAULT_BRANCH"], exclude: []}, repository_name: {include: ["a*"]}}
    rules: [{type: deletion}]
`
	f.Add("repository: {has_wiki: false, topics: [go]}\n"+protection, "suborgrepos: ['api-*']\n"+ruleset, "repository: {}")
	f.Add(ruleset+"restrictedRepos: {exclude: ['^admin$', 'x.*']}\n", "suborgproperties: [{tier: 1}]\n"+protection, protection)
	f.Add("labels: [{name: \"a\\e\\u202e\\n\"}]\n\"b\\e\\n\": 1\n", "suborgteams: [a]\nrepository: {private: true}\n", "[")
	f.Add("teams: [{name: a, permission: push, include: [w*]}]\ncustom_properties: [{name: tier, value: 1}]\n",
		"suborgteams: [a]\nvariables: [{name: a, value: b}]\nautolinks: [{key_prefix: A-, url_template: 'https://a/<num>'}]\n",
		"environments: [{name: a, deployment_branch_policy: {custom_branch_policies: [b]}, variables: [{name: a, value: b}]}]\n")
	f.Fuzz(func(t *testing.T, settings, suborg, repo string) {
		result, _, err := files{"settings.yml": settings, "suborgs/a.yml": suborg, "repos/web.yml": repo}.tryImport(t)
		if err != nil {
			if !strings.Contains(err.Error(), ".github") || strings.Contains(err.Error(), "imported policy is not valid") {
				t.Errorf("an error must name a fault in one of the files: %v", err)
			}
			return
		}
		loaded, problems := policy.LoadFiles(map[string][]byte{"plumbline.yml": result.Policy}, "")
		if loaded == nil {
			t.Fatal(problems.Err())
		}
		org := loaded.For("acme")
		modes := []policy.Mode{org.Mode}
		for _, ruleset := range org.Rulesets {
			modes = append(modes, ruleset.Mode)
		}
		for _, repository := range org.Repositories {
			modes = append(modes, repository.Mode)
		}
		for _, mode := range modes {
			if mode.Writes() {
				t.Errorf("an imported policy must write nothing:\n%s", result.Policy)
			}
		}
		if notes := importer.ListNotes(result.Notes); escape.Lines(notes) != notes {
			t.Errorf("the notes have control characters: %q", notes)
		}
	})
}
