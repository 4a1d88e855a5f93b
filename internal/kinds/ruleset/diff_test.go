package ruleset

import (
	"encoding/json"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/policy"
)

// decode reads JSON fields over those of a plain active ruleset. Single quotes stand for double ones.
func decode[T any](t *testing.T, fields string) T {
	t.Helper()
	merged := object{}
	for _, text := range []string{
		`'name':'main','target':'branch','enforcement':'active','bypass_actors':[],` +
			`'conditions':{'ref_name':{'include':['~DEFAULT_BRANCH']}}`,
		fields,
	} {
		if err := json.Unmarshal([]byte("{"+strings.ReplaceAll(text, "'", `"`)+"}"), &merged); err != nil {
			t.Fatalf("%s: %v", text, err)
		}
	}
	return convert[T](merged)
}

func ruleset(t *testing.T, fields string) document {
	t.Helper()
	doc := decode[document](t, fields)
	doc.normalize()
	return doc
}

func rule(ruleType, parameters string) string {
	return `'rules':[{'type':'` + ruleType + `','parameters':{` + parameters + `}}]`
}

func checks(list string) string {
	return rule("required_status_checks", `'required_status_checks':[`+list+`]`)
}

// diffInRepo compares a repository's ruleset with the policy's.
func diffInRepo(spec policy.Ruleset, have document) diffResult {
	s := input{Spec: spec, Target: control.Target{Repo: &control.Repo{ID: 1, Name: "web"}, Resource: "7", Mode: policy.Enforce}}
	return kind{}.Diff(s, state{level: policy.LevelRepo, wanted: true, current: &stored{ID: 7, document: have}})
}

func pathsOf(changes []plan.Change) []string {
	var paths []string
	for _, change := range changes {
		for _, d := range change.Diff {
			paths = append(paths, d.Path)
		}
	}
	return paths
}

