package simulator

import (
	"fmt"
	"maps"
	"math"
	"slices"
)

// A schema checks a decoded JSON value, and returns it as GitHub would store it: with defaults, and without unknown keys.
type schema func(path string, value any) (any, error)

func typed[T any](name string) schema {
	return func(path string, value any) (any, error) {
		if _, fits := value.(T); !fits {
			//nolint:staticcheck // GitHub's words.
			return nil, fmt.Errorf("Invalid property %s: `%s` is not of type `%s`", path, mustJSON(value), name)
		}
		return value, nil
	}
}

func aString() schema  { return typed[string]("string") }
func aBoolean() schema { return typed[bool]("boolean") }
func anID() schema     { return anInteger(0, 1<<53) }

// such narrows a schema to the values that pass a test.
func (s schema) such(passes func(any) bool, otherwise string) schema {
	return func(path string, value any) (any, error) {
		stored, err := s(path, value)
		if err == nil && !passes(stored) {
			err = fmt.Errorf("Invalid property %s: `%.80s` %s", path, mustJSON(value), otherwise) //nolint:staticcheck // GitHub's words.
		}
		return stored, err
	}
}

func (s schema) orNull() schema {
	return func(path string, value any) (any, error) {
		if value == nil {
			return nil, nil
		}
		return s(path, value)
	}
}

func aNumber(least, most float64) schema {
	return typed[float64]("number").such(func(v any) bool { return v.(float64) >= least && v.(float64) <= most },
		fmt.Sprintf("is not between %.0f and %.0f", least, most))
}

func anInteger(least, most float64) schema {
	return aNumber(least, most).such(func(v any) bool { return v == math.Trunc(v.(float64)) }, "is not of type `integer`")
}

func anyOf(values ...string) schema {
	return aString().such(func(v any) bool { return slices.Contains(values, v.(string)) },
		fmt.Sprintf("is not a possible value. Must be one of %v", values))
}

func aList(of schema) schema {
	return func(path string, value any) (any, error) {
		if _, err := typed[[]any]("array")(path, value); err != nil {
			return nil, err
		}
		stored := slices.Clone(value.([]any))
		for i := range stored {
			var err error
			if stored[i], err = of(fmt.Sprintf("%s/%d", path, i), stored[i]); err != nil {
				return nil, err
			}
		}
		return stored, nil
	}
}

type (
	keys      map[string]keySchema
	keySchema struct {
		schema   schema
		required bool
		fallback any
	}
)

func (s schema) required() keySchema       { return keySchema{schema: s, required: true} }
func (s schema) optional() keySchema       { return keySchema{schema: s} }
func (s schema) or(fallback any) keySchema { return keySchema{schema: s, fallback: fallback} }

func anObject(known keys) schema {
	return func(path string, value any) (any, error) {
		if _, err := typed[object]("object")(path, value); err != nil {
			return nil, err
		}
		stored := object{}
		for _, name := range slices.Sorted(maps.Keys(known)) {
			var err error
			given, isGiven := value.(object)[name]
			switch key := known[name]; {
			case isGiven:
				stored[name], err = key.schema(path+"/"+name, given)
			case key.required:
				err = fmt.Errorf("Invalid property %s/: %q wasn't supplied", path, name) //nolint:staticcheck // GitHub's words.
			case key.fallback != nil:
				stored[name] = key.fallback
			}
			if err != nil {
				return nil, err
			}
		}
		return stored, nil
	}
}

// decodeObject reads the request's body through the schema of an object. Answer its error with malformed.
func (c *call) decodeObject(known keys) (object, error) {
	var body any = object{}
	if err := c.decode(&body); err != nil {
		return nil, err
	}
	stored, err := anObject(known)("", body)
	return as[object](stored), err
}

// as returns a decoded value as a T, or T's zero value when it is absent or something else.
func as[T any](value any) T {
	t, _ := value.(T)
	return t
}

// listOf is as, for a decoded list.
func listOf[T any](value any) []T { return mapped(as[[]any](value), as[T]) }

func asID(value any) int64 { return int64(as[float64](value)) }
