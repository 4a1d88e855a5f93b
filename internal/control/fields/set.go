// Package fields serves the controls that manage some fields of a resource and leave the others alone:
// it compares those fields, and sends the ones that differ.
package fields

import (
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control"
)

// Set holds the leaves of a JSON object by dotted path. A list is a leaf. As JSON it is nested again.
type Set map[string]any

// Of returns the fields of a struct or a map, with the types that JSON gives them.
func Of[T any](object T) Set {
	set := Set{}
	if err := json.Unmarshal(control.JSON(object), &set); err != nil {
		panic(fmt.Sprintf("%T is not an object: %v", object, err))
	}
	return set
}

// UnmarshalJSON implements [json.Unmarshaler].
func (s *Set) UnmarshalJSON(data []byte) error {
	var object map[string]any
	if err := json.Unmarshal(data, &object); err != nil {
		return err
	}
	*s = make(Set, len(object))
	s.add("", object)
	return nil
}

func (s Set) add(prefix string, object map[string]any) {
	for key, value := range object {
		if inner, ok := value.(map[string]any); ok {
			s.add(prefix+key+".", inner)
		} else {
			s[prefix+key] = value
		}
	}
}

// MarshalJSON implements [json.Marshaler].
func (s Set) MarshalJSON() ([]byte, error) {
	root := map[string]any{}
	for _, path := range s.Paths() {
		object, keys := root, strings.Split(path, ".")
		for _, key := range keys[:len(keys)-1] {
			inner, ok := object[key].(map[string]any)
			if !ok {
				inner = map[string]any{}
				object[key] = inner
			}
			object = inner
		}
		object[keys[len(keys)-1]] = s[path]
	}
	return json.Marshal(root)
}

// Paths returns the paths in order.
func (s Set) Paths() []string { return slices.Sorted(maps.Keys(s)) }

// Has reports whether the set holds the path, even as null.
func (s Set) Has(path string) bool {
	_, ok := s[path]
	return ok
}

// Only returns a copy with those of the paths that the set holds.
func (s Set) Only(paths ...string) Set {
	picked := Set{}
	for _, path := range paths {
		if value, ok := s[path]; ok {
			picked[path] = value
		}
	}
	return picked
}

// Without returns a copy that lacks the paths.
func (s Set) Without(paths ...string) Set {
	rest := maps.Clone(s)
	maps.DeleteFunc(rest, func(path string, _ any) bool { return slices.Contains(paths, path) })
	return rest
}

// With returns a copy in which other's fields replace the set's.
func (s Set) With(other Set) Set {
	merged := make(Set, len(s)+len(other))
	maps.Copy(merged, s)
	maps.Copy(merged, other)
	return merged
}

// Same reports whether two values mean the same to GitHub, which keeps the order of none of these lists.
func Same(a, b any) bool {
	first, firstIsList := a.([]any)
	second, secondIsList := b.([]any)
	if firstIsList && secondIsList {
		return slices.Equal(members(first), members(second))
	}
	return reflect.DeepEqual(a, b)
}

func members(list []any) []string {
	var encoded []string
	for _, entry := range list {
		// The only objects in these lists are bypass reviewers, which GitHub returns with two more keys.
		if reviewer, ok := entry.(map[string]any); ok {
			// GitHub may give an id as a string.
			id := strings.Trim(string(control.JSON(reviewer["reviewer_id"])), `"`)
			entry = Set{"mode": "ALWAYS"}.With(reviewer).With(Set{"reviewer_id": id}).Only("reviewer_id", "reviewer_type", "mode")
		}
		encoded = append(encoded, string(control.JSON(entry)))
	}
	slices.Sort(encoded)
	return slices.Compact(encoded)
}
