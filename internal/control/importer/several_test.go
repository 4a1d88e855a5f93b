package importer

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/plumbline-app/plumbline/policy"
)

func load(t *testing.T, orgs ...*Org) (*policy.Policy, Result) {
	t.Helper()
	result, err := Join(orgs...)
	if err != nil {
		t.Fatal(err)
	}
	files := map[string][]byte{"plumbline.yml": result.Policy}
	maps.Copy(files, result.Included)
	loaded, _ := policy.LoadFiles(files, "plumbline.yml")
	return loaded, result
}

// generatedOrg has some controls, each with one of a few values, or none, for each key.
func generatedOrg(login string, seed int) *Org {
	only := func(name string) Object { return Object{"include": []any{name}} }
	choices := map[string]map[string][]any{
		"organization": {"name": {nil, "A", "B"}, "description": {nil, "x", strings.Repeat("x", maxOneFile)}},
		"actions":      {"repos": {nil, only("a"), Object{"exclude": []any{"b"}}}, "default_workflow_permissions": {"read"}},
		"access": {
			"name": {"ops", "OPS", "ops"}, "repos": {nil, only("a"), only("b")},
			"teams": {Object{"a": "read"}, Object{"b": "read"}}, "users": {nil, Object{"ann": "admin"}},
		},
		"properties": {"name": {"tier"}, "value_type": {"string", "true_false"}, "description": {"x", nil}},
	}
	return rapid.Custom(func(t *rapid.T) *Org {
		o := &Org{Login: login}
		for _, section := range slices.Sorted(maps.Keys(choices)) {
			keys := Object{}
			for _, key := range slices.Sorted(maps.Keys(choices[section])) {
				if value := rapid.SampledFrom(choices[section][key]).Draw(t, key); value != nil {
					keys[key] = value
				}
			}
			if rapid.IntRange(0, 4).Draw(t, section) < 4 {
				o.Add(section, section, keys)
			}
		}
		return o
	}).Example(seed)
}

func TestEachOrganizationGetsThePolicyThatItWouldHaveAlone(t *testing.T) {
	t.Parallel()
	logins := []string{"a", "007", "no"}
	for seed := range 25 {
		var orgs []*Org
		for i, login := range logins {
			orgs = append(orgs, generatedOrg(login, seed*3+i))
		}
		joined, result := load(t, orgs...)
		for i, login := range logins {
			alone, _ := load(t, generatedOrg(login, seed*3+i))
			if got, want := Identity(joined.For(login)), Identity(alone.For(login)); got != want {
				t.Fatalf("seed %d: %s gets\n%.2000s\nwant\n%.2000s\nfrom\n%s", seed, login, got, want, result.Policy)
			}
		}
	}
}

func TestOrganizationsThatDifferGetNoWarningOfDroppedEntries(t *testing.T) {
	t.Parallel()
	var orgs []*Org
	for login, own := range map[string]string{"a": "deletion", "b": "deletion", "c": "creation"} {
		o := &Org{Login: login}
		o.Add("rulesets", "main", Object{
			"name": "main", "conditions": Object{"ref_name": Object{"include": []any{"~ALL"}}},
			"rules": []any{Object{"type": "non_fast_forward"}, Object{"type": own}},
		})
		o.Add("actions", "actions", Object{"verified_allowed": true, "patterns_allowed": []any{"all/*", own + "/*"}})
		orgs = append(orgs, o)
	}
	joined, result := load(t, orgs...)
	if _, problems := policy.LoadFiles(joined.Files, joined.Name); len(problems) > 0 || result.Controls != 2 {
		t.Errorf("got %v in:\n%s", problems, result.Policy)
	}
}

func TestOrganizationsShareNoSecret(t *testing.T) {
	t.Parallel()
	cases := []struct{ login, secret, want string }{
		{"acme-eu", "NPM", "ACME_EU__NPM"}, {"acme", "EU_NPM", "ACME__EU_NPM"}, {"007", "NPM", "ORG_007__NPM"},
	}
	var orgs []*Org
	for _, c := range cases {
		o := &Org{Login: c.login}
		o.Add("registries", "npm", Object{
			"name": "npm", "registry_type": "npm_registry", "url": fmt.Sprintf("https://%s.example", c.login), "secret": c.secret,
		})
		o.Note(Check, "npm", "set PLUMBLINE_SECRET_%s", c.secret)
		orgs = append(orgs, o)
	}
	joined, result := load(t, orgs...)
	for _, c := range cases {
		isNoted := strings.Contains(ListNotes(result.Notes), c.login+": npm: set PLUMBLINE_SECRET_"+c.want)
		if joined.For(c.login).Registries[0].Secret != c.want || !isNoted {
			t.Errorf("%s should get %s:\n%s", c.login, c.want, result.Policy)
		}
	}
}
