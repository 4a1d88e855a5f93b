package simtest

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

// largeAnswer is the size from which only a route's first answer is checked. The others are further pages of
// the same shape, and checking them would take most of the time of a large test.
const largeAnswer = 64 << 10

// A description is GitHub's OpenAPI description. Loading it whole takes seconds under the race detector,
// so each operation and schema is decoded when it is first needed.
type description struct {
	mu         sync.Mutex
	paths      map[string]json.RawMessage            // by pattern, with its wildcards' names left out
	components map[string]map[string]json.RawMessage // by kind and name
	operations map[string]*operation
	schemas    map[string]*openapi3.Schema
	sawLarge   sync.Map
}

type operation struct {
	query   []string
	request *openapi3.Schema
	answers map[string]*openapi3.Schema // by status; nil for one without a JSON body
}

var wildcard = regexp.MustCompile(`\{\w+\}`)

func loadDescription(file string) (*description, error) {
	data, err := os.ReadFile(file) //nolint:gosec // The path comes from the test's own environment.
	if err != nil {
		return nil, err
	}
	var document struct {
		Paths      map[string]json.RawMessage
		Components map[string]map[string]json.RawMessage
	}
	if err := json.Unmarshal(data, &document); err != nil {
		return nil, fmt.Errorf("%s: %w", file, err)
	}
	d := &description{
		paths: map[string]json.RawMessage{}, components: document.Components,
		operations: map[string]*operation{}, schemas: map[string]*openapi3.Schema{},
	}
	for pattern, item := range document.Paths {
		d.paths[wildcard.ReplaceAllString(pattern, "{}")] = item
	}
	return d, nil
}

// check holds an exchange against the description. A request that was refused may be as wrong as it likes.
func (d *description) check(e simulator.Exchange) error {
	if e.Route == "" {
		return errors.New("the simulator has no such route")
	}
	op, err := d.operation(e.Method, e.Route)
	if op == nil { // The description at hand is only a part of GitHub's.
		return err
	}
	if e.Status/100 == 2 {
		if err := op.checkRequest(e); err != nil {
			return fmt.Errorf("the request: %w", err)
		}
	}
	if e.Undescribed {
		return nil
	}
	if len(e.Answer) > largeAnswer {
		if _, saw := d.sawLarge.LoadOrStore(op, true); saw {
			return nil
		}
	}
	schema, isDescribed := op.answers[strconv.Itoa(e.Status)]
	if !isDescribed && e.Status/100 == 2 {
		return fmt.Errorf("the status %d is not described", e.Status)
	}
	if err := conforms(schema, e.Answer); err != nil {
		return fmt.Errorf("the answer: %w", err)
	}
	return nil
}

func (op *operation) checkRequest(e simulator.Exchange) error {
	query, err := url.ParseQuery(e.Query)
	if err != nil {
		return err
	}
	for name := range query {
		// A client may ask for full pages even of a list that is not paged.
		if !slices.Contains(op.query, name) && name != "per_page" {
			return fmt.Errorf("the query parameter %s is not described", name)
		}
	}
	if e.Undescribed {
		return nil
	}
	return conforms(op.request, e.Body)
}

func conforms(schema *openapi3.Schema, body []byte) error {
	if schema == nil || len(body) == 0 {
		return nil
	}
	var value any
	if err := json.Unmarshal(body, &value); err != nil {
		return err
	}
	if value == nil && len(schema.Required) == 0 { // A null stands for an optional body that was left out.
		return nil
	}
	return schema.VisitJSON(value, openapi3.SetSchemaErrorMessageCustomizer(func(err *openapi3.SchemaError) string {
		if err.Origin != nil {
			return err.Origin.Error()
		}
		return fmt.Sprintf("at /%s: %s", strings.Join(err.JSONPointer(), "/"), err.Reason)
	}))
}

// A part is a parameter, a request body or an answer, or a reference to one.
type part struct {
	Ref     string `json:"$ref"`
	Name    string
	Content map[string]struct{ Schema *openapi3.SchemaRef }
}

// operation returns nil for one that is not described.
func (d *description) operation(method, route string) (*operation, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if op, isKnown := d.operations[method+route]; isKnown {
		return op, nil
	}
	var item map[string]*struct {
		Parameters  []part
		RequestBody part
		Responses   map[string]part
	}
	if raw := d.paths[wildcard.ReplaceAllString(route, "{}")]; raw != nil {
		if err := json.Unmarshal(raw, &item); err != nil {
			return nil, err
		}
	}
	described := item[strings.ToLower(method)]
	if described == nil {
		d.operations[method+route] = nil
		return nil, nil
	}
	op := &operation{answers: map[string]*openapi3.Schema{}}
	var err error
	errs := []error{}
	for _, parameter := range described.Parameters {
		errs = append(errs, d.follow(parameter.Ref, &parameter))
		op.query = append(op.query, parameter.Name)
	}
	for status, answer := range described.Responses {
		op.answers[status], err = d.bodySchema(answer)
		errs = append(errs, err)
	}
	op.request, err = d.bodySchema(described.RequestBody)
	if err := errors.Join(append(errs, err)...); err != nil {
		return nil, err
	}
	d.operations[method+route] = op
	return op, nil
}

// follow decodes what a reference of the form #/components/KIND/NAME points at. An empty one is no reference.
func (d *description) follow(ref string, into any) error {
	if ref == "" {
		return nil
	}
	kind, name, _ := strings.Cut(strings.TrimPrefix(ref, "#/components/"), "/")
	return json.Unmarshal(d.components[kind][name], into)
}

func (d *description) bodySchema(p part) (*openapi3.Schema, error) {
	if err := d.follow(p.Ref, &p); err != nil {
		return nil, err
	}
	schema := p.Content["application/json"].Schema
	if schema == nil {
		return nil, nil
	}
	err := d.resolve(schema)
	return schema.Value, err
}

// resolve fills in the references in and below a schema.
func (d *description) resolve(ref *openapi3.SchemaRef) error {
	if ref == nil {
		return nil
	}
	if ref.Ref != "" {
		ref.Value = d.schemas[ref.Ref]
		if ref.Value != nil {
			return nil
		}
		ref.Value = &openapi3.Schema{}
		d.schemas[ref.Ref] = ref.Value
		if err := d.follow(ref.Ref, ref.Value); err != nil {
			return err
		}
	}
	s := ref.Value
	if ref.Ref == "#/components/schemas/installation" {
		// The description wants the account to be both a user and an enterprise. GitHub sends one or the other.
		account := s.Properties["account"].Value
		account.AnyOf, account.AllOf = account.AllOf, nil
	}
	s.Discriminator = nil // Only a shortcut, and some of GitHub's name properties that are optional.
	below := slices.Concat(s.OneOf, s.AnyOf, s.AllOf, openapi3.SchemaRefs{s.Items, s.Not, s.AdditionalProperties.Schema})
	for _, child := range slices.AppendSeq(below, maps.Values(s.Properties)) {
		if err := d.resolve(child); err != nil {
			return err
		}
	}
	return nil
}
