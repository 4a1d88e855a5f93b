package policy_test

import (
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/policy"
)

const (
	threeReviewers = "{type: pull_request, parameters: {required_approving_review_count: 3}}"
	centralRules   = "{type: deletion}, " +
		"{type: pull_request, parameters: {required_approving_review_count: 1, require_code_owner_review: true}}, " +
		"{type: required_status_checks, parameters: {required_status_checks: [{context: ci, integration_id: 7}]}}"
	editBase = `rulesets:
  - name: main
    repos: {include: [web-*]}
    conditions: {ref_name: {include: [refs/heads/main, dev], exclude: [old]}}
    bypass_actors: [{team: ops}, {actor_type: OrganizationAdmin, actor_id: 1}]
    rules: [` + centralRules + `]
actions: {patterns_allowed: [acme/*, legacy/*]}
teams: [{name: ops}]
environments: [{name: live, reviewers: [user:a, user:b, user:c, user:d, user:e, user:f]}]
`
)

func inMain(keys string) string { return "rulesets: [{name: main, " + keys + "}]" }

// overridden returns a policy with these overrides of acme, the first of them on line 13.
func overridden(overrides ...string) string {
	text := "version: 1\norgs: [acme, other]\n" + editBase + "overrides:\n"
	for _, keys := range overrides {
		text += "- {orgs: [acme], " + keys + "}\n"
	}
	return text
}

