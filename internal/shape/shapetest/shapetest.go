// Package shapetest holds shapes against GitHub's OpenAPI description.
package shapetest

import (
	"fmt"
	"slices"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/plumbline-app/plumbline/internal/dev/testenv"
	"github.com/plumbline-app/plumbline/internal/shape"
)

// API is GitHub's description of its REST API.
type API struct{ document *openapi3.T }

// Load reads the description from the sample data, and skips the test when there is none.
func Load(t testing.TB) API {
	t.Helper()
	document, err := openapi3.NewLoader().LoadFromFile(testenv.Data(t, "openapi", "rest.json"))
	if err != nil {
		t.Fatal(err)
	}
	return API{document}
}

// Schema returns a named schema.
func (a API) Schema(t testing.TB, name string) *openapi3.Schema {
	t.Helper()
	schema := a.document.Components.Schemas[name]
	if schema == nil {
		t.Fatalf("the description has no schema %s", name)
	}
	return schema.Value
}

// Body returns the schema of a request's body.
func (a API) Body(t testing.TB, method, path string) *openapi3.Schema {
	t.Helper()
	item := a.document.Paths.Value(path)
	if item == nil || item.GetOperation(method) == nil {
		t.Fatalf("the description has no %s %s", method, path)
	}
	return item.GetOperation(method).RequestBody.Value.Content.Get("application/json").Schema.Value
}

// Compare reports each way in which ours differs from theirs: keys, types, values and bounds.
// It passes over the top's keys in except.
func Compare(t testing.TB, where string, ours shape.Shape, theirs *openapi3.Schema, except ...string) {
	t.Helper()
	var values []string
	for _, value := range theirs.Enum {
		if value != nil {
			values = append(values, fmt.Sprint(value))
		}
	}
	// GitHub gives some values only in prose.
	sameValues := values == nil || slices.Equal(slices.Sorted(slices.Values(ours.Enum)), slices.Sorted(slices.Values(values)))
	if !theirs.Type.Is(string(ours.Kind)) || !sameValues {
		t.Errorf("%s is %s %v, but GitHub's is %v %v", where, ours.Kind, ours.Enum, theirs.Type, values)
		return
	}
	if theirs.Min != nil && *theirs.Min != ours.Min || theirs.Max != nil && *theirs.Max != ours.Max {
		t.Errorf("%s has other bounds than GitHub's", where)
	}
	if ours.Item != nil {
		Compare(t, where, *ours.Item, theirs.Items.Value)
	}
	for name := range theirs.Properties {
		if _, ok := ours.Field(name); !ok && !slices.Contains(except, name) {
			t.Errorf("%s lacks %s", where, name)
		}
	}
	for _, field := range ours.Fields {
		switch property := theirs.Properties[field.Name]; {
		case field.StandsFor != "" || slices.Contains(except, field.Name):
		case property == nil:
			t.Errorf("GitHub's %s has no %s", where, field.Name)
		default:
			Compare(t, where+"."+field.Name, field, property.Value)
		}
	}
}

// CompareRequired reports each key, at any depth, that only one of ours and theirs requires.
func CompareRequired(t testing.TB, where string, ours shape.Shape, theirs *openapi3.Schema) {
	t.Helper()
	if ours.Item != nil {
		CompareRequired(t, where, *ours.Item, theirs.Items.Value)
	}
	for _, field := range ours.Fields {
		if field.Required != slices.Contains(theirs.Required, field.Name) {
			t.Errorf("%s.%s: required is %t, unlike GitHub's", where, field.Name, field.Required)
		}
		if property := theirs.Properties[field.Name]; property != nil {
			CompareRequired(t, where+"."+field.Name, field, property.Value)
		}
	}
}
