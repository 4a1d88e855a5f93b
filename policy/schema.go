package policy

import (
	"encoding/json"
	"strings"

	"github.com/plumbline-app/plumbline/internal/shape"
)

// jsonSchema is the part of JSON Schema that the policy needs.
type jsonSchema struct {
	Dialect     string                 `json:"$schema,omitempty"`
	Ref         string                 `json:"$ref,omitempty"`
	Title       string                 `json:"title,omitempty"`
	Description string                 `json:"description,omitempty"`
	Type        []shape.Kind           `json:"type,omitempty"`
	Enum        []any                  `json:"enum,omitempty"`
	Examples    []string               `json:"examples,omitempty"`
	Default     any                    `json:"default,omitempty"`
	Minimum     *float64               `json:"minimum,omitempty"`
	Maximum     *float64               `json:"maximum,omitempty"`
	Items       *jsonSchema            `json:"items,omitempty"`
	MinItems    int                    `json:"minItems,omitempty"`
	MaxItems    int                    `json:"maxItems,omitempty"`
	Properties  map[string]*jsonSchema `json:"properties,omitempty"`
	Patterns    map[string]bool        `json:"patternProperties,omitempty"`
	Additional  any                    `json:"additionalProperties,omitempty"` // false, or a schema
	Required    []string               `json:"required,omitempty"`
	AnyOf       []*jsonSchema          `json:"anyOf,omitempty"`
	AllOf       []*jsonSchema          `json:"allOf,omitempty"`
	If          *jsonSchema            `json:"if,omitempty"`
	Then        *jsonSchema            `json:"then,omitempty"`
	Definitions map[string]*jsonSchema `json:"definitions,omitempty"`
}

// Schema returns the policy's JSON Schema, for editors. It knows each key by itself; what depends on several keys,
// or on other files, only validation can tell.
func Schema() []byte {
	w := schemaWriter{definitions: map[string]*jsonSchema{}, refs: map[string]string{}}
	root := w.object(policyShape)
	root.Dialect, root.Title, root.Definitions = "http://json-schema.org/draft-07/schema#", "Plumbline policy", w.definitions
	data, _ := json.MarshalIndent(root, "", "  ")
	return append(data, '\n')
}

// schemaWriter writes each distinct object once, under definitions.
type schemaWriter struct {
	definitions map[string]*jsonSchema
	refs        map[string]string // from a definition's JSON to its name
}

func (w schemaWriter) key(s shape.Shape) *jsonSchema {
	schema := w.value(s)
	if s.Null != shape.NullRefused {
		schema = &jsonSchema{AnyOf: []*jsonSchema{schema, {Type: []shape.Kind{"null"}}}}
	} else if schema.Ref != "" {
		// Draft 7 ignores whatever stands beside a $ref.
		schema = &jsonSchema{AllOf: []*jsonSchema{schema}}
	}
	schema.Description, schema.Default = s.Doc, s.Default
	return schema
}

func (w schemaWriter) value(s shape.Shape) *jsonSchema {
	schema := &jsonSchema{Type: []shape.Kind{s.Kind}}
	switch s.Kind {
	case shape.KindObject:
		if _, ok := shortKey(&s); ok {
			return &jsonSchema{AnyOf: []*jsonSchema{w.value(s.Fields[0]), w.object(s)}}
		}
		return w.define(strings.ReplaceAll(s.Name, " ", "_"), w.object(s))
	case shape.KindList:
		schema.Items = w.value(*s.Item)
		schema.MaxItems = int(s.Max)
		if s.NonEmpty {
			schema.MinItems = 1
		}
		forms := []*jsonSchema{schema, schema.Items}
		if s.Fields != nil {
			forms = append(forms, w.edit(s))
		}
		return &jsonSchema{AnyOf: forms}
	case shape.KindInt, shape.KindNumber:
		schema.Minimum, schema.Maximum = &s.Min, &s.Max
	case shape.KindText:
		for _, value := range s.Enum {
			schema.Enum = append(schema.Enum, value)
		}
		if s.Enum == nil {
			// An editor reads the name 2024 as a number.
			schema.Type = append(schema.Type, shape.KindNumber, shape.KindBool)
		}
	case shape.KindBool:
	}
	return schema
}

// edit describes {add, remove} in the place of a list.
func (w schemaWriter) edit(list shape.Shape) *jsonSchema {
	schema := w.object(shape.Object(list.Name, list.Fields...))
	schema.AnyOf = []*jsonSchema{{Required: []string{"add"}}, {Required: []string{"remove"}}}
	return w.define(list.Name+"_edit", schema)
}

func (w schemaWriter) define(name string, schema *jsonSchema) *jsonSchema {
	data, _ := json.Marshal(schema)
	if w.refs[string(data)] == "" {
		for w.definitions[name] != nil {
			name += "_"
		}
		w.refs[string(data)], w.definitions[name] = name, schema
	}
	return &jsonSchema{Ref: "#/definitions/" + w.refs[string(data)]}
}

func (w schemaWriter) object(s shape.Shape) *jsonSchema {
	schema := &jsonSchema{Type: []shape.Kind{shape.KindObject}, Properties: map[string]*jsonSchema{}}
	if s.Item != nil {
		schema.Additional = w.value(*s.Item)
	} else if !s.Open && s.Fields != nil {
		schema.Additional, schema.Patterns = false, map[string]bool{commentKey.String(): true}
	}
	for _, key := range s.Ignored {
		schema.Properties[key] = &jsonSchema{Description: "Part of GitHub's export. It means nothing here."}
	}
	for _, field := range s.Fields {
		schema.Properties[field.Name] = w.key(field)
		if !field.Required || field.Default != nil {
			continue
		}
		oneOf := &jsonSchema{}
		for _, key := range alternatives(&s, field.Name) {
			oneOf.AnyOf = append(oneOf.AnyOf, &jsonSchema{Required: []string{key}})
		}
		if len(oneOf.AnyOf) == 1 {
			schema.Required = append(schema.Required, field.Name)
		} else {
			schema.AllOf = append(schema.AllOf, oneOf)
		}
	}
	for _, parameters := range s.Cases {
		schema.Properties["type"].Examples = shape.Names(s.Cases)
		schema.AllOf = append(schema.AllOf, &jsonSchema{
			If:   &jsonSchema{Properties: map[string]*jsonSchema{"type": {Enum: []any{parameters.Name}}}, Required: []string{"type"}},
			Then: &jsonSchema{Properties: map[string]*jsonSchema{"parameters": w.key(parameters)}},
		})
	}
	return schema
}