func TestAnEditMeansWhatTheWholeListWould(t *testing.T) {
	t.Parallel()
	schema := compileSchema(t)
	rulesWith := func(old, changed string) string {
		return inMain("rules: [" + strings.Replace(centralRules, old, changed, 1) + "]")
	}
	checks := func(parameters string) string {
		return inMain("rules: {add: [{type: required_status_checks, parameters: {" + parameters + "}}]}")
	}
	patterns := func(list string) string { return "actions: {patterns_allowed: " + list + "}" }
	for name, test := range map[string]struct {
		edits []string
		plain string
	}{
		"only the given parameter changes": {
			[]string{inMain("rules: {add: [" + threeReviewers + "]}")}, rulesWith("count: 1", "count: 3"),
		},
		"a rule that is there stays": {[]string{inMain("rules: {add: {type: pull_request}}")}, rulesWith("", "")},
		"a rule comes and one goes": {
			[]string{inMain("rules: {add: [{type: creation}], remove: [deletion, {type: pull_request}, required_status_checks]}")},
			inMain("rules: [{type: creation}]"),
		},
		"what is removed and added starts afresh": {
			[]string{inMain("rules: {add: [" + threeReviewers + "], remove: [pull_request, required_status_checks]}")},
			inMain("rules: [{type: deletion}, " + threeReviewers + "]"),
		},
		"a required parameter is inherited": {
			[]string{checks("do_not_enforce_on_create: true")}, rulesWith("7}]", "7}], do_not_enforce_on_create: true"),
		},
		"a list in a rule": {
			[]string{checks("required_status_checks: {add: [{context: lint}]}")}, rulesWith("7}", "7}, {context: lint}"),
		},
		"an app displaces an id": {
			[]string{checks("required_status_checks: {add: [{context: ci, app: bot}]}")}, rulesWith("integration_id: 7", "app: bot"),
		},
		"a list starts from its default": {
			[]string{inMain("rules: {add: [{type: pull_request, parameters: {allowed_merge_methods: {remove: [merge]}}}]}")},
			rulesWith("count: 1", "count: 1, allowed_merge_methods: [squash, rebase]"),
		},
		"the keys beside an edit stay": {
			[]string{inMain("repos: {exclude: {add: [web-old]}}, conditions: {ref_name: {include: {add: [Dev, dev], remove: [main]}}}")},
			inMain("repos: {include: [web-*], exclude: [web-old]}, conditions: {ref_name: {include: [dev, Dev], exclude: [old]}}"),
		},
		"actors": {
			[]string{inMain("bypass_actors: {add: [{team: OPS, bypass_mode: exempt}, {app: ops}], " +
				"remove: {actor_type: OrganizationAdmin}}")},
			inMain("bypass_actors: [{team: OPS, bypass_mode: exempt}, {app: ops}]"),
		},
		"patterns": {[]string{patterns("{add: [fastlane/*, acme/*], remove: [Legacy/*]}")}, patterns("[acme/*, fastlane/*]")},
		"in order": {
			[]string{patterns("{add: [a/*, b/*]}"), patterns("{remove: [a/*, acme/*]}"), patterns("{add: [acme/*]}")},
			patterns("[legacy/*, b/*, acme/*]"),
		},
		"a map that the policy lacks": {[]string{"limits: {always_hold: {add: [delete]}}"}, "limits: {always_hold: [delete]}"},
		"controls": {
			[]string{"teams: {add: [{name: web}, {name: db}]}", "teams: {remove: [DB]}", "teams: [{name: db, mode: manual}]"},
			"teams: [{name: web}]",
		},
	} {
		text := overridden(test.edits...)
		p, problems := policy.Load(files(text), "")
		if len(problems) > 0 {
			t.Errorf("%s:\n%s", name, lines(problems))
			continue
		}
		plain := mustLoad(t, overridden(test.plain))
		for _, org := range p.Orgs {
			if got, want := toJSON(t, p.For(org)), toJSON(t, plain.For(org)); got != want {
				t.Errorf("%s: %s gets\n%s\nwant\n%s", name, org, got, want)
			}
		}
		if err := schema.Validate(asEditorReads(t, text)); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
	for _, text := range []string{overridden(patterns("{ad: [a/*]}")), overridden(patterns("{}")), head + patterns("{add: [a/*]}")} {
		if p, _ := policy.Load(files(text), ""); p != nil || schema.Validate(asEditorReads(t, text)) == nil {
			t.Errorf("the schema and the validator must both refuse\n%s", text)
		}
	}
}

// A ^ marks where the one problem must point.
func TestProblemsInOverriddenLists(t *testing.T) {
	t.Parallel()
	for marked, want := range map[string]string{
		inMain("rules: {remove: [^deletoin]}"):                         `no "deletoin" in rules to remove: did you mean "deletion"?`,
		inMain("rules: {^remvoe: [deletion]}"):                         `did you mean "remove"?`,
		inMain("rules: {^add: }"):                                      "add has no value",
		inMain("rules: [^{add: [{type: creation}]}]"):                  "in place of the list",
		inMain("rules: {add: [^{type: code_scanning}]}"):               "the rule code_scanning needs code_scanning_tools",
		inMain("rules: {remove: [{type: deletion, ^parameters: {}}]}"): "removed whole",
		inMain("bypass_actors: {add: [{app: a}, ^{app: A}]}"):          "add already has",
		inMain("repos: {^include: {remove: [web-*]}}"):                 "leaves include empty",
		inMain("repos: {^visibility: {add: [public]}}"):                "does not mean none",
		"teams: [{name: ops, ^members: {add: [ann]}}]":                 "does not mean none",
		"teams: [{name: ops, members: {remove: [^ann]}}]":              `no "ann" in members`,
		"teams: {remove: [^opps]}":                                     `did you mean "ops"?`,
		"rulesets: [^{name: mian, rules: {add: [{type: creation}]}}]":  `no "mian" in rulesets to change: did you mean "main"?`,
		"environments: [{name: live, ^reviewers: {add: [user:g]}}]":    "at most 6",

		inMain("rules: {add: [{type: ^max_file_size, parameters: {max_file_size: 1}}]}"): "needs the target push",

		inMain("^rules: [" + threeReviewers + "]"): `warning: this list replaces all rules of "ruleset/main", ` +
			`and so drops "deletion", "required_status_checks": write rules: {add: [...]} to keep the rest`,
		"actions: {^patterns_allowed: [ACME/*, b/*]}": `warning: this list replaces all patterns_allowed of "actions", ` +
			`and so drops "legacy/*":`,
	} {
		p, problems := policy.Load(files(overridden(strings.Replace(marked, "^", "", 1))), "")
		column := len("- {orgs: [acme], ") + strings.Index(marked, "^") + 1
		if len(problems) != 1 || !strings.Contains(lines(problems), want) || (p != nil) != strings.HasPrefix(want, "warning") ||
			problems[0].File != "plumbline.yml" || problems[0].Line != 13 || problems[0].Column != column {
			t.Errorf("%s\nwant %q at 13:%d, got:\n%s", marked, want, column, lines(problems))
		}
	}
	wantOneProblem(t, false, map[string]string{
		"actions: {patterns_allowed: ^{add: [a/*]}}": "are for overrides",
		"overrides: [{orgs: ^{add: [acme]}}]":        "must be a plain list",

		"overrides: [{orgs: acme, actions: {^patterns_allowed: {add: [a/*]}, allowed_actions: all}}]": "write the whole list",
	})
}

func TestWhatIsKeptOrComesBackIsNotDropped(t *testing.T) {
	t.Parallel()
	p, problems := policy.Load(files(overridden(inMain("rules: [{type: creation}, "+centralRules+"]"),
		"actions: {patterns_allowed: [acme/*]}", "actions: {patterns_allowed: {add: [legacy/*]}}")), "")
	if len(problems) > 0 || len(p.For("acme").Dropped) > 0 {
		t.Errorf("got:\n%s", lines(problems))
	}
}

func TestAnEditPassesOverOrgsThatLackTheEntry(t *testing.T) {
	t.Parallel()
	p := mustLoad(t, overridden("rulesets: [{name: own, "+rules+"}], attestations: {repos: {exclude: [a]}}")+
		"- {orgs: ['*'], rulesets: [{name: own, rules: {add: {type: creation}}}], attestations: {repos: {exclude: {remove: a}}}}")
	acme, other := p.For("acme"), p.For("other")
	wantJSON(t, []any{len(acme.Rulesets[1].Rules), len(other.Rulesets), other.Attestations}, `[2, 1, null]`)
}

func TestAnEditBesideAFileChangesTheFilesList(t *testing.T) {
	t.Parallel()
	p := mustLoad(t, overridden("rulesets: [{file: a.json, rules: {add: {type: creation}}, bypass_actors: {remove: {team: ops}}}]"),
		"a.json", `{"name": "main", "rules": [{"type": "update"}]}`)
	got := p.For("acme").Rulesets[0]
	wantJSON(t, []any{got.Rules, len(got.BypassActors)}, `[[{"type": "update"}, {"type": "creation"}], 1]`)
}
