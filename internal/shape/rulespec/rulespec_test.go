package rulespec_test

import (
	"encoding/json"
	"slices"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/plumbline-app/plumbline/internal/shape"
	"github.com/plumbline-app/plumbline/internal/shape/rulespec"
	"github.com/plumbline-app/plumbline/internal/shape/shapetest"
)

func rulesByType(union *openapi3.Schema) map[string]*openapi3.Schema {
	byType := map[string]*openapi3.Schema{}
	for _, rule := range union.OneOf {
		byType[rule.Value.Properties["type"].Value.Enum[0].(string)] = rule.Value
	}
	return byType
}

func TestVocabularyMatchesGitHubsDescription(t *testing.T) {
	t.Parallel()
	api := shapetest.Load(t)
	described, inOrgs := rulesByType(api.Schema(t, "repository-rule")), rulesByType(api.Schema(t, "org-rules"))
	for _, rule := range rulespec.Rules() {
		if described[rule.Type] == nil && !slices.Equal(rule.Targets, []string{rulespec.Repository}) {
			t.Errorf("GitHub has no rule %s", rule.Type)
		}
	}
	for name, theirs := range described {
		ours, known := rulespec.Lookup(name)
		if !known || ours.RepoOnly != (inOrgs[name] == nil) {
			t.Errorf("%s: known is %t, and RepoOnly %t", name, known, ours.RepoOnly)
		}
		parameters := openapi3.NewObjectSchema()
		if stated := theirs.Properties["parameters"]; stated != nil {
			parameters = stated.Value
		}
		shapetest.Compare(t, name, ours.Parameters, parameters, "require_extra_approval_for_unattributed_changes")
		shapetest.CompareRequired(t, name, ours.Parameters, parameters)
	}

	conditions := openapi3.NewObjectSchema()
	for _, choice := range api.Schema(t, "org-ruleset-conditions").OneOf {
		for _, part := range choice.Value.AllOf {
			for name, condition := range part.Value.Properties {
				conditions.WithPropertyRef(name, condition)
			}
		}
	}
	shapetest.Compare(t, "conditions", rulespec.Conditions(), conditions)
	shapetest.Compare(t, "actor", shape.Object("", shape.ID("actor_id"),
		shape.Enum("actor_type", rulespec.ActorTypes()...), shape.Enum("bypass_mode", rulespec.BypassModes()...),
	), api.Schema(t, "repository-ruleset-bypass-actor"))
	shapetest.Compare(t, "ruleset", shape.Object("", shape.Text("name"),
		shape.Enum("target", rulespec.Targets()...), shape.Enum("enforcement", rulespec.Enforcements()...),
	), api.Body(t, "POST", "/orgs/{org}/rulesets"), "bypass_actors", "conditions", "rules")
}

func TestFillingInDefaults(t *testing.T) {
	t.Parallel()
	for _, test := range []struct{ ruleType, stated, required, all string }{
		{"update", `null`, `{"update_allows_fetch_and_merge":false}`, `{"update_allows_fetch_and_merge":false}`},
		{"deletion", `null`, `{}`, `{}`},
		{"unheard_of", `{"a":null}`, `{"a":null}`, `{"a":null}`},
		{
			"required_status_checks", `{"new":1,"required_status_checks":[{"context":"a","integration_id":null}]}`,
			`{"new":1,"required_status_checks":[{"context":"a"}],"strict_required_status_checks_policy":false}`,
			`{"do_not_enforce_on_create":false,"new":1,"required_status_checks":[{"context":"a"}],` +
				`"strict_required_status_checks_policy":false}`,
		},
	} {
		var stated map[string]any
		if err := json.Unmarshal([]byte(test.stated), &stated); err != nil {
			t.Fatal(err)
		}
		got, _ := json.Marshal([]any{
			rulespec.WithRequired(test.ruleType, stated), rulespec.WithDefaults(test.ruleType, stated), stated,
		})
		if want := "[" + test.required + "," + test.all + "," + test.stated + "]"; string(got) != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

func TestDefaultsAreNestedAndNeverShared(t *testing.T) {
	t.Parallel()
	first := rulespec.WithDefaults("pull_request", nil)
	first["allowed_merge_methods"].([]any)[0] = "changed"
	second := rulespec.WithDefaults("pull_request", nil)
	got, _ := json.Marshal([]any{second["allowed_merge_methods"], second["dismissal_restriction"]})
	if want := `[["merge","squash","rebase"],{"allowed_actors":[],"enabled":false}]`; string(got) != want {
		t.Errorf("got %s", got)
	}
}
