package ruleset

import (
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
)

func TestWhatStopsEveryPush(t *testing.T) {
	t.Parallel()
	const update = `'rules':[{'type':'update'}]`
	on := func(include, exclude string) string {
		return update + `,'conditions':{'ref_name':{'include':[` + include + `],'exclude':[` + exclude + `]}}`
	}
	only := func(methods, other string) string {
		return `'rules':[{'type':'pull_request','parameters':{'allowed_merge_methods':[` + methods + `]}},` +
			`{'type':'` + other + `'}]`
	}
	paths := func(pattern string) string {
		return `'target':'push',` + rule("file_path_restriction", `'restricted_file_paths':['`+pattern+`']`)
	}
	for fields, want := range map[string]bool{
		update:                               true,
		update + `,'enforcement':'evaluate'`: false,
		update + `,'target':'tag'`:           false,
		update + `,'bypass_actors':[{'actor_type':'OrganizationAdmin'}]`: false,
		rule("deletion", ``):                                false,
		on(`'~ALL'`, ``):                                    true,
		on(`'refs/heads/**/*'`, ``):                         true,
		on(`'refs/heads/master'`, ``):                       true,
		on(`'refs/heads/release/*'`, ``):                    false,
		on(`'~ALL'`, `'~DEFAULT_BRANCH'`):                   false,
		on(`'~ALL'`, `'refs/heads/main'`):                   true,
		on(`'~ALL'`, `'refs/heads/ma*'`):                    false,
		on(`'~ALL'`, `'refs/heads/master'`):                 true,
		only(`'merge'`, "required_linear_history"):          true,
		only(`'merge','squash'`, "required_linear_history"): false,
		only(`'rebase'`, "required_signatures"):             true,
		only(`'merge'`, "required_signatures"):              false,
		paths("**/*"):                                       true,
		paths("secrets/**/*"):                               false,
	} {
		if got := ruleset(t, fields).whyBlocked(nil); (got != "") != want {
			t.Errorf("%s: got %q, want it to block: %t", fields, got, want)
		}
	}
	trunk := &control.Repo{Fields: []byte(`{"default_branch": "trunk"}`)}
	if ruleset(t, on(`'refs/heads/trunk'`, ``)).whyBlocked(trunk) == "" ||
		ruleset(t, on(`'refs/heads/main'`, ``)).whyBlocked(trunk) != "" {
		t.Error("a repository's own default branch is not what counts")
	}
}

func TestEffectOfAChangeToAnOrgsRuleset(t *testing.T) {
	t.Parallel()
	doc := func(names, ruleType, enforcement string) []byte {
		return ruleset(t, rule(ruleType, ``)+`,'enforcement':'`+enforcement+`','conditions':{
			'ref_name':{'include':['~ALL']},'repository_name':{'include':[`+names+`]}}`).body()
	}
	ab := doc(`'a','b'`, "deletion", active)
	for name, c := range map[string]struct {
		before, after []byte
		// The repositories that are reached, gain, lose and are blocked.
		want string
	}{
		"create":         {nil, ab, "ab|ab||"},
		"trial":          {nil, doc(`'a','b'`, "update", "evaluate"), "ab|||"},
		"delete":         {ab, nil, "ab||ab|"},
		"move":           {ab, doc(`'b','c'`, "deletion", active), "ac|c|a|"},
		"disable":        {ab, doc(`'a','b'`, "deletion", disabled), "ab||ab|"},
		"block":          {ab, doc(`'a','b'`, "update", active), "ab|||ab"},
		"block more":     {doc(`'a'`, "update", active), doc(`'~ALL'`, "update", active), "bc|bc||bc"},
		"end of a trial": {doc(`'a'`, "update", "evaluate"), doc(`'a'`, "update", active), "a|a||a"},
	} {
		effect := effectIn(control.Target{})(plan.Change{Before: c.before, After: c.after})
		picked := make([]string, 4)
		for i, pick := range []func(control.Repo) bool{effect.Reaches, effect.Gains, effect.Loses, effect.Blocks} {
			for _, repo := range []string{"a", "b", "c"} {
				if pick != nil && pick(control.Repo{Name: repo}) {
					picked[i] += repo
				}
			}
		}
		if got := strings.Join(picked, "|"); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}
