package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/plumbline-app/plumbline/internal/dev/testenv"
)

// openAPI is docs/openapi.yaml. The file lets an answer have more fields, so that later releases can add some. Here it may
// not, so that a field cannot go undescribed.
var openAPI = sync.OnceValues(func() (*openapi3.T, error) {
	doc, err := openapi3.NewLoader().LoadFromFile(filepath.Join(testenv.ModuleRoot(), "docs", "openapi.yaml"))
	if err != nil {
		return nil, err
	}
	if err := doc.Validate(context.Background()); err != nil {
		return nil, err
	}
	for _, schema := range doc.Components.Schemas {
		refuseOtherFields(schema)
	}
	return doc, nil
})

func refuseOtherFields(ref *openapi3.SchemaRef) {
	if ref == nil || ref.Ref != "" {
		return
	}
	for _, field := range ref.Value.Properties {
		ref.Value.AdditionalProperties.Has = new(false)
		refuseOtherFields(field)
	}
	refuseOtherFields(ref.Value.Items)
	refuseOtherFields(ref.Value.AdditionalProperties.Schema)
}

// checkAgainstOpenAPI is given every answer that a visitor gets, in every test.
func checkAgainstOpenAPI(response *http.Response, body []byte) error {
	address := response.Request.URL
	_, path, isAPI := strings.Cut(address.EscapedPath(), "/api/v1/")
	if !isAPI || response.Request.Method != http.MethodGet {
		return nil
	}
	doc, err := openAPI()
	if err != nil {
		return err
	}
	for pattern, item := range doc.Paths.Map() {
		if !regexp.MustCompile("^" + regexp.MustCompile(`\{\w+\}`).ReplaceAllString(pattern, "[^/]+") + "$").MatchString("/" + path) {
			continue
		}
		for name := range address.Query() {
			if response.StatusCode == http.StatusOK && item.Get.Parameters.GetByInAndName("query", name) == nil {
				return fmt.Errorf("docs/openapi.yaml lacks the parameter %s of %s", name, pattern)
			}
		}
		described := item.Get.Responses.Status(response.StatusCode)
		if described == nil {
			described = item.Get.Responses.Default()
		}
		if err := conformsTo(described.Value.Content.Get("application/json").Schema, body); err != nil {
			return fmt.Errorf("the answer to %s differs from docs/openapi.yaml: %w", address, err)
		}
		return nil
	}
	if response.StatusCode == http.StatusOK {
		return fmt.Errorf("docs/openapi.yaml lacks %s", address.Path)
	}
	return nil
}

func conformsTo(schema *openapi3.SchemaRef, body []byte) error {
	var value any
	if err := json.Unmarshal(body, &value); err != nil {
		return fmt.Errorf("%w in %q", err, body)
	}
	brief := openapi3.SetSchemaErrorMessageCustomizer(func(e *openapi3.SchemaError) string {
		return "/" + strings.Join(e.JSONPointer(), "/") + ": " + e.Reason
	})
	return schema.Value.VisitJSON(value, openapi3.MultiErrors(), brief)
}

func TestOpenAPIDescribesEveryRoute(t *testing.T) {
	t.Parallel()
	doc, err := openAPI()
	must(t, err)
	files, err := filepath.Glob(filepath.Join(testenv.ModuleRoot(), "internal", "edge", "web", "*.go"))
	must(t, err)
	registration := regexp.MustCompile(`(?:\broute\(d, mux, "[^"]*", "[^"]*", "|\bapiRoute\(d, mux, "|"GET /api/v1)(/[^"]+)"`)
	var served []string
	for _, file := range files {
		source, err := os.ReadFile(file)
		must(t, err)
		for _, match := range registration.FindAllStringSubmatch(string(source), -1) {
			served = append(served, match[1])
		}
	}
	slices.Sort(served)
	if described := slices.Sorted(slices.Values(doc.Paths.Keys())); !slices.Equal(served, described) {
		t.Errorf("the server has the routes\n%v\nand docs/openapi.yaml has\n%v", served, described)
	}
}

func TestOpenAPIFitsTheAnswerOfEveryRoute(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, _, s := serveTwoOrgs(w)
	acme.AddRepo("web")
	w.Run("waive", "ruleset/main", "--org", "acme", "--repo", "web", "--for", "1h", "--because", "a test").Want(0)
	w.Run("pause", "--org", "acme").Want(0)
	w.As("mallory").Put(acme.Ruleset("main").Path, `{"enforcement": "disabled"}`)
	w.Policy(dashboardPolicy + "typo: 1\n")
	s.Reload()
	script := w.WithToken(createToken(w, "all"))
	w.Await("the rejection", func() bool { return strings.Contains(script.Get("/api/v1/policy").Text, "typo") })
	w.Idle()
	doc, err := openAPI()
	must(t, err)
	for _, pattern := range doc.Paths.Keys() {
		path := "/api/v1" + strings.NewReplacer("{org}", "acme", "{repo}", "web").Replace(pattern)
		script.Get(path).Want(http.StatusOK)
		w.Visitor().Get(path).Want(http.StatusUnauthorized)
	}
	if conformsTo(doc.Components.Schemas["Error"], []byte(`{"message": "", "other": 1}`)) == nil {
		t.Error("a field that is not described has passed")
	}
}
