package github

import (
	"bytes"
	"cmp"
	"encoding"
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
)

// maxShapeDepth ends the descent into types that contain themselves.
const maxShapeDepth = 4

// SelfPruning is a type that decodes itself, and chooses what the cache keeps of it: what it encodes.
// Decoding that must give the same value again.
type SelfPruning interface {
	json.Marshaler
	json.Unmarshaler
	PrunesItself()
}

// shapeOf returns a type that has the same JSON fields as t but keeps their values as raw text. Passing an answer
// through it drops what t would ignore and nothing else, whereas encoding a t again would confuse absent with empty.
func shapeOf(t reflect.Type, depth int) reflect.Type {
	whole := reflect.TypeFor[json.RawMessage]()
	for t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	if reflect.PointerTo(t).Implements(reflect.TypeFor[SelfPruning]()) {
		return reflect.PointerTo(t)
	}
	if depth > maxShapeDepth || decodesItself(t) {
		return whole
	}
	if t.Kind() == reflect.Slice {
		if item := shapeOf(t.Elem(), depth+1); item != whole {
			return reflect.SliceOf(item)
		}
	}
	if t.Kind() != reflect.Struct {
		return whole
	}
	var fields []reflect.StructField
	seen := map[string]bool{}
	for _, f := range jsonFields(t, 0) {
		if seen[strings.ToLower(f.Name)] || f.Anonymous {
			return whole
		}
		seen[strings.ToLower(f.Name)] = true
		fields = append(fields, shapeField(len(fields), f.Name, shapeOf(f.Type, depth+1)))
	}
	return reflect.PointerTo(reflect.StructOf(fields))
}

// jsonFields lists a struct's fields under their JSON names, with those of embedded structs. An embedded field
// that it cannot see through stays marked Anonymous.
func jsonFields(t reflect.Type, depth int) []reflect.StructField {
	var fields []reflect.StructField
	for f := range t.Fields() {
		tag := f.Tag.Get("json")
		name, _, _ := strings.Cut(tag, ",")
		switch {
		case tag == "-" || (!f.IsExported() && !f.Anonymous):
		case f.Anonymous && name == "" && f.Type.Kind() == reflect.Struct && depth < maxShapeDepth:
			fields = append(fields, jsonFields(f.Type, depth+1)...)
		default:
			f.Name = cmp.Or(name, f.Name)
			fields = append(fields, f)
		}
	}
	return fields
}

func shapeField(index int, name string, shape reflect.Type) reflect.StructField {
	return reflect.StructField{
		Name: fmt.Sprintf("F%d", index),
		Type: shape,
		Tag:  reflect.StructTag(fmt.Sprintf("json:%q", name+",omitzero")),
	}
}

func decodesItself(t reflect.Type) bool {
	p := reflect.PointerTo(t)
	return p.Implements(reflect.TypeFor[json.Unmarshaler]()) || p.Implements(reflect.TypeFor[encoding.TextUnmarshaler]())
}

// prune keeps the part of a JSON answer that shape has room for.
func prune(body []byte, shape reflect.Type) ([]byte, error) {
	if len(bytes.TrimSpace(body)) == 0 {
		return nil, nil
	}
	kept := reflect.New(shape).Interface()
	if err := json.Unmarshal(body, kept); err != nil {
		return nil, err
	}
	var pruned bytes.Buffer
	encoder := json.NewEncoder(&pruned)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(kept)
	return bytes.Clone(bytes.TrimSpace(pruned.Bytes())), err
}

// compact takes the space out of an answer, as [prune] does, and drops nothing.
func compact(body []byte) ([]byte, error) {
	if len(bytes.TrimSpace(body)) == 0 {
		return nil, nil
	}
	var compacted bytes.Buffer
	err := json.Compact(&compacted, body)
	return compacted.Bytes(), err
}
