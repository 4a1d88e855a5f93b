package policy

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/shape"
)

// Keys describes the policy language. Treat it as read-only.
//
// It is exported for Plumbline's own packages, and is not for outside use.
func Keys() shape.Shape { return policyShape }

// Value is a part of another tool's YAML or JSON file. A nil Value is an absent one, and can be read like any other.
//
// It is exported for Plumbline's own packages, and is not for outside use.
type Value struct {
	// Key is set in a map, and Items in a map or a list.
	Key   string
	Items []*Value

	leaf node
}

// ParseValue reads a file in every form in which a policy is read. An empty file gives nil.
//
// It is exported for Plumbline's own packages, and is not for outside use.
func ParseValue(file string, data []byte) (*Value, Problems) {
	b := &budget{checker: &checker{}}
	if len(data) > MaxFileBytes {
		b.fail(position{file: file}, "cannot read the file: %v", errTooLarge)
		return nil, b.problems()
	}
	documents, _ := parseDocuments(b, file, data)
	if len(documents) > 1 {
		b.fail(documents[1].at, "a second document starts here: keep one")
	}
	if b.failed() || len(documents) == 0 {
		return nil, b.problems()
	}
	return valueOf(documents[0]), b.problems()
}

func valueOf(n *node) *Value {
	v := &Value{Key: n.key, leaf: *n}
	v.leaf.children = nil
	for _, child := range n.children {
		v.Items = append(v.Items, valueOf(child))
	}
	return v
}

// IsNull reports whether the value is absent or null.
func (v *Value) IsNull() bool { return v == nil || v.leaf.kind == nullNode }

// IsMap reports whether the value is a map.
func (v *Value) IsMap() bool { return v != nil && v.leaf.kind == objectNode }

// IsList reports whether the value is a list.
func (v *Value) IsList() bool { return v != nil && v.leaf.kind == listNode }

// Get returns the value of a key.
func (v *Value) Get(key string) *Value {
	for _, field := range v.Fields() {
		if field.Key == key {
			return field
		}
	}
	return nil
}

// Fields returns the values of a map, in the order of the file.
func (v *Value) Fields() []*Value {
	if !v.IsMap() {
		return nil
	}
	return v.Items
}

// List returns the entries of a list that are not null. Any other value is a list of one.
func (v *Value) List() []*Value {
	switch {
	case v.IsNull():
		return nil
	case v.IsList():
		return slices.DeleteFunc(slices.Clone(v.Items), (*Value).IsNull)
	}
	return []*Value{v}
}

// Text returns a scalar as it was written, without the spaces around it, and "" for any other value.
func (v *Value) Text() string {
	if v.IsNull() {
		return ""
	}
	return strings.TrimSpace(v.leaf.text)
}

// Switch reads true or false, in any of the spellings that a policy may use.
func (v *Value) Switch() (on, ok bool) {
	if v.IsNull() {
		return false, false
	}
	n := v.leaf
	(&checker{}).conform(&n, &shape.Shape{Kind: shape.KindBool})
	on, ok = n.value.(bool)
	return on, ok
}

// Place returns where the value, or its key, was written.
func (v *Value) Place() (file string, line int) { return v.leaf.keyAt.file, v.leaf.keyAt.line }

// Conform checks one control as if it stood under a key of a policy, and returns it in canonical form, with no
// defaults added. The control is anything that encodes as JSON. Where it holds a [Value], in a map[string]any or an
// []any, problems name that value's file and line.
//
// It is exported for Plumbline's own packages, and is not for outside use.
func Conform(key string, control any) (map[string]any, Problems) {
	l := newLoader(memorySource{})
	root := foreignNode("", map[string]any{"version": 1.0, "orgs": "any", key: control})
	l.conform(root, &policyShape)
	root.take("orgs")
	l.prepare(root, 0)
	conformed := root.get(key).clone()
	if conformed.is(listNode) {
		conformed = conformed.children[0]
	}
	newResolver(l.checker).resolve(root, nil)
	if l.failed() {
		return nil, l.problems()
	}
	fields, _ := conformed.plain().(map[string]any)
	return fields, l.problems()
}

func foreignNode(key string, value any) *node {
	n := &node{key: key}
	switch value := value.(type) {
	case nil:
	case *Value:
		if value == nil {
			break
		}
		*n = value.leaf
		n.key = key
		for _, item := range value.Items {
			n.children = append(n.children, foreignNode(item.Key, item))
		}
	case map[string]any:
		n.kind = objectNode
		for _, name := range slices.Sorted(maps.Keys(value)) {
			n.children = append(n.children, foreignNode(name, value[name]))
		}
	case []any:
		n.kind = listNode
		for _, item := range value {
			n.children = append(n.children, foreignNode("", item))
		}
	case string, bool, float64:
		n.kind, n.value, n.text = scalarNode, value, fmt.Sprint(value)
	default:
		var decoded any
		encoded, _ := json.Marshal(value) // what does not encode becomes null, which conform refuses
		_ = json.Unmarshal(encoded, &decoded)
		return foreignNode(key, decoded)
	}
	return n
}
