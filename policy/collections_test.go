package policy_test

import (
	"strings"
	"testing"
)

func TestLabelsAndDeployKeysReachTheirFields(t *testing.T) {
	t.Parallel()
	fingerprint := "SHA256:" + strings.Repeat("a", 43)
	p := mustLoad(t, `version: 1
mode: enforce
orgs: [acme, labs]
labels:
  - name: standard
    labels: [{name: bug, color: "#D73A4A", description: "", was: defect}, {name: 7, color: 001122}, {name: e, color: 1e3456}]
deploy_keys: [{name: strict, allow: read, max_unused: 2w, except: ["`+fingerprint+`"]}]
overrides:
  - orgs: [labs]
    labels: [{name: standard, others: delete, repos: {include: [web]}, labels: [{name: idea}]}]
    deploy_keys: [{name: strict, mode: enforce, allow: none, except: []}]`)
	wantJSON(t, p.For("acme").Labels, `[{"name": "standard", "mode": "enforce", "others": "keep", "labels": [
		{"name": "bug", "color": "d73a4a", "description": "", "was": ["defect"]},
		{"name": "7", "color": "001122"}, {"name": "e", "color": "1e3456"}]}]`)
	wantJSON(t, p.For("acme").DeployKeys,
		`[{"name": "strict", "mode": "report", "allow": "read", "max_unused": "14d", "except": ["`+fingerprint+`"]}]`)
	wantJSON(t, p.For("labs").Labels,
		`[{"name": "standard", "mode": "enforce", "others": "delete", "repos": {"include": ["web"]}, "labels": [{"name": "idea"}]}]`)
	wantJSON(t, p.For("labs").DeployKeys, `[{"name": "strict", "mode": "enforce", "allow": "none", "max_unused": "14d"}]`)
}

func TestErrorsInLabelsAndDeployKeys(t *testing.T) {
	t.Parallel()
	labels := func(list string) string { return "labels: [{name: a, labels: [" + list + "]}]" }
	tests := map[string]string{
		"labels: [^{name: a, others: delete}]":                "needs labels",
		"labels: [{name: a, labels: [], others: ^ignore}]":    "keep, report or delete",
		labels("{name: b, color: ^red}"):                      "six hexadecimal digits",
		labels("{name: b}, {name: ^B}"):                       "already belongs",
		labels("{name: b}, {name: c, was: [^b]}"):             "already belongs",
		labels("{name: b, ^oldname: c}"):                      "under was",
		labels("{name: ^..}"):                                 "has no address",
		labels("{name: ^" + strings.Repeat("é", 51) + "}"):    "at most 50",
		"deploy_keys: [{name: a, allow: ^admin}]":             "none, read or write",
		"deploy_keys: [{name: a, allow: read, except: [^x]}]": "ssh-keygen -l",
	}
	tests[labels("{name: b, description: ^"+strings.Repeat("x", 101)+"}")] = "at most 100"
	wantOneProblem(t, false, tests)
	wantOneProblem(t, true, map[string]string{"deploy_keys: [^{name: a}]": "checks nothing"})
}
