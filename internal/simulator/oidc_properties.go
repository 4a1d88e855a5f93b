package simulator

import (
	"net/http"
	"slices"
	"strings"
)

// oidcProperties are the custom properties that an org's OIDC tokens have as claims.
type oidcProperties struct{ names []string }

// OIDCProperties returns the custom properties for which a repo_property_ claim exists, in order.
func (o *Org) OIDCProperties() []string {
	defer o.sim.reading()()
	return slices.Sorted(slices.Values(stateOf[oidcProperties](o).names))
}

func (o *Org) recordOIDCProperties(record recorder) {
	for _, name := range stateOf[oidcProperties](o).names {
		record("oidc/properties/"+name, true)
	}
}

func (s *Sim) oidcPropertyRoutes() {
	const all = " /orgs/{org}/actions/oidc/customization/properties/repo"
	read, write := needs("organization_administration", "read"), needs("organization_administration", "write")
	s.route("GET"+all, read, func(c *call) reply {
		return ok(append([]object{}, mapped(stateOf[oidcProperties](c.org).names, inclusionJSON)...))
	})
	s.route("POST"+all, write, includeOIDCProperty)
	s.route("DELETE"+all+"/{custom_property_name}", write, func(c *call) reply {
		included := stateOf[oidcProperties](c.org)
		name := first(included.names, func(name string) bool { return strings.EqualFold(name, c.param("custom_property_name")) })
		if name == "" {
			return notFound()
		}
		included.names = without(included.names, name)
		return noContent()
	})
}

func inclusionJSON(name string) object {
	return object{"custom_property_name": name, "inclusion_source": "organization"}
}

func includeOIDCProperty(c *call) reply {
	in, err := c.decodeObject(keys{"custom_property_name": aString().required()})
	if err != nil {
		return malformed(err)
	}
	included := stateOf[oidcProperties](c.org)
	definition := stateOf[propertySchema](c.org).find(as[string](in["custom_property_name"]))
	var refusal reply
	switch {
	case definition == nil:
		refusal = failure(http.StatusBadRequest, "Invalid input: the custom property does not exist")
	case slices.Contains(included.names, definition.Name):
		refusal = failure(http.StatusUnprocessableEntity, "Property inclusion already exists")
	default:
		included.names = append(included.names, definition.Name)
		return created(inclusionJSON(definition.Name))
	}
	refusal.undescribed = true // the description gives these no body
	return refusal
}
