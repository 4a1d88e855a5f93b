package policy_test

import (
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/plumbline-app/plumbline/policy"
)

func TestModes(t *testing.T) {
	t.Parallel()
	p := mustLoad(t, `version: 1
mode: enforce
orgs: [plain, "lab-*", exempt, paused]
rulesets:
  - {name: inherits, `+rules+`}
  - {name: own, mode: manual, `+rules+`}
credentials: {max_age: 90d}
overrides:
  - {orgs: ["lab-*"], mode: report}
  - {orgs: [lab-2], mode: enforce, rulesets: [{name: own, mode: enforce}]}
  - {orgs: [exempt], mode: report, rulesets: [{name: own, mode: enforce}], credentials: {mode: manual}}
  - {orgs: [paused], mode: off}
`)
	for name, want := range map[string]string{
		"plain":  "enforce enforce manual report",
		"lab-1":  "report report report report",
		"lab-2":  "report report report report",
		"exempt": "report report enforce manual",
		"paused": "off off off off",
	} {
		org := p.For(name)
		if got := fmt.Sprint(org.Mode, " ", org.Rulesets[0].Mode, " ", org.Rulesets[1].Mode, " ", org.Credentials.Mode); got != want {
			t.Errorf("%s: got %s, want %s", name, got, want)
		}
	}
}

func TestOverrides(t *testing.T) {
	t.Parallel()
	firstRegistry := func(o *policy.Org) any {
		r := o.Registries[0]
		return []any{r.AuthType, r.Secret, r.Visibility, r.Repos}
	}
	for name, test := range map[string]struct {
		base, override string
		pick           func(*policy.Org) any
		want           string
	}{
		"maps merge and lists are replaced": {
			"oidc: {include_claim_keys: [repo, context], repos: {include: [a, b], exclude: [x], properties: {checks: [a]}}}",
			"oidc: {repos: {include: [c], exclude: [], properties: {checks: [b]}}}",
			func(o *policy.Org) any { return []any{o.OIDC.IncludeClaimKeys, o.OIDC.Repos} },
			`[["repo", "context"], {"include": ["c"], "properties": {"checks": ["b"]}}]`,
		},
		"an item's keys are replaced whole": {
			"repositories: [{name: Hygiene, repos: {include: [a]}, settings: {has_wiki: false}}]",
			"repositories: [{name: hygiene, settings: {has_issues: true}}, {name: new, settings: {has_wiki: true}}]",
			func(o *policy.Org) any { return o.Repositories },
			`[{"name": "Hygiene", "mode": "report", "repos": {"include": ["a"]}, "settings": {"has_issues": true}},
			  {"name": "new", "mode": "report", "settings": {"has_wiki": true}}]`,
		},
		"alerts are named items": {
			"audit: {alerts: [{name: a, query: 'actor:x'}, {name: b, query: 'actor:y'}]}",
			"audit: {alerts: [{name: b, mode: off}]}",
			func(o *policy.Org) any { return o.Audit.Alerts },
			`[{"name": "a", "mode": "report", "query": "actor:x"}, {"name": "b", "mode": "off", "query": "actor:y"}]`,
		},
		"repos displaces a repository condition": {
			"rulesets: [{name: a, target: push, conditions: {repository_name: {include: [x]}}, rules: []}]",
			"rulesets: [{name: a, repos: {include: [y]}}]",
			func(o *policy.Org) any { return []any{o.Rulesets[0].Repos, o.Rulesets[0].Conditions} },
			`[{"include": ["y"]}, null]`,
		},
		"a visibility displaces repos": {
			"registries: [{" + registry + ", secret: A, repos: {include: [a]}}]", "registries: [{name: npm, visibility: all}]",
			firstRegistry, `["token", "A", "all", null]`,
		},
		"repos displaces a visibility": {
			"registries: [{" + registry + ", secret: A, visibility: all}]", "registries: [{name: npm, repos: {include: [a]}}]",
			firstRegistry, `["token", "A", "selected", {"include": ["a"]}]`,
		},
		"an OIDC auth type displaces the secret": {
			"registries: [{" + registry + ", secret: A, username: ci}]",
			"registries: [{name: npm, auth_type: oidc_azure, tenant_id: t, client_id: c}]",
			firstRegistry, `["oidc_azure", "", "private", null]`,
		},
		"allowing all actions displaces the patterns": {
			"actions: {patterns_allowed: ['acme/*']}", "actions: {allowed_actions: all}",
			func(o *policy.Org) any { return o.Actions }, `{"mode": "report", "allowed_actions": "all"}`,
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			base := "version: 1\norgs: [acme, other]\n" + test.base
			p := mustLoad(t, base+"\noverrides: [{orgs: [acme], "+test.override+"}]")
			wantJSON(t, test.pick(p.For("acme")), test.want)
			wantJSON(t, p.For("other"), toJSON(t, mustLoad(t, base).For("other")))
		})
	}
}

