package peribolos

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/internal/edge/importer/formats"
)

func (c *converter) addMembers(config value) {
	keys := c.people(config, "admins", "owners")
	if len(keys) == 0 {
		return
	}
	at := cmp.Or(config.Get("members"), config.Get("admins"))
	c.check(at, "members", "peribolos removes those that it does not list, and the policy keeps them; to remove them too, "+
		"add `others: delete` to members, which also needs a `mode` of its own to write")
	c.add("members", importer.At(at, "admins and members"), keys)
}

// people converts the list of members, and the list for a higher role, which has another key in the policy.
func (c *converter) people(lists value, higher, higherKey string) object {
	keys, listed := object{}, map[string]string{}
	for _, list := range [][2]string{{higher, higherKey}, {"members", "members"}} {
		var logins []any
		for _, entry := range lists.Get(list[0]).List() {
			login := strings.TrimPrefix(entry.Text(), "@")
			switch first := listed[strings.ToLower(login)]; {
			case first == "" && login == entry.Text():
				logins = append(logins, entry) // so that a fault names its line
			case first == "":
				logins = append(logins, login)
			case first != list[0]:
				c.check(entry, login, "it is under both %s and members, and got the higher role", higher)
				continue
			}
			listed[strings.ToLower(login)] = list[0]
		}
		if logins != nil {
			keys[list[1]] = logins
		}
	}
	return keys
}

func (c *converter) addTeams(teams []value, roles value) {
	for _, role := range c.fields(roles) {
		for _, field := range c.fields(role) {
			if field.Key != "teams" {
				c.omit(field, "roles."+role.Key+"."+field.Key, "a policy gives organization roles only to teams")
				continue
			}
			for _, team := range field.List() {
				slug := formats.Slug(team.Text())
				c.roles[slug] = append(c.roles[slug], role.Key)
			}
		}
	}
	for _, team := range teams {
		c.addTeam(team, "")
	}
	for _, slug := range slices.Sorted(maps.Keys(c.roles)) {
		if !c.slugs[slug] {
			c.omit(roles, "roles", "the team %q is not under teams", slug)
		}
	}
	if len(teams) > 0 {
		c.Note(importer.Check, importer.Source{Subject: "teams"}, "peribolos removes the teams, and the members of teams, that it "+
			"does not list, and the policy keeps them; to remove them too, add `unmanaged: {teams: delete}`, "+
			"and `others: delete` to each team")
	}
}

// addTeam adds a team and those below it, and remembers their grants.
func (c *converter) addTeam(team value, parent string) {
	slug, subject := formats.Slug(team.Key), fmt.Sprintf("team %q", team.Key)
	if c.slugs[slug] {
		c.omit(team, subject, "an earlier team has the slug %s too, so this one is left out with all that it holds", slug)
		return
	}
	c.slugs[slug] = true
	if slug != strings.ReplaceAll(strings.ToLower(team.Key), " ", "-") {
		c.check(team, subject, "its slug was taken to be %s; if GitHub has another, a second team is created", slug)
	}
	keys := c.people(team, "maintainers", "maintainers")
	if len(keys) == 0 {
		keys["members"] = []any{}
	}
	keys["name"], keys["parent"] = slug, parent
	if c.roles[slug] != nil {
		keys["roles"] = c.roles[slug]
	}
	children := c.fields(team.Get("teams"))
	for _, field := range c.fields(team) {
		switch {
		case field.IsNull(), field.Key == "maintainers", field.Key == "members", field.Key == "teams":
		case field.Key == "privacy" && strings.EqualFold(field.Text(), "secret") && (parent != "" || len(children) > 0):
			c.omit(field, subject, "a team with a parent or a child cannot be secret")
		case field.Key == "privacy", field.Key == "description":
			keys[field.Key] = field
		case field.Key == "repos":
			for _, role := range c.fields(field) {
				c.grant(role, "teams", slug, role)
			}
		case field.Key == "previously":
			c.omit(field, subject, "Plumbline renames no team: if GitHub still has an earlier name, rename it there first")
		default:
			c.omit(field, subject, "%s is no key that peribolos is known to read here", field.Key)
		}
	}
	c.add("teams", importer.At(team, subject), keys)
	for _, child := range children {
		c.addTeam(child, slug)
	}
}
