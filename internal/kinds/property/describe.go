package property

import (
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/policy"
)

func (kind) Describe() control.Descriptor {
	return control.Descriptor{
		Name:     "property",
		Severity: policy.SeverityMedium,
		LetsGo:   true,
		Events:   []control.Event{{Name: "custom_property", With: []string{"organization_custom_properties"}}},
		Audit:    []control.AuditRule{{Actions: "custom_property_definition", Fields: control.AnyField, NameKey: "property_name"}},
	}
}
