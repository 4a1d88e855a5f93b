package simulator

import (
	"cmp"
	"slices"
	"strings"
)

type propertyDefinition struct {
	Name            string   `json:"property_name"`
	Source          string   `json:"source_type"`
	ValueType       string   `json:"value_type"`
	Required        bool     `json:"required"`
	Default         any      `json:"default_value,omitempty"`
	Description     string   `json:"description,omitempty"`
	AllowedValues   []string `json:"allowed_values,omitempty"`
	EditableBy      string   `json:"values_editable_by"`
	RequireExplicit bool     `json:"require_explicit_values"`
}

type propertySchema struct{ definitions []*propertyDefinition }

func (p *propertySchema) find(name string) *propertyDefinition {
	return first(p.definitions, func(d *propertyDefinition) bool { return strings.EqualFold(d.Name, name) })
}

// InheritProperty gives the org a single-select property that the enterprise defines.
func (o *Org) InheritProperty(name string, allowed ...string) {
	defer o.sim.writing()()
	schema := stateOf[propertySchema](o)
	schema.definitions = append(schema.definitions,
		&propertyDefinition{
			Name: name, Source: "enterprise", ValueType: "single_select", AllowedValues: allowed, EditableBy: "org_actors",
		})
}

// defaultProperties returns the values of a repository that has set none.
func (o *Org) defaultProperties() (values object) {
	for _, d := range stateOf[propertySchema](o).definitions {
		if d.Required {
			put(&values, d.Name, d.Default)
		}
	}
	return values
}

func (o *Org) recordPropertySchema(record recorder) {
	for _, d := range stateOf[propertySchema](o).definitions {
		record("properties/"+d.Name, d)
	}
}

func (s *Sim) propertySchemaRoutes() {
	const one = " /orgs/{org}/properties/schema/{custom_property_name}"
	read, admin := needs("organization_custom_properties", "read"), needs("organization_custom_properties", "admin")
	s.route("GET /orgs/{org}/properties/schema", read, func(c *call) reply {
		return ok(append([]*propertyDefinition{}, stateOf[propertySchema](c.org).definitions...))
	})
	s.route("GET"+one, read, func(c *call) reply {
		if d := stateOf[propertySchema](c.org).find(c.param("custom_property_name")); d != nil {
			return ok(d)
		}
		return notFound()
	})
	s.route("PUT"+one, admin, putPropertyDefinition)
	s.route("DELETE"+one, admin, func(c *call) reply {
		schema := stateOf[propertySchema](c.org)
		d := schema.find(c.param("custom_property_name"))
		if d == nil || d.Source == "enterprise" {
			return notFound()
		}
		schema.definitions = without(schema.definitions, d)
		for _, r := range c.org.repos {
			delete(r.properties, d.Name)
		}
		c.audit("custom_property_definition.destroy", object{"property_name": d.Name})
		c.emit("custom_property", "deleted", object{"definition": object{"property_name": d.Name}})
		return noContent()
	})
}

// putPropertyDefinition replaces a definition whole: what the request leaves out is reset.
func putPropertyDefinition(c *call) reply {
	var next propertyDefinition
	if err := c.decode(&next); err != nil {
		return malformed(err)
	}
	next.Name, next.Source, next.EditableBy = c.param("custom_property_name"), "organization", cmp.Or(next.EditableBy, "org_actors")
	schema := stateOf[propertySchema](c.org)
	old := schema.find(next.Name)
	if fault := next.fault(old, c.org.repos); fault != "" {
		return invalid(fault)
	}
	action := "created"
	if old == nil {
		schema.definitions = append(schema.definitions, &next)
	} else {
		action, next.Name = "updated", old.Name
		*old = next
	}
	c.audit("custom_property_definition."+strings.TrimSuffix(action, "d"), object{"property_name": next.Name})
	c.emit("custom_property", action, object{"definition": next})
	return ok(next)
}

func (d *propertyDefinition) fault(old *propertyDefinition, repos []*Repo) string {
	selects := strings.HasSuffix(d.ValueType, "_select")
	switch {
	case old != nil && old.Source == "enterprise":
		return "The property is defined by the enterprise"
	case !slices.Contains([]string{"string", "single_select", "multi_select", "true_false", "url"}, d.ValueType):
		return "Value type is not valid"
	case old != nil && old.ValueType != d.ValueType:
		return "Value type cannot be changed"
	case selects != (len(d.AllowedValues) > 0):
		return "Allowed values must be given for a select, and only for one"
	case d.Required && d.Default == nil:
		return "Default value must be present"
	case selects && !d.allows(d.Default):
		return "Default value must be one of the allowed values"
	case selects && old != nil && slices.ContainsFunc(repos, func(r *Repo) bool { return !d.allows(r.properties[old.Name]) }):
		return "An allowed value that is in use cannot be removed"
	}
	return ""
}

func (d *propertyDefinition) allows(value any) bool {
	switch value := value.(type) {
	case string:
		return slices.Contains(d.AllowedValues, value)
	case []any:
		return !slices.ContainsFunc(value, func(one any) bool { return !d.allows(one) })
	}
	return true
}
