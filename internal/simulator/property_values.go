package simulator

import (
	"maps"
	"slices"
)

type propertyValue struct {
	Name  string `json:"property_name"`
	Value any    `json:"value"` // a string, a list of strings, or nil for unset
}

// SetProperty sets a custom property to a string or a list of strings; nil unsets it.
func (r *Repo) SetProperty(name string, value any) {
	defer r.sim.writing()()
	r.setProperties(r.sim.defaultOwner(), []propertyValue{{name, value}})
}

func (r *Repo) setProperties(by *account, values []propertyValue) {
	old := mapped(values, func(v propertyValue) propertyValue { return propertyValue{v.Name, r.properties[v.Name]} })
	for _, v := range values {
		if v.Value == nil {
			delete(r.properties, v.Name)
		} else {
			put(&r.properties, v.Name, v.Value)
		}
	}
	r.org.emit(event{name: "custom_property_values", action: "updated", repo: r, sender: by, fields: with(object{
		"old_property_values": filtered(old, func(v propertyValue) bool { return v.Value != nil }), "new_property_values": values,
	})})
}

// propertyValues returns the values that are in force for the repository.
func (r *Repo) propertyValues() object { return merged(r.org.defaultProperties(), r.properties) }

func (r *Repo) propertyList() []propertyValue {
	values := r.propertyValues()
	return mapped(slices.Sorted(maps.Keys(values)), func(name string) propertyValue { return propertyValue{name, values[name]} })
}

func (r *Repo) recordProperties(record recorder) {
	for name, value := range r.properties {
		record("properties/"+name, value)
	}
}

func (s *Sim) propertyValueRoutes() {
	s.route("GET /repos/{owner}/{repo}/properties/values", needs("metadata", "read"), func(c *call) reply {
		if c.org.isPersonal() {
			return notFound()
		}
		return ok(c.repo.propertyList())
	})
	s.route("PATCH /repos/{owner}/{repo}/properties/values", needs("repository_custom_properties", "write"), patchPropertyValues)
	s.route("GET /orgs/{org}/properties/values", needs("organization_custom_properties", "read"), func(c *call) reply {
		return ok(page(c, c.visibleRepos(), func(r *Repo) object {
			return object{
				"repository_id": r.ID, "repository_name": r.name, "repository_full_name": r.fullName(), "properties": r.propertyList(),
			}
		}))
	})
	s.route("PATCH /orgs/{org}/properties/values", needs("organization_custom_properties", "write"), patchPropertyValues)
}

func patchPropertyValues(c *call) reply {
	var in struct {
		Names      []string `json:"repository_names"`
		Properties []propertyValue
	}
	if err := c.decode(&in); err != nil {
		return malformed(err)
	}
	repos := []*Repo{c.repo}
	if c.repo == nil {
		repos = mapped(in.Names, func(name string) *Repo { return c.org.reposByName[fold(name)] })
	}
	switch {
	case in.Properties == nil:
		return invalidField("CustomPropertyValue", "properties", "properties is missing")
	case len(repos) == 0 || len(repos) > 30:
		return invalidField("CustomPropertyValue", "repository_names", "between 1 and 30 repositories are allowed")
	case slices.Contains(repos, nil):
		return invalidField("CustomPropertyValue", "repository_names", "a repository does not exist")
	}
	for _, v := range in.Properties {
		if fault := stateOf[propertySchema](c.org).find(v.Name).valueFault(v.Value); fault != "" {
			return invalid("Property '" + v.Name + "' " + fault)
		}
	}
	for _, r := range repos {
		r.setProperties(c.actor, in.Properties)
		for _, v := range in.Properties {
			c.org.audit(c.actor, "custom_property_value.update", r, object{"property_name": v.Name})
		}
	}
	return noContent()
}

// valueFault says why a property, which may be undefined, does not take a value.
func (d *propertyDefinition) valueFault(value any) string {
	switch _, isList := value.([]any); {
	case d == nil:
		return "is not defined"
	case value != nil && isList != (d.ValueType == "multi_select"):
		return "has a value of the wrong type"
	case len(d.AllowedValues) > 0 && !d.allows(value):
		return "does not allow the value"
	}
	return ""
}

// Property returns the value of a custom property that is in force for the repository, or nil.
func (r *Repo) Property(name string) any {
	defer r.sim.reading()()
	return r.propertyValues()[name]
}
