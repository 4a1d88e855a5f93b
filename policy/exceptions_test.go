package policy_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/policy"
)

const withExceptions = `version: 1
orgs: [acme, labs]
rulesets: [{name: main, conditions: {ref_name: {include: [main]}}, rules: [{type: deletion}, {type: required_signatures}]}]
organization: {default_repository_permission: read}
repositories: [{name: tidy, settings: {has_wiki: false}}]
unmanaged: {rulesets: report}
overrides: [{orgs: [labs], rulesets: [{name: main, rules: [{type: deletion}, {type: required_signatures}, {type: creation}]}]}]
`

func exception(edits ...string) string {
	const entry = "{repo: acme/web, control: ruleset/main, rule: deletion, until: 2999-03-31, because: SEC-412}"
	return strings.NewReplacer(edits...).Replace(entry)
}

func TestProblemsWithExceptions(t *testing.T) {
	t.Parallel()
	soon := time.Now().UTC().AddDate(0, 0, 3).Format(time.DateOnly)
	for entries, want := range map[string]string{
		exception("deletion", "deleton"):                     `has no rule "deleton" in acme: did you mean "deletion"?`,
		exception("deletion", "creation"):                    `has no rule "creation" in acme`,
		exception("/main", "/mian"):                          `no control "ruleset/mian" for acme: did you mean "ruleset/main"?`,
		exception("ruleset/main", "repository/tidy"):         "has no rules",
		exception("ruleset/main", "organization"):            "does not work on single repositories",
		exception("acme/web", "web"):                         "write ORG/NAME",
		exception("03-31", "02-30"):                          "is not a date",
		exception(", because: SEC-412", ""):                  "because",
		exception() + ", " + exception("web", "Web"):         "already has this one",
		exception("acme/", "other/"):                         `warning: the policy's orgs has nothing that fits "other"`,
		exception("2999-03-31", soon):                        "warning: this exception ends within a week",
		exception("2999", "2020"):                            "warning: this exception ended on 2020-03-31",
		exception("2999", "2020", "/main", "/removed-since"): "warning: this exception ended",
	} {
		p, problems := policy.Load(files(withExceptions+"exceptions: ["+entries+"]"), "")
		if len(problems) != 1 || !strings.Contains(problems[0].String(), want) || (p != nil) != strings.HasPrefix(want, "warning") {
			t.Errorf("%s\nwant one problem with %q, got:\n%s", entries, want, lines(problems))
		}
	}
	wantOneProblem(t, false, map[string]string{"overrides: [{orgs: [acme], ^exceptions: []}]": "it belongs at the top"})
}

func TestExceptionsGoToTheirOrgFromEveryFile(t *testing.T) {
	t.Parallel()
	whole := exception("ruleset/main, rule: deletion", "unmanaged/rulesets")
	p, problems := policy.LoadFiles(map[string][]byte{
		"plumbline.yml": []byte(withExceptions + "include: [more.yml]\nexceptions: [" + whole + "]"),
		"more.yml":      []byte("exceptions: [" + exception("acme", "Labs", "deletion", "creation") + "]"),
	}, "plumbline.yml")
	if len(problems) > 0 {
		t.Fatal(lines(problems))
	}
	for org, want := range map[string]policy.Exception{
		"acme": {Repo: "acme/web", Control: "unmanaged/rulesets", Until: "2999-03-31", Because: "SEC-412"},
		"labs": {Repo: "Labs/web", Control: "ruleset/main", Rule: "creation", Until: "2999-03-31", Because: "SEC-412"},
	} {
		if got := p.For(org).Exceptions; !slices.Equal(got, []policy.Exception{want}) {
			t.Errorf("%s has %v, want %v", org, got, want)
		}
		if end := time.Date(2999, 4, 1, 0, 0, 0, 0, time.UTC); !want.End().Equal(end) {
			t.Errorf("it ends at %v, want %v", want.End(), end)
		}
	}
}