func TestDrift(t *testing.T) {
	t.Parallel()
	const team, bot = `{'actor_type':'Team','actor_id':3}`, `{'actor_type':'Integration','actor_id':9,'bypass_mode':'always'}`
	for name, c := range map[string]struct {
		policy, live string
		// The path that differs, and the one that still does with allow_stricter.
		path, strictPath string
	}{
		"order of actors": {policy: `'bypass_actors':[` + team + `,` + bot + `]`, live: `'bypass_actors':[` + bot + `,` + team + `]`},
		"order of rules": {policy: `'rules':[{'type':'deletion'},{'type':'creation'}]`,
			live: `'rules':[{'type':'creation'},{'type':'deletion'}]`},
		"order of checks": {policy: checks(`{'context':'a'},{'context':'b'}`),
			live: checks(`{'context':'b'},{'context':'a','integration_id':null}`)},
		"ignored id": {policy: `'bypass_actors':[{'actor_type':'OrganizationAdmin'}]`,
			live: `'bypass_actors':[{'actor_type':'OrganizationAdmin','actor_id':1}]`},
		"defaults": {policy: rule("pull_request", ``),
			live: rule("pull_request", `'allowed_merge_methods':['rebase','merge','squash'],'required_reviewers':[]`)},
		"no parameters":  {policy: rule("update", `'update_allows_fetch_and_merge':false`), live: `'rules':[{'type':'update'}]`},
		"new default":    {policy: rule("pull_request", ``), live: rule("pull_request", `'novel':1`)},
		"new nested key": {policy: checks(`{'context':'a'}`), live: checks(`{'context':'a','novel':true}`)},

		"disabled":      {``, `'enforcement':'disabled'`, "enforcement", "enforcement"},
		"activated":     {`'enforcement':'evaluate'`, ``, "enforcement", ""},
		"renamed":       {``, `'name':'other'`, "name", "name"},
		"actor added":   {``, `'bypass_actors':[` + team + `]`, "bypass_actors", "bypass_actors"},
		"actor removed": {`'bypass_actors':[` + team + `,` + bot + `]`, `'bypass_actors':[` + bot + `]`, "bypass_actors", ""},
		"actor exempt": {`'bypass_actors':[` + team + `]`,
			`'bypass_actors':[{'actor_type':'Team','actor_id':3,'bypass_mode':'exempt'}]`,
			"bypass_actors", "bypass_actors"},
		"ref excluded": {``, `'conditions':{'ref_name':{'include':['~DEFAULT_BRANCH'],'exclude':['refs/heads/main']}}`,
			"conditions.ref_name.exclude", "conditions.ref_name.exclude"},
		"all refs":           {``, `'conditions':{'ref_name':{'include':['~ALL']}}`, "conditions.ref_name.include", ""},
		"rule removed":       {rule("deletion", ``), ``, "rules.deletion", "rules.deletion"},
		"unknown rule added": {``, rule("novel", ``), "rules.novel", ""},
		"unknown parameter":  {rule("novel", `'n':1`), rule("novel", `'n':2`), "rules.novel.n", "rules.novel.n"},
		"fewer approvals": {rule("pull_request", `'required_approving_review_count':2`), rule("pull_request", ``),
			"rules.pull_request.required_approving_review_count", "rules.pull_request.required_approving_review_count"},
		"more approvals": {rule("pull_request", ``), rule("pull_request", `'required_approving_review_count':2`),
			"rules.pull_request.required_approving_review_count", ""},
		"fewer methods": {rule("pull_request", ``), rule("pull_request", `'allowed_merge_methods':['squash']`),
			"rules.pull_request.allowed_merge_methods", ""},
		"other method": {rule("pull_request", `'allowed_merge_methods':['merge']`),
			rule("pull_request", `'allowed_merge_methods':['squash']`),
			"rules.pull_request.allowed_merge_methods", "rules.pull_request.allowed_merge_methods"},
		"check pinned": {checks(`{'context':'a'}`), checks(`{'context':'a','integration_id':9}`),
			"rules.required_status_checks.required_status_checks", ""},
		"check from another app": {checks(`{'context':'a','integration_id':8}`), checks(`{'context':'a','integration_id':9}`),
			"rules.required_status_checks.required_status_checks", "rules.required_status_checks.required_status_checks"},
		"smaller files": {rule("max_file_size", `'max_file_size':10`), rule("max_file_size", `'max_file_size':5`),
			"rules.max_file_size.max_file_size", ""},
		"laxer scanning": {
			rule("code_scanning", `'code_scanning_tools':[{'tool':'CodeQL','alerts_threshold':'all'}]`),
			rule("code_scanning", `'code_scanning_tools':[{'tool':'CodeQL','alerts_threshold':'errors'}]`),
			"rules.code_scanning.code_scanning_tools", "rules.code_scanning.code_scanning_tools"},
		"workflow from another ref": {rule("workflows", `'workflows':[{'path':'a','repository_id':1}]`),
			rule("workflows", `'workflows':[{'path':'a','repository_id':1,'ref':'x'}]`),
			"rules.workflows.workflows", "rules.workflows.workflows"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			for stricter, want := range map[bool]string{false: c.path, true: c.strictPath} {
				spec := decode[policy.Ruleset](t, c.policy)
				spec.AllowStricter = stricter
				changes := diffInRepo(spec, ruleset(t, c.live)).Changes
				if got := strings.Join(pathsOf(changes), " "); got != want {
					t.Fatalf("with allow_stricter %v, %q differs, want %q", stricter, got, want)
				}
				if len(changes) == 0 {
					continue
				}
				if again := diffInRepo(spec, convert[document](changes[0].After)).Changes; len(again) > 0 {
					t.Errorf("with allow_stricter %v, the repair leaves %v", stricter, pathsOf(again))
				}
				// What allow_stricter would have kept is exactly what a repair warns of taking away.
				warned := len(changes[0].Warnings) > 0
				if c.strictPath == "" && !warned || strings.HasSuffix(name, "approvals") && warned == (c.strictPath != "") {
					t.Errorf("the warnings are %q", changes[0].Warnings)
				}
			}
		})
	}
}

