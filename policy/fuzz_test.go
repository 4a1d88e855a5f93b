package policy_test

import (
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/plumbline-app/plumbline/policy"
)

// FuzzLoad reads a policy beside a ruleset's file, which is how GitHub's exports get in.
func FuzzLoad(f *testing.F) {
	overrides := "overrides: [{orgs: ['a*'], mode: off, rulesets: [{file: a.json, mode: manual}], oidc: {level: repo}}]"
	f.Add(everyKey+overrides, exported)
	f.Add(head+"x-a: &a {file: a.json}\nrulesets: [{<<: *a, repos: {topics: a}}]", "["+exported+"]")
	f.Add(string(policy.Starter("acme")), "")
	for _, text := range []string{
		"mode: enforce\nrulesets: [{file: a.json, repos: {exclude: ['a-*']}}]\noverrides: [{orgs: ['ac*'], mode: report}]\n",
		"x-a: &a {name: a, rules: [{type: deletion}]}\nrulesets: [*a, {<<: *a, name: b, target: tag}]\n",
		"oidc: {include_claim_keys: [repo, context]}\nadmins: [octocat, acme/ops]\nwaivers: {max: 7d}\n",
		"checks: [{name: c, expr: 'repo.topics.all(t, t != \"\")'}]\naudit: {alerts: [{name: a, query: 'action:repo'}]}\n",
		"rulesets: [{file: a.json}]\noverrides: [{orgs: acme, rulesets: {add: {file: a.json, rules: {add: {type: creation}}}}}]\n",
		editBase + "overrides: [{orgs: acme, rulesets: [{name: main, rules: {remove: deletion, add: [" + threeReviewers + "]}}]}]\n",
		editBase + "overrides: [{orgs: '*', actions: {patterns_allowed: {remove: legacy/*}}}, {orgs: acme, teams: {remove: ops}}]",
		editBase + "overrides: [{orgs: acme, rulesets: [{name: main, rules: [], repos: {exclude: {add: [{add: a}], remvoe: }}}]}]\n",
		"x-a: &a [*a]\n", "rulesets:\n  - nmae: x\n\t- y", "---\n---\n",
	} {
		f.Add(head+text, exported)
	}
	f.Fuzz(func(t *testing.T, text, ruleset string) {
		fsys := files(text, "a.json", ruleset)
		p, problems := policy.Load(fsys, "")
		if (p == nil) != (problems.Err() != nil) {
			t.Fatalf("a policy must be returned exactly when there is no error:\n%s", lines(problems))
		}
		_, delegated := policy.LoadDelegated(fsys)
		for _, problem := range slices.Concat(problems, delegated, policy.ValidateFile(fsys, "a.json")) {
			if problem.File == "" || strings.ContainsAny(problem.Message, "\n\x1b") {
				t.Errorf("a malformed problem: %q", problem)
			}
			source := map[string]string{"plumbline.yml": text, "a.json": ruleset}[problem.File]
			if problem.Message == "" || problem.Line < 1 || problem.Column < 1 || problem.Line > lineCount(source)+1 {
				t.Errorf("a problem must have a message, and a place in its file: %q", problem)
			}
		}
		if _, again := policy.Load(fsys, ""); !slices.Equal(problems, again) {
			t.Errorf("the problems differ from one reading to the next:\n%s\n%s", lines(problems), lines(again))
		}
		if p == nil {
			return
		}
		stored, _ := policy.LoadFiles(p.Files, p.Name)
		for _, name := range p.Orgs {
			org := p.For(name)
			wantJSON(t, stored.For(name), toJSON(t, org))
			p.Explain(name, "ruleset/default-branch")
			if org == nil {
				continue
			}
			for _, ruleset := range org.Rulesets {
				if ruleset.Name == "" || ruleset.Mode == "" {
					t.Errorf("a ruleset has no name or no mode: %s", toJSON(t, ruleset))
				}
			}
		}
		if utf8.ValidString(text) && !strings.ContainsAny(text, "\r\x00\ufeff") {
			windows := mustLoad(t, "\ufeff"+strings.ReplaceAll(text, "\n", "\r\n"), "a.json", ruleset)
			if got, want := toJSON(t, windows.Variants()), toJSON(t, p.Variants()); got != want {
				t.Errorf("saved on Windows, it means\n%s\nand not\n%s", got, want)
			}
		}
	})
}

// lineCount counts every character that YAML may take for a line break.
func lineCount(text string) int {
	count := 1
	for _, end := range []string{"\n", "\r", "\x85", "\u2028", "\u2029"} {
		count += strings.Count(text, end)
	}
	return count
}
