package property

import "github.com/plumbline-app/plumbline/internal/control/scratch"

func (kind) Selftest() []scratch.Check {
	definition := scratch.Thing{
		Noun: "a custom property", List: "{org}/properties/schema", NameField: "property_name", AddressField: "property_name",
	}
	return []scratch.Check{{
		Name: scratch.RoundTrip, Makes: []scratch.Thing{definition},
		Policy: `properties: [{name: $NAME, value_type: single_select, allowed_values: [$NAME]}]`,
		Tamper: definition.Edit("PUT", `{"value_type": "single_select", "allowed_values": ["$NAME", "$NAME-2"]}`),
	}}
}
