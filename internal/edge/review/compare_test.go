package review

import (
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/policy"
)

func TestThePreviewSaysWhatAnOverrideStartsToDrop(t *testing.T) {
	t.Parallel()
	acme := func(text string) *policy.Org {
		p, problems := policy.LoadFiles(map[string][]byte{"plumbline.yml": []byte("version: 1\norgs: [acme]\n" + text)}, "")
		if p == nil {
			t.Fatal(problems.Err())
		}
		return p.For("acme")
	}
	const central = "rulesets: [{name: main, rules: [{type: deletion}, {type: creation}]}]\n" +
		"actions: {patterns_allowed: [a/*, b/*]}\n"
	override := func(keys string) string { return central + "overrides: [{orgs: acme, " + keys + "}]" }
	plain := override("rulesets: [{name: main, rules: [{type: update}]}]")
	for name, test := range map[string]struct{ before, after, want string }{
		"rules":          {central, plain, "all of `rules`, and so drops `deletion`, `creation`. Write `rules: {add: [...]}`"},
		"patterns":       {central, override("actions: {patterns_allowed: [a/*]}"), "all of `patterns_allowed`, and so drops `b/*`."},
		"a central rule": {plain, strings.Replace(plain, "creation}", "creation}, {type: pull_request}", 1), "drops `pull_request`."},
		"as before":      {plain, plain, ""},
		"on purpose":     {central, override("actions: {patterns_allowed: {remove: [b/*]}}"), ""},
	} {
		c := compare(nil, "acme", acme(test.before), acme(test.after))
		out := effect{cautions: c.cautions}.result(proposedPolicy{}).Output
		if strings.Contains(out.Title, "Look closely") != (test.want != "") || !strings.Contains(out.Summary, test.want) {
			t.Errorf("%s: want %q, got %s\n%s", name, test.want, out.Title, out.Summary)
		}
	}
}
