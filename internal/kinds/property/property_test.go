package property

import (
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/controltest"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

const tier = "/orgs/acme/properties/schema/tier"

func bench(t *testing.T, keys string) *controltest.Bench {
	t.Parallel()
	return controltest.New(t, Driver(), controltest.Policy(t, keys))
}

func TestChangesAndTheirUndo(t *testing.T) {
	const existing = `{"value_type":"single_select","allowed_values":["a","b"],"description":"Kept"}`
	const rest = `"description":"Kept","require_explicit_values":false,"required":`
	holder := control.Repo{Properties: map[string][]string{"tier": {"b"}}}
	for name, c := range map[string]struct {
		start, definition, want string
		reaches                 bool
	}{
		"new": {definition: "value_type: string, required: true, default_value: x",
			want: `{"default_value":"x","required":true,"value_type":"string"}`},
		"several defaults": {definition: "value_type: multi_select, allowed_values: [a], required: true, default_value: a",
			want: `{"allowed_values":["a"],"default_value":["a"],"required":true,"value_type":"multi_select"}`},
		"in line": {start: existing, definition: "value_type: single_select, allowed_values: [b, a], required: false"},
		"a value is added": {
			start: existing, definition: "value_type: single_select, allowed_values: [a, b, c]",
			want: `{"allowed_values":["a","b","c"],` + rest + `false,"value_type":"single_select","values_editable_by":"org_actors"}`,
		},
		"a value is dropped": {
			start: existing, definition: "value_type: single_select, allowed_values: [a]", reaches: true,
			want: `{"allowed_values":["a"],` + rest + `false,"value_type":"single_select","values_editable_by":"org_actors"}!`,
		},
	} {
		t.Run(name, func(t *testing.T) {
			b := bench(t, "properties: [{name: tier, "+c.definition+"}]")
			if c.start != "" {
				b.Sim.As("mallory").Put(tier, c.start)
			}
			result := b.RoundTrip()
			b.ExpectChanges(result, c.want)
			if reaches := result.Reach != nil && result.Reach(holder); reaches != c.reaches {
				t.Errorf("reaches a repository with the value b: %t", reaches)
			}
		})
	}
}

func TestUndoKeepsAPropertyThatIsInUse(t *testing.T) {
	b := bench(t, "properties: [{name: tier, value_type: string}]")
	created := b.Converge().Changes[0]
	b.Input.Org.Selected = true
	if b.Apply(created.Inverse()) == nil {
		t.Fatal("the property was deleted, though unseen repositories may have values")
	}
	b.Input.Org.Selected = false
	b.Org.AddRepo("web").SetProperty("tier", "gold")
	if err := b.Apply(created.Inverse()); err == nil {
		t.Error("the property was deleted, and with it the value of web")
	}
}

func TestTheEnterprisesDefinitionIsOnlyReported(t *testing.T) {
	b := bench(t, "properties: [{name: tier, value_type: single_select, allowed_values: [a, b]}]")
	b.Org.InheritProperty("Tier", "a")
	b.ExpectChanges(b.Expect("drifted: The enterprise defines this property, with another allowed_values"), "")
}

func TestSelectorsThatARepositorysAdminsCanEscape(t *testing.T) {
	for name, selection := range map[string]string{
		"a selector":  "repos: {exclude_properties: {tier: [low]}}",
		"a condition": "conditions: {repository_property: {include: [{name: tier, property_values: [high]}]}}",
	} {
		t.Run(name, func(t *testing.T) {
			b := bench(t, "rulesets: [{name: main, rules: [{type: deletion}], "+selection+"}]")
			b.Expect("ok: it is not defined")
			b.Sim.As("mallory").Put(tier, `{"value_type":"string","values_editable_by":"org_and_repo_actors"}`)
			b.ExpectChanges(b.Expect("ok: take their repository out of ruleset/main"), "")
			b.Sim.As("mallory").Put(tier, `{"value_type":"string"}`)
			b.Expect()
		})
	}
}

func TestOnlyAServerCanLackProperties(t *testing.T) {
	b := bench(t, "properties: [{name: tier, value_type: string}]")
	b.Sim.Configure(func(o *simulator.Options) { o.Lacks = []string{"/properties"} })
	if _, err := b.Try(); err == nil || !strings.Contains(err.Error(), "no custom properties") {
		t.Errorf("on a server: %v", err)
	}
	b.OnCloud()
	if _, err := b.Try(); !github.IsNotFound(err) {
		t.Errorf("on GitHub.com: %v", err)
	}
}
