package simulator

import "net/http"

// A refPattern names branches or tags that may deploy to an environment.
type refPattern struct {
	id         int64
	kind, name string
}

func (s *Sim) refPatternRoutes() {
	const all = environmentRoute + "/deployment-branch-policies"
	route := func(spec string, access access, handle func(*call, *environment) reply) {
		s.route(spec, access, withEnvironment(func(c *call, e *environment) reply {
			if e.branchPolicy != customBranches {
				return notFound()
			}
			return handle(c, e)
		}))
	}
	route("GET "+all, needs("actions", "read"), func(c *call, e *environment) reply {
		return ok(object{"total_count": len(e.patterns), "branch_policies": page(c, e.patterns, (*refPattern).json)})
	})
	route("POST "+all, needs("administration", "write"), createRefPattern)
	route("DELETE "+all+"/{branch_policy_id}", needs("administration", "write"), func(c *call, e *environment) reply {
		p := first(e.patterns, func(p *refPattern) bool { return p.id == c.id("branch_policy_id") })
		if p == nil {
			return notFound()
		}
		e.patterns = without(e.patterns, p)
		return noContent()
	})
}

func createRefPattern(c *call, e *environment) reply {
	in, err := c.decodeObject(keys{"name": aString().notBlank().required(), "type": anyOf("branch", "tag").or("branch")})
	if err != nil {
		return malformed(err)
	}
	kind, name := as[string](in["type"]), as[string](in["name"])
	if same := first(e.patterns, func(p *refPattern) bool { return p.kind == kind && p.name == name }); same != nil {
		c.answerWith.Set("Location", c.sim.APIURL+c.path+"/"+formatID(same.id))
		return reply{status: http.StatusSeeOther}
	}
	p := &refPattern{c.sim.nextID(), kind, name}
	e.patterns = append(e.patterns, p)
	return ok(p.json())
}

func (p *refPattern) json() object {
	return object{"id": p.id, "node_id": nodeID("GBP", p.id), "name": p.name, "type": p.kind}
}
