package safesettings

import (
	"slices"

	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/internal/edge/importer/formats"
	"github.com/plumbline-app/plumbline/policy"
)

// addAccess makes one entry of access for each selection that shares some teams and collaborators.
func (c *converter) addAccess() {
	teams := c.convertList(list{
		key: "teams", noun: "team", id: "name", addsUp: true,
		removal: "add `others: {teams: none}` to the entries of access",
	}, func(e entry) []importer.Control { return c.grant(e, "teams", formats.Slug(e.name)) })
	users := c.convertList(list{
		key: "collaborators", noun: "collaborator", id: "username", addsUp: true,
		removal: "add `others: {members: none, outside: none}` to the entries of access",
	}, func(e entry) []importer.Control { return c.grant(e, "users", e.name) })
	c.addTogether(slices.Concat(teams, users), "teams and collaborators", joinKeys)
}

// grant returns a control with the role of just one team or person.
func (c *converter) grant(e entry, key, who string) []importer.Control {
	if privacy := e.Get("privacy"); !privacy.IsNull() {
		c.omit(privacy, e.subject, "privacy is only for creating a missing team: for that, declare the team under teams")
	}
	c.omitOthers(e, "permission", "privacy")
	var role any = e.Get("permission")
	switch {
	case !e.Get("permission").IsNull():
	case c.tool == formats.SafeSettings && len(e.unknown()) == 0:
		role = policy.NoRole
		c.check(e.value, e.subject, "a name alone asks for its removal, so its role is none")
	default:
		c.omit(e.value, e.subject, "it has no permission")
		return nil
	}
	if control, ok := formats.Grant(&c.Draft, importer.At(e.value, e.subject), key, who, role); ok {
		return []importer.Control{control}
	}
	return nil
}
