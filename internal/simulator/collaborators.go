package simulator

import (
	"cmp"
	"fmt"
)

func (s *Sim) collaboratorRoutes() {
	const all, one = "/repos/{owner}/{repo}/collaborators", "/repos/{owner}/{repo}/collaborators/{username}"
	read, write := needs("metadata", "read"), needs("administration", "write")
	s.route("GET "+all, read, func(c *call) reply {
		return ok(page(c, c.repo.people(c.query.Get("affiliation")), func(a *account) object {
			role := c.repo.highestRole(a)
			return merged(s.accountJSON(a), object{"role_name": role, "permissions": c.org.permissionsJSON(role)})
		}))
	})
	s.route("GET "+one+"/permission", read, showPermission)
	s.route("GET "+one, read, func(c *call) reply {
		if a := c.namedUser(); c.repo.collaborators[a] == "" && !c.org.members[a].isActive() {
			return notFound()
		}
		return noContent()
	})
	s.route("PUT "+one, write, putCollaborator)
	s.route("DELETE "+one, write, removeCollaborator)
}

func showPermission(c *call) reply {
	a := c.namedUser()
	if a == nil {
		return notFound()
	}
	role := cmp.Or(c.repo.highestRole(a), c.repo.roleOf(a))
	user := merged(c.sim.accountJSON(a), object{"role_name": role})
	return ok(object{"permission": c.org.coarseRole(role), "role_name": role, "user": user})
}

// requestedRole reads the role from the body of a grant, or refuses it.
func (c *call) requestedRole(byDefault string) (string, *reply) {
	in, err := c.decodeObject(keys{"permission": aString().or(byDefault)})
	if err != nil {
		return "", new(malformed(err))
	}
	role := c.org.roleNamed(as[string](in["permission"]))
	if role == "" {
		return "", new(invalidField("Repository", "permission", fmt.Sprintf("`%s` is not a valid permission", in["permission"])))
	}
	return role, nil
}

// putCollaborator gives the role at once to a member or a collaborator, and invites anyone else.
func putCollaborator(c *call) reply {
	a := c.namedUser()
	role, refusal := c.requestedRole("push")
	isMember := c.org.members[a].isActive()
	switch {
	case a == nil || a.kind != kindUser:
		return notFound()
	case refusal != nil:
		return *refusal
	case isMember && c.org.strength(role) < c.org.strength(c.org.basePermission()):
		return invalidField("Repository", "permission", fmt.Sprintf("Cannot assign %s permission of %s", a.login, role))
	case !isMember && c.repo.collaborators[a] == "" && !c.sim.opts.Quirks.AddsOutsidersAtOnce:
		return c.inviteToRepo(a, role)
	}
	c.repo.setCollaborator(a, role, c.actor)
	return noContent()
}

func removeCollaborator(c *call) reply {
	a := c.namedUser()
	if a == nil {
		return notFound()
	}
	c.repo.setCollaborator(a, "", c.actor)
	c.repo.dropPrivateForks(c.actor)
	return noContent()
}

// setCollaborator changes a direct grant, with its event and its entry in the audit log.
func (r *Repo) setCollaborator(a *account, role string, by *account) {
	was := r.collaborators[a]
	setRole(&r.collaborators, a, role)
	fields := object{"member": r.sim.userJSON(a)}
	var action, audited string
	switch {
	case was == role:
		return
	case was == "":
		action, audited = "added", "repo.add_member"
		fields["changes"] = object{"permission": object{"to": r.org.coarseRole(role)}, "role_name": object{"to": role}}
	case role == "":
		action, audited = "removed", "repo.remove_member"
	default:
		action, audited = "edited", "repo.update_member"
		fields["changes"] = object{"permission": object{"from": was, "to": role}}
	}
	r.org.emit(event{name: "member", action: action, repo: r, sender: by, fields: with(fields)})
	r.org.audit(by, audited, r, object{"user": a.login, "user_id": a.id})
}
