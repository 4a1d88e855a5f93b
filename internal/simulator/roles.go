package simulator

import (
	"cmp"
	"slices"
	"strings"
)

type (
	customRoles struct{ all []customRole }
	customRole  struct {
		id   int64
		name string
		base string // the built-in role to which it adds
	}
)

// AddRole creates a custom repository role that is based on write, and returns its id.
func (o *Org) AddRole(name string) int64 { return o.AddRoleBasedOn(name, "write") }

// AddRoleBasedOn is AddRole for the base role read, triage, write or maintain.
func (o *Org) AddRoleBasedOn(name, base string) int64 {
	defer o.sim.writing()()
	roles, role := stateOf[customRoles](o), customRole{id: o.sim.nextID(), name: name, base: base}
	roles.all = append(roles.all, role)
	return role.id
}

func builtInRoles() []string { return []string{"read", "triage", "write", "maintain", "admin"} }

func (o *Org) customRole(name string) customRole {
	return first(stateOf[customRoles](o).all, func(r customRole) bool { return strings.EqualFold(r.name, name) })
}

// baseRole returns the built-in role that a repository role is, or is based on.
func (o *Org) baseRole(role string) string { return cmp.Or(o.customRole(role).base, role) }

// strength orders repository roles. A custom one comes just above its base, and "" below all.
func (o *Org) strength(role string) int {
	base := o.baseRole(role)
	if base != role {
		return 2*slices.Index(builtInRoles(), base) + 1
	}
	return 2 * slices.Index(builtInRoles(), base)
}

// roleNamed returns the role that a request's permission stands for, or "". Requests say pull and push.
func (o *Org) roleNamed(permission string) string {
	builtIn := map[string]string{"pull": "read", "triage": "triage", "push": "write", "maintain": "maintain", "admin": "admin"}
	return cmp.Or(builtIn[permission], o.customRole(permission).name)
}

// permissionsJSON has the flags of a role's base.
func (o *Org) permissionsJSON(role string) object {
	base := o.baseRole(role)
	return object{
		"pull": atLeast(base, "read"), "triage": atLeast(base, "triage"), "push": atLeast(base, "write"),
		"maintain": atLeast(base, "maintain"), "admin": base == "admin",
	}
}

// coarseRole is a role as the oldest fields show it: none, read, write or admin.
func (o *Org) coarseRole(role string) string {
	base := o.baseRole(role)
	return cmp.Or(map[string]string{"maintain": "write", "triage": "read", "": "none"}[base], base)
}

func (s *Sim) roleRoutes() {
	s.route("GET /orgs/{org}/custom-repository-roles", needs("organization_custom_roles", "read"), func(c *call) reply {
		if c.org.plan != Enterprise {
			return notFound()
		}
		roles := mapped(stateOf[customRoles](c.org).all, func(r customRole) object {
			return object{
				"id": r.id, "name": r.name, "base_role": r.base, "permissions": []string{},
				"organization": s.userJSON(c.org.account), "created_at": longAgo, "updated_at": longAgo,
			}
		})
		return ok(object{"total_count": len(roles), "custom_roles": roles})
	})
}
