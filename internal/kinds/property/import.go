package property

import (
	"context"
	"fmt"
	"slices"

	"github.com/plumbline-app/plumbline/internal/control/importer"
)

func (kind) Import(ctx context.Context, o *importer.Org) {
	definitions, err := importer.Get[[]importer.Object](ctx, o, o.Path("/properties/schema"))
	if o.Absent(err, "custom properties") {
		return
	}
	name := func(definition importer.Object) string { return fmt.Sprint(definition["property_name"]) }
	slices.SortFunc(definitions, func(a, b importer.Object) int { return importer.CompareNames(name(a), name(b)) })
	defaults := importer.Object{
		"required": false, "description": "", "default_value": "", "allowed_values": []any{},
		"values_editable_by": "org_actors", "require_explicit_values": false,
	}
	for _, definition := range definitions {
		subject := "property " + name(definition)
		if definition["source_type"] == "enterprise" {
			o.Note(importer.Omitted, subject, "the enterprise defines it")
			continue
		}
		keys := importer.Without(importer.Known(definition, "properties"), defaults)
		keys["name"] = name(definition)
		if value, single := keys["default_value"].(string); single {
			keys["default_value"] = []any{value}
		}
		o.Add("properties", subject, keys)
	}
}
