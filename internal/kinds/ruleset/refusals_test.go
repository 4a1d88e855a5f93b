package ruleset

import (
	"slices"
	"testing"

	"github.com/plumbline-app/plumbline/policy"
)

func TestWhatGitHubRefusesIsSentOnlyIfTheRulesetHasItAlready(t *testing.T) {
	t.Parallel()
	for _, fields := range []string{
		checks(``),
		`'bypass_actors':[{'actor_type':'RepositoryRole','actor_id':3}]`,
		`'bypass_actors':[{'actor_type':'Integration','actor_id':15368}]`,
	} {
		spec := decode[policy.Ruleset](t, fields)
		if v := diffInRepo(spec, ruleset(t, ``)); len(v.Changes) > 0 || len(v.Findings) != 1 {
			t.Errorf("%s: changes %v, findings %+v", fields, pathsOf(v.Changes), v.Findings)
		}
		v := diffInRepo(spec, ruleset(t, fields+`,'enforcement':'disabled'`))
		if !slices.Equal(pathsOf(v.Changes), []string{"enforcement"}) || len(v.Findings) > 0 {
			t.Errorf("%s, disabled: changes %v, findings %+v", fields, pathsOf(v.Changes), v.Findings)
		}
	}
}

func TestIDsThatComeAsStringsAreNoDrift(t *testing.T) {
	t.Parallel()
	with := func(id string) string {
		return `'bypass_actors':[{'actor_type':'Team','actor_id':` + id + `}],` + rule("pull_request",
			`'required_reviewers':[{'file_patterns':['*'],'minimum_approvals':1,'reviewer':{'type':'Team','id':`+id+`}}]`)
	}
	spec := decode[policy.Ruleset](t, with(`3`))
	for id, want := range map[string]int{`'3'`: 0, `'4'`: 2} {
		if paths := pathsOf(diffInRepo(spec, ruleset(t, with(id))).Changes); len(paths) != want {
			t.Errorf("with the id %s, %v differ", id, paths)
		}
	}
}

func TestARulesetThatCannotBeWrittenAdoptsNoneOfTheSameName(t *testing.T) {
	t.Parallel()
	o := newOrg(t, ``)
	o.Spec, o.Resource = decode[policy.Ruleset](t, `'bypass_actors':[{'actor_type':'RepositoryRole','actor_id':1}]`), ""
	if v := o.diff(t); v.Resource != "" || len(v.Changes) > 0 || len(v.Findings) != 1 {
		t.Errorf("result %+v", v)
	}
}