func TestRepairKeepsWhatIsStricterAndWhatIsUnknown(t *testing.T) {
	t.Parallel()
	reviews := rule("pull_request", `'required_approving_review_count':1,'require_code_owner_review':true`)
	spec := decode[policy.Ruleset](t, `'allow_stricter':true,`+reviews)
	v := diffInRepo(spec, ruleset(t, `'rules':[{'type':'novel'},`+
		`{'type':'pull_request','parameters':{'required_approving_review_count':3,'new':['b','a']}}]`))
	sent := convert[document](v.Changes[0].After).rules()
	got := sent["pull_request"]
	if got["required_approving_review_count"] != 3.0 || got["require_code_owner_review"] != true ||
		!reflect.DeepEqual(got["new"], []any{"b", "a"}) || !hasKey(sent, "novel") {
		t.Errorf("sent %s", v.Changes[0].After)
	}
	if len(v.Findings) != 1 || v.Findings[0].Status != plan.OK ||
		!strings.Contains(v.Findings[0].Message, "rules.pull_request.new") {
		t.Errorf("findings: %+v", v.Findings)
	}
}

func TestBody(t *testing.T) {
	t.Parallel()
	spec := decode[policy.Ruleset](t, `'rules':[
		{'type':'required_status_checks','parameters':{'required_status_checks':[{'context':'any'},{'context':'ci','app':'ci'}]}},
		{'type':'workflows','parameters':{'workflows':[{'path':'w.yml','repository':'ci'}]}}]`)
	body := string(declared(spec, directory{"app ci": 15368, "repository ci": 1234567890123}.id).body())
	for _, want := range []string{
		`"bypass_actors":[]`, `"exclude":[]`, `{"context":"any"}`, `{"context":"ci","integration_id":15368}`,
		`"strict_required_status_checks_policy":false`, `{"path":"w.yml","repository_id":1234567890123}`,
	} {
		if !strings.Contains(body, want) {
			t.Errorf("%s lacks %s", body, want)
		}
	}
	if strings.Contains(body, "do_not_enforce_on_create") {
		t.Errorf("%s has an optional parameter, which an older server may refuse", body)
	}
	if got := namesIn(spec); !slices.Equal(got, []name{{app, "ci"}, {repository, "ci"}}) {
		t.Errorf("the policy's names are now %v", got)
	}
}

func TestWarnings(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ before, after, want string }{
		{``, rule("deletion", ``), ""},
		{`'enforcement':'disabled',` + rule("deletion", ``), ``, ""},
		{``, `'conditions':{'ref_name':{'include':['~ALL']}}`, ""},
		{`'bypass_actors':[{'actor_type':'DeployKey'}]`, ``, ""},
		{``, `'enforcement':'evaluate'`, "Weakens protection: enforcement goes from active to evaluate."},
		{rule("deletion", ``), ``, "Weakens protection: the rule deletion is removed."},
		{``, `'bypass_actors':[{'actor_type':'RepositoryRole','actor_id':4}]`,
			"Weakens protection: role write may bypass the ruleset (always)."},
		{checks(`{'context':'a'}`), checks(`{'context':'b'}`),
			"Weakens protection: rules.required_status_checks.required_status_checks is looser."},
		{rule("code_coverage", `'minimum_coverage':80`), rule("code_coverage", ``),
			"Weakens protection: rules.code_coverage.minimum_coverage is looser."},
		{rule("tag_name_pattern", `'pattern':'v'`), rule("tag_name_pattern", `'pattern':'.'`),
			"May weaken protection: rules.tag_name_pattern.pattern changes."},
		{``, `'conditions':{'ref_name':{'include':['refs/heads/dev']}}`,
			"May weaken protection: some branches or tags may no longer be covered."},
	} {
		if got := strings.Join(weakenings(ruleset(t, c.before), ruleset(t, c.after), nil), " "); got != c.want {
			t.Errorf("from {%s} to {%s}: %q, want %q", c.before, c.after, got, c.want)
		}
	}
}

func TestOutlineLeavesOutDefaults(t *testing.T) {
	t.Parallel()
	doc := ruleset(t, `'rules':[{'type':'update'},`+
		`{'type':'pull_request','parameters':{'required_approving_review_count':2,'require_code_owner_review':false}}]`)
	want := []string{
		"conditions.ref_name.include", "enforcement", "name",
		"rules.pull_request.required_approving_review_count", "rules.update", "target",
	}
	if got := pathsOf([]plan.Change{{Diff: doc.outline(nil)}}); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
