package simulator

// A DeclaredField is what a resolver says of its field.
type DeclaredField struct {
	Type, Name, Result string
	Arguments          []string
}

// Declared returns the fields of every resolver, and the object types of every interface and union.
func Declared() (fields []DeclaredField, possible map[string][]string) {
	var g graph
	g.setDefaults()
	for _, t := range g.types {
		for _, f := range t.fields {
			fields = append(fields, DeclaredField{f.owner, f.name, f.result, f.arguments})
		}
	}
	return fields, g.possible
}

// IsEnum says whether the simulator puts the values of a leaf type in upper case.
var IsEnum = isEnum
