package policy_test

import "testing"

func stages(list string) string { return "rollout: {stages: [" + list + "]}" }

func TestStagesAreRead(t *testing.T) {
	p := mustLoad(t, head+stages(`{name: a, evaluate: true, wait: 3 days, halt_if_blocked: 0}, {name: b, percent: 5},
  {name: c, repos: {topics: [x]}}, {name: d, percent: 50}, {name: e, orgs: [acme]}, {name: f, approve: true}`))
	const want = `{"stages": [{"name": "a", "evaluate": true, "wait": "3d", "halt_if_blocked": 0}, {"name": "b", "percent": 5},
		{"name": "c", "repos": {"topics": ["x"]}}, {"name": "d", "percent": 50}, {"name": "e", "orgs": ["acme"]},
		{"name": "f", "approve": true}]}`
	wantJSON(t, p.Rollout, want)
	wantJSON(t, p.For("acme").Rollout, want)
}

func TestErrorsInStages(t *testing.T) {
	wantOneProblem(t, false, map[string]string{
		stages(""):                                                              "1 to 20",
		stages("{name: a, percent: ^0}"):                                        "1 to 100",
		stages("{name: a, percent: ^101}"):                                      "1 to 100",
		stages("{name: a, wait: ^soon}"):                                        "not a duration",
		stages("{name: a, orgs: [^acne]}"):                                      `did you mean "acme"?`,
		stages("{name: a, percent: 50}, ^{name: b, percent: 5}"):                "must add places",
		stages("{name: a, orgs: [acme]}, ^{name: b, orgs: [acme], percent: 5}"): "must add places",
		stages("{name: a, percent: 5}, ^{name: A}"):                             "same name",
		stages("{name: a}, ^{name: b, percent: 5}"):                             "everything already",
		stages("{name: a, percent: 5}, ^{name: b, evaluate: true}"):             "put evaluate first",
		stages("{name: a, percent: 5, ^evaluate: true}"):                        "a stage of their own",
		stages("{name: a, repos: {^teams: [x]}}"):                               "cannot select by teams",
		"overrides: [{orgs: [acme], ^rollout: {}}]":                             "top of the policy",
	})
}
