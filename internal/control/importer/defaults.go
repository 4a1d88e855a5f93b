package importer

import (
	"slices"

	"github.com/plumbline-app/plumbline/internal/shape"
	"github.com/plumbline-app/plumbline/internal/shape/rulespec"
	"github.com/plumbline-app/plumbline/policy"
)

// sectionKeys describes one control of a section.
func sectionKeys(section string) shape.Shape {
	keys, _ := policy.Keys().Field(section)
	return itemOf(keys)
}

func (c Control) isInList() bool {
	keys, _ := policy.Keys().Field(c.Section)
	return keys.Kind == shape.KindList
}

func itemOf(s shape.Shape) shape.Shape {
	if s.Item != nil {
		return *s.Item
	}
	return s
}

// fieldOf describes a key of an object. The description of a key that the language does not know is empty.
func fieldOf(object Object, s shape.Shape, key string) shape.Shape {
	if s.Cases != nil && key == "parameters" {
		ruleType, _ := object["type"].(string)
		parameters, _ := shape.Find(s.Cases, ruleType)
		return parameters
	}
	field, _ := s.Field(key)
	return field
}

// WithoutDefaults returns a copy of a section's control that means the same to a policy, in fewer words.
func WithoutDefaults(section string, keys Object) any {
	return withoutDefaults(keys, sectionKeys(section))
}

func withoutDefaults(value any, s shape.Shape) any {
	switch value := value.(type) {
	case []any:
		items := make([]any, len(value))
		for i, item := range value {
			items[i] = withoutDefaults(item, itemOf(s))
		}
		return items
	case Object:
		kept := Object{}
		for key, entry := range value {
			field := fieldOf(value, s, key)
			entry = withoutDefaults(entry, field)
			if !isDefault(entry, field) {
				kept[key] = entry
			}
		}
		return kept
	}
	return value
}

func isDefault(value any, field shape.Shape) bool {
	if field.Default != nil {
		return Identity(rulespec.Unordered(value)) == Identity(rulespec.Unordered(field.Default))
	}
	return field.Null == shape.NullIsAbsent && slices.Contains([]string{"null", "[]", "{}"}, Identity(value))
}

// Known returns the fields of GitHub's object that the policy has a key for, at any depth, and that are not null.
// The path leads from the top of a policy to those keys.
func Known(object Object, path ...string) Object {
	keys := policy.Keys()
	for _, name := range path {
		keys, _ = keys.Field(name)
		keys = itemOf(keys)
	}
	kept, _ := known(object, keys).(Object)
	return kept
}

func known(value any, s shape.Shape) any {
	switch value := value.(type) {
	case []any:
		items := make([]any, len(value))
		for i, item := range value {
			items[i] = known(item, itemOf(s))
		}
		return items
	case Object:
		kept := Object{}
		for _, field := range s.Fields {
			if entry := known(value[field.Name], field); entry != nil && Identity(entry) != "{}" {
				kept[field.Name] = entry
			}
		}
		return kept
	}
	return value
}

// Ensure gives a key a value unless it has one, and returns that if it is an object.
func Ensure(parent Object, key string, value any) Object {
	if parent != nil && parent[key] == nil {
		parent[key] = value
	}
	child, _ := parent[key].(Object)
	return child
}
