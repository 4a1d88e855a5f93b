package policy_test

import (
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/policy"
)

func TestEntriesComeAfterThoseThatSetWhatTheySelectBy(t *testing.T) {
	t.Parallel()
	p := mustLoad(t, `version: 1
orgs: [acme]
repositories:
  - {name: last, repos: {properties: {Tier: gold}}, topics: [Gold]}
  - {name: first, properties: {tier: gold, zones: [eu, 7], old: [], live: true}}`)
	wantJSON(t, p.For("acme").Repositories, `[
		{"name": "first", "mode": "report", "properties": {"tier": ["gold"], "zones": ["eu", "7"], "old": [], "live": ["true"]}},
		{"name": "last", "mode": "report", "repos": {"properties": {"Tier": ["gold"]}}, "topics": ["gold"]}]`)
}

func TestErrorsInTopicsAndPropertyValues(t *testing.T) {
	t.Parallel()
	entry := func(keys string) string { return "repositories: [{name: a, " + keys + "}]" }
	const tier = "\nproperties: [{name: tier, value_type: single_select, allowed_values: [gold, tin], required: true, " +
		"default_value: tin}]"
	wantOneProblem(t, false, map[string]string{
		entry("topics: [^'a b']"):                                               "not a topic",
		entry("settings: {^topics: [a]}"):                                       "beside settings",
		entry("properties: {^'a b': c}"):                                        "a property's name",
		entry("properties: {a: c, ^A: c}"):                                      "set twice",
		entry("properties: {tier: ^glod}") + tier:                               "not an allowed value",
		entry("properties: {tier: ^[gold, tin]}") + tier:                        "takes one value",
		entry("properties: {tier: ^[]}") + tier:                                 "is required",
		entry("^repos: {properties: {Tier: a}}, properties: {tier: b}"):         `the property "tier", which it sets itself`,
		entry("^repos: {exclude_properties: {tier: a}}, properties: {tier: b}"): "which it sets itself",

		entry("settings: {vulnerability_alerts: false, ^automated_security_fixes: true}"): "needs vulnerability_alerts",

		"repositories: [{name: a, repos: {properties: {z: v}}, properties: {x: v}}, " +
			"{name: b, ^repos: {properties: {x: v}}, properties: {y: v}}, " +
			"{name: c, repos: {properties: {y: v}}, properties: {z: v}}]": `"a", "c", "b" go in a circle`,

		"overrides: [{orgs: [acme], " + entry("^repos: {properties: {tier: a}}") + "}]\n" +
			entry("properties: {tier: b}"): "which it sets itself",
	})
}

func TestAnEntryMaySelectByOneTopicAndAddAnotherButNotTheSame(t *testing.T) {
	t.Parallel()
	for added, valid := range map[string]bool{"b": true, "A": false} {
		text := "version: 1\norgs: [acme]\nrepositories: [{name: e, repos: {topics: [a]}, topics: [" + added + "]}]"
		p, problems := policy.LoadFiles(map[string][]byte{"plumbline.yml": []byte(text)}, "plumbline.yml")
		if (p != nil) != valid || !valid && !strings.Contains(problems.Err().Error(), `the topic "a", which it sets itself`) {
			t.Errorf("adding %s: %v", added, problems)
		}
	}
}
