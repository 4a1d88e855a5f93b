package simulator

type (
	customRoles struct{ all []customRole }
	customRole  struct {
		id   int64
		name string
	}
)

// AddRole creates a custom repository role, and returns its id.
func (o *Org) AddRole(name string) int64 {
	defer o.sim.writing()()
	roles, role := stateOf[customRoles](o), customRole{id: o.sim.nextID(), name: name}
	roles.all = append(roles.all, role)
	return role.id
}

func (s *Sim) roleRoutes() {
	s.route("GET /orgs/{org}/custom-repository-roles", needs("organization_custom_roles", "read"), func(c *call) reply {
		if c.org.plan != Enterprise {
			return notFound()
		}
		roles := mapped(stateOf[customRoles](c.org).all, func(r customRole) object {
			return object{
				"id": r.id, "name": r.name, "base_role": "write", "permissions": []string{},
				"organization": s.userJSON(c.org.account), "created_at": longAgo, "updated_at": longAgo,
			}
		})
		return ok(object{"total_count": len(roles), "custom_roles": roles})
	})
}
