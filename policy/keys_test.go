package policy

import (
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/shape"
	"github.com/plumbline-app/plumbline/internal/shape/shapetest"
)

func TestKeysMatchGitHubsDescription(t *testing.T) {
	t.Parallel()
	api := shapetest.Load(t)
	object := func(fields []shape.Shape) shape.Shape { return shape.Object("", fields...) }
	// Both directions: no writable field is missing, and none is made up.
	for _, test := range []struct {
		ours         shape.Shape
		method, path string
		except       []string
	}{
		{object(organizationSettings()), "PATCH", "/orgs/{org}", nil},
		{repositorySettings(), "PATCH", "/repos/{owner}/{repo}",
			[]string{"name", "private", "archived", "default_branch", "visibility", "vulnerability_alerts",
				"automated_security_fixes", "private_vulnerability_reporting", "immutable_releases",
				"has_discussions"}}, // GitHub takes the last, although its description leaves it out.
		{object(codeSecuritySettings()), "POST", "/orgs/{org}/code-security/configurations", []string{"name"}},
		{registryKeys(), "POST", "/orgs/{org}/private-registries", []string{
			"name", "mode", "about", "repos", "secret", "encrypted_value", "key_id", "selected_repository_ids",
		}},
		{propertyKeys(), "PUT", "/orgs/{org}/properties/schema/{custom_property_name}", []string{
			"name", "mode", "about", "default_value",
		}},
	} {
		shapetest.Compare(t, test.path, test.ours, api.Body(t, test.method, test.path), test.except...)
	}
	readable := api.Schema(t, "organization-full").Properties
	for _, field := range organizationReadOnly() {
		if readable[field.Name] == nil {
			t.Errorf("an organization has no %s", field.Name)
		}
	}
}

// A key without a field would be accepted and then ignored.
func TestEveryKeyHasAField(t *testing.T) {
	t.Parallel()
	regrouped := slices.Concat(shape.Names(organizationSettings()), shape.Names(organizationReadOnly()))
	elsewhere := map[string][]string{
		"the policy": {"version", "orgs", "admins", "include", "overrides", "notify"}, "rulesets": {"file"},
		"organization": regrouped, "code_security": shape.Names(codeSecuritySettings()),
	}
	var check func(s shape.Shape, holder reflect.Type)
	check = func(s shape.Shape, holder reflect.Type) {
		for holder.Kind() == reflect.Pointer || holder.Kind() == reflect.Slice {
			holder = holder.Elem()
		}
		if s.Kind == shape.KindList {
			s = *s.Item
		}
		if holder.Kind() != reflect.Struct {
			return
		}
		fields := map[string]reflect.Type{"mode": reflect.TypeFor[Mode](), "about": reflect.TypeFor[About]()}
		for _, field := range reflect.VisibleFields(holder) {
			name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
			fields[name] = field.Type
		}
		for _, key := range s.Fields {
			if field, ok := fields[key.Name]; ok {
				check(key, field)
			} else if !slices.Contains(elsewhere[s.Name], key.Name) {
				t.Errorf("%s has no field for %s, only %v", holder, key.Name, slices.Sorted(maps.Keys(fields)))
			}
		}
	}
	check(policyShape, reflect.TypeFor[Org]())
	check(notifyKey(), reflect.TypeFor[Route]())
}
