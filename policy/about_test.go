package policy_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/policy"
)

func TestOverridesChangeOnlyTheGivenKeysOfAbout(t *testing.T) {
	t.Parallel()
	p := mustLoad(t, `version: 1
orgs: [acme, labs, shop]
rulesets:
  - name: main
    about:
      why: |
        Two people
        see each change.
      severity: high
      satisfies: [A-1, A-1, B 2]
    rules: [{type: deletion}]
actions: {about: {ask: "#ci", severity: low}, default_workflow_permissions: read}
overrides:
  - orgs: [labs]
    rulesets: [{name: MAIN, about: {ask: "#labs", satisfies: {add: [C-3], remove: [A-1]}}}]
    actions: {about: {severity: critical}}
    checks: [{name: extra, expr: "true"}]
  - orgs: [labs, shop]
    checks: [{name: extra, about: {severity: low}}]
`)
	const central = `{"actions": {"ask": "#ci", "severity": "low"},
		"ruleset/main": {"why": "Two people see each change.", "severity": "high", "satisfies": ["A-1", "B 2"]}}`
	wantJSON(t, p.For("acme").About, central)
	wantJSON(t, p.For("shop").About, central)
	wantJSON(t, p.For("labs").About, `{"actions": {"ask": "#ci", "severity": "critical"}, "check/extra": {"severity": "low"},
		"ruleset/main": {"why": "Two people see each change.", "ask": "#labs", "severity": "high", "satisfies": ["B 2", "C-3"]}}`)
}

func TestABadAboutIsRefused(t *testing.T) {
	t.Parallel()
	var many []string
	for i := range 51 {
		many = append(many, fmt.Sprint("R-", i))
	}
	for about, want := range map[string]string{
		"{severity: hgh}":  `"high"`,
		"{reason: x}":      `"reason"`,
		`{why: " "}`:       "it is empty",
		`{why: "a\e[2Jb"}`: "control character",
		"{why: " + strings.Repeat("é", 501) + "}":        "it has 501 characters: write at most 500",
		"{ask: " + strings.Repeat("a", 201) + "}":        "at most 200",
		`{satisfies: "A-1, A-2"}`:                        "several go in a list",
		"{satisfies: " + strings.Repeat("a", 101) + "}":  "at most 100",
		"{satisfies: [" + strings.Join(many, ",") + "]}": "50",
	} {
		p, problems := policy.Load(files(head+"apps: {allow: [], about: "+about+"}\n"), "")
		if got := lines(problems); p != nil || !strings.Contains(got, want) || !strings.Contains(got, "plumbline.yml:3:") {
			t.Errorf("%.40s: got %q, want %q", about, got, want)
		}
	}
}
