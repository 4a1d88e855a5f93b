// Package shape describes JSON values. One description serves to decode, to validate and to write a JSON Schema.
package shape

import "slices"

// Kind is the type of a value, under its name in JSON Schema.
type Kind string

// The kinds.
const (
	KindText   Kind = "string"
	KindBool   Kind = "boolean"
	KindInt    Kind = "integer"
	KindNumber Kind = "number"
	KindList   Kind = "array"
	KindObject Kind = "object"
)

// Null says what a key with no value means.
type Null int

// The meanings of a key with no value.
const (
	NullRefused Null = iota
	NullIsAbsent
	NullIsEmpty // an object with no keys
)

// Shape describes a value and, inside an object, its key. Its methods return changed copies.
type Shape struct {
	Name string
	Doc  string
	Kind Kind

	// Required keys must be sent to GitHub. One that has a Default need not be stated.
	Required bool
	// Default is made of the types that encoding/json decodes to. It is shared: [Shape.DefaultValue] copies it.
	Default any
	Null    Null
	// StandsFor names the key that this one is an alternative to.
	StandsFor string

	Enum []string
	// Clean checks a text and returns its canonical form. Without it any text will do, even an empty one.
	Clean func(string) (string, error)
	// Min and Max bound a number. A Max above zero also bounds the length of a list.
	Min, Max float64

	// Item describes a list's entries, or the values of an object whose keys are free.
	Item   *Shape
	Fields []Shape
	// NonEmpty lists need an entry.
	NonEmpty bool
	// Open objects pass unknown keys through.
	Open bool
	// Ignored keys are accepted and mean nothing.
	Ignored []string
	// Cases describes the key "parameters" for each value of the key "type".
	Cases []Shape
}

// MaxInt is the largest whole number that survives JSON's floating point.
const MaxInt = 1<<53 - 1

// Text describes a string.
func Text(name string) Shape { return Shape{Name: name, Kind: KindText} }

// Enum describes one of a few strings.
func Enum(name string, values ...string) Shape {
	return Shape{Name: name, Kind: KindText, Enum: values}
}

// Bool describes true or false.
func Bool(name string) Shape { return Shape{Name: name, Kind: KindBool} }

// Int describes a whole number from lowest to highest.
func Int(name string, lowest, highest float64) Shape {
	return Shape{Name: name, Kind: KindInt, Min: lowest, Max: highest}
}

// ID describes one of GitHub's ids.
func ID(name string) Shape { return Int(name, 1, MaxInt) }

// Number describes a number from lowest to highest.
func Number(name string, lowest, highest float64) Shape {
	return Shape{Name: name, Kind: KindNumber, Min: lowest, Max: highest}
}

// Object describes an object with known keys.
func Object(name string, fields ...Shape) Shape {
	return Shape{Name: name, Kind: KindObject, Fields: fields}
}

// List describes a list of s, under the name of s.
func (s Shape) List() Shape { return Shape{Name: s.Name, Kind: KindList, Item: &s} }

// SomeOf describes a list of at least one s, under the name of s.
func (s Shape) SomeOf() Shape { return Shape{Name: s.Name, Kind: KindList, Item: &s, NonEmpty: true} }

// Map describes an object from any key to s, under the name of s.
func (s Shape) Map() Shape { return Shape{Name: s.Name, Kind: KindObject, Item: &s} }

// AtMost limits the entries of a list.
func (s Shape) AtMost(entries float64) Shape { s.Max = entries; return s }

// Require sets Required.
func (s Shape) Require() Shape { s.Required = true; return s }

// Or sets Default.
func (s Shape) Or(value any) Shape { s.Default = value; return s }

// Nullable makes a key with no value count as absent.
func (s Shape) Nullable() Shape { s.Null = NullIsAbsent; return s }

// For sets StandsFor.
func (s Shape) For(key string) Shape { s.StandsFor = key; return s }

// Cleaned sets Clean.
func (s Shape) Cleaned(clean func(string) (string, error)) Shape { s.Clean = clean; return s }

// Opened sets Open.
func (s Shape) Opened() Shape { s.Open = true; return s }

// About sets Doc.
func (s Shape) About(doc string) Shape { s.Doc = doc; return s }

// With adds fields to an object.
func (s Shape) With(fields ...Shape) Shape { s.Fields = slices.Concat(s.Fields, fields); return s }

// Field returns the description of one key of an object.
func (s Shape) Field(name string) (Shape, bool) { return Find(s.Fields, name) }

// DefaultValue returns a copy of Default that the caller may change.
func (s Shape) DefaultValue() any { return Clone(s.Default) }

// Find returns the shape of that name.
func Find(shapes []Shape, name string) (Shape, bool) {
	for i := range shapes {
		if shapes[i].Name == name {
			return shapes[i], true
		}
	}
	return Shape{}, false
}

// Names returns the name of each shape.
func Names(shapes []Shape) []string {
	names := make([]string, len(shapes))
	for i := range shapes {
		names[i] = shapes[i].Name
	}
	return names
}

// Clone returns a deep copy of a decoded JSON value.
func Clone(value any) any {
	switch value := value.(type) {
	case map[string]any:
		copied := make(map[string]any, len(value))
		for key, entry := range value {
			copied[key] = Clone(entry)
		}
		return copied
	case []any:
		copied := make([]any, len(value))
		for i, entry := range value {
			copied[i] = Clone(entry)
		}
		return copied
	}
	return value
}