func TestSwitchingOffWhatAnEarlierOverrideAdds(t *testing.T) {
	t.Parallel()
	p := mustLoad(t, `version: 1
orgs: [eu, eu-lab, us-lab]
overrides:
  - {orgs: ["eu*"], registries: [{`+registry+`, secret: EU}]}
  - {orgs: ["*-lab"], registries: [{name: npm, mode: off}]}
`)
	wantJSON(t, []any{p.For("eu").Registries[0].Mode, p.For("eu-lab").Registries[0].Mode,
		len(p.For("us-lab").Registries), p.Secrets()},
		`["report", "off", 0, ["EU"]]`)
}

// Each of the two overrides is valid alone. They must be refused exactly when one organization can get both.
func TestOverridesAreValidatedInEveryCombination(t *testing.T) {
	t.Parallel()
	names := []string{""}
	for i := 0; len(names[i]) < 8; i++ {
		names = append(names, names[i]+"a", names[i]+"b")
	}
	glob := rapid.StringMatching(`[ab*?]{1,3}`)
	rapid.Check(t, func(t *rapid.T) {
		managed, first, second := glob.Draw(t, "managed"), glob.Draw(t, "first"), glob.Draw(t, "second")
		want := false
		for _, name := range names {
			want = want || policy.MatchGlob(managed, name) && policy.MatchGlob(first, name) && policy.MatchGlob(second, name)
		}
		_, problems := policy.Load(files(fmt.Sprintf(`version: 1
orgs: [%q]
rulesets: [{name: a, %s}]
overrides:
  - {orgs: [%q], rulesets: [{name: a, level: org}]}
  - {orgs: [%q], rulesets: [{name: a, rules: [{type: merge_queue}]}]}
`, managed, rules, first, second)), "")
		if got := strings.Contains(lines(problems), "cannot have the rule merge_queue"); got != want {
			t.Fatalf("they overlap: %t, but the problems are:\n%s", want, lines(problems))
		}
	})
}

// fleet returns a policy with every key, 1,000 organizations, and an override for each of the first so many.
func fleet(overrides int) (text string, orgs []string) {
	for i := range 1000 {
		orgs = append(orgs, fmt.Sprintf("org-%d", i))
	}
	text = strings.Replace(everyKey, "[acme]", "["+strings.Join(orgs, ", ")+"]", 1) + "overrides:\n"
	for _, org := range orgs[:overrides] {
		text += "  - {orgs: [" + org + "], rulesets: [{name: default-branch, enforcement: evaluate}]}\n"
	}
	return text, orgs
}

func TestOrgsWithTheSameOverridesShareOnePolicy(t *testing.T) {
	t.Parallel()
	text, _ := fleet(1)
	p := mustLoad(t, text)
	if p.For("org-1").OIDC != p.For("org-999").OIDC || p.For("org-0").OIDC == p.For("org-1").OIDC {
		t.Error("the policy is not worked out once for each set of overrides")
	}
}

func BenchmarkLoadWithAnOverridePerOrg(b *testing.B) {
	text, _ := fleet(1000)
	for b.Loop() {
		mustLoad(b, text)
	}
}

func BenchmarkFor(b *testing.B) {
	text, orgs := fleet(1000)
	p := mustLoad(b, text)
	for i := 0; b.Loop(); i++ {
		p.For(orgs[i%len(orgs)])
	}
}
