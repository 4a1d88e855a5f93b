package review

import (
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/kinds"
	"github.com/plumbline-app/plumbline/policy"
)

func TestAnEditThatMakesThingsQuieterIsFlagged(t *testing.T) {
	t.Parallel()
	load := func(text string) *policy.Policy {
		p, problems := policy.LoadFiles(map[string][]byte{"plumbline.yml": []byte("version: 1\norgs: [acme]\n" + text)}, "")
		if p == nil {
			t.Fatal(problems.Err())
		}
		return p
	}
	rated := func(severity string) string {
		if severity == "" {
			return ""
		}
		return ", about: {severity: " + severity + "}"
	}
	route := func(keys string) string { return "notify: [{name: sec, url_secret: A" + keys + "}]" }
	ruleset := func(s string) string { return "rulesets: [{name: main, rules: [{type: deletion}]" + rated(s) + "}]\n" }
	org := func(s string) string { return "organization: {two_factor_requirement_enabled: true" + rated(s) + "}" }
	tidy := func(s string) string {
		return "repositories: [{name: tidy, settings: {has_wiki: false}" + rated(s) + "}]"
	}
	alert := func(name, s string) string {
		return "audit: {alerts: [{name: " + name + `, query: "action:team"` + rated(s) + "}]}"
	}
	override := "overrides: [{orgs: acme, rulesets: [{name: main, about: {severity: low}}]}]"
	for name, c := range map[string]struct{ before, after, want string }{
		"a route goes":            {route(""), "", "the route `sec` is removed"},
		"fewer types":             {route(", on: [repair, policy, hold]"), route(", on: [hold]"), "no longer gets `repair`, `policy`."},
		"from all types to one":   {route(""), route(", on: [hold]"), "no longer gets `repair`, `drift`, `rollout`"},
		"a higher threshold":      {route(""), route(", severity: high"), "no longer gets events below `high`"},
		"no signature":            {route(", signing_secret: K"), route(""), "another address, signature or format"},
		"a new route":             {"", route(""), "to the address in the secret `A`"},
		"a wider route":           {route(", on: [hold], severity: high"), route(""), ""},
		"the same in other words": {route(", on: [hold, drift]"), route(", on: [drift, hold], severity: low"), ""},
		"below the default":       {ruleset(""), ruleset("low"), "the severity goes from `high` to `low`"},
		"back to the default":     {ruleset("critical"), ruleset(""), "from `critical` to `high`"},
		"in an override":          {ruleset(""), ruleset("") + override, "from `high` to `low`"},
		"raised":                  {ruleset(""), ruleset("critical"), ""},
		"a new control":           {"", ruleset("low"), ""},
		"below a setting's":       {org(""), org("high"), "of `two_factor_requirement_enabled` goes from `critical` to `high`"},
		"a setting not in use":    {tidy(""), tidy("medium"), ""},
		"a renamed alert":         {alert("a", ""), alert("b", "low"), "the severity of `b` goes from `high` to `low`"},
	} {
		before, after := load(c.before), load(c.after)
		cautions := compare(kinds.All(kinds.Options{}), "acme", before.For("acme"), after.For("acme")).cautions
		out := effect{cautions: append(cautions, routeChanges("acme", before.Notify, after.Notify)...)}.result(proposedPolicy{}).Output
		if strings.Contains(out.Title, "Look closely") != (c.want != "") || !strings.Contains(out.Summary, c.want) {
			t.Errorf("%s: want %q, got %s\n%s", name, c.want, out.Title, out.Summary)
		}
	}
}
