package ruleset

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/shape/rulespec"
	"github.com/plumbline-app/plumbline/policy"
)

// name is something that the policy names and GitHub wants by id.
type name struct {
	kind nameKind
	text string
}

type nameKind string

const (
	team       nameKind = "team"
	app        nameKind = "app"
	user       nameKind = "user"
	role       nameKind = "role"
	repository nameKind = "repository"
)

func (n name) String() string { return string(n.kind) + " " + n.text }

// directory holds the ids of names in one org, by [name.String].
type directory map[string]int64

func baseRoles() directory {
	roles := directory{}
	for text, id := range rulespec.Roles() {
		roles[name{role, text}.String()] = id
	}
	return roles
}

func (d directory) id(n name) int64 {
	if id, ok := baseRoles()[n.String()]; ok {
		return id
	}
	return d[n.String()]
}

// only returns the ids of some names. It is false if one is not known.
func (d directory) only(names []name) (directory, bool) {
	picked := directory{}
	for _, n := range names {
		if d.id(n) == 0 {
			return nil, false
		}
		picked[n.String()] = d.id(n)
	}
	return picked, true
}

// describe returns an actor as the policy would name it, or else by GitHub's type and id.
func (d directory) describe(a actor) string {
	if a.ID == 0 {
		return a.Type
	}
	known := baseRoles()
	maps.Copy(known, d)
	for _, text := range slices.Sorted(maps.Keys(known)) {
		if kind, _, _ := strings.Cut(text, " "); known[text] == a.ID && nameKind(kind).actorType() == a.Type {
			return text
		}
	}
	return fmt.Sprintf("%s %d", a.Type, a.ID)
}

// reference is a field that holds an id, in the entries of a rule's list. The policy's name for it is under its kind.
type reference struct {
	list, field string
	kind        nameKind
}

var references = []reference{
	{"required_status_checks", "integration_id", app},
	{"workflows", "repository_id", repository},
	{"required_reviewers", "reviewer", team},
}

func (r reference) to(id int64) any {
	if r.kind == team {
		return object{"id": float64(id), "type": "Team"}
	}
	return float64(id)
}

// restoreNames puts the policy's names back in place of their ids in a rule's parameters.
func (d directory) restoreNames(parameters object) {
	for _, r := range references {
		for _, entry := range rulespec.Objects(parameters[r.list]) {
			for _, key := range slices.Sorted(maps.Keys(d)) {
				if text, fits := strings.CutPrefix(key, string(r.kind)+" "); fits && same(entry[r.field], r.to(d[key])) {
					delete(entry, r.field)
					entry[string(r.kind)] = text
				}
			}
		}
	}
}

var kindsOfActor = map[any]nameKind{"Team": team, "Integration": app, "User": user, "RepositoryRole": role}

func (k nameKind) actorType() string {
	return map[nameKind]string{team: "Team", app: "Integration", user: "User", role: "RepositoryRole"}[k]
}

// declared returns the policy's ruleset in GitHub's shape, with an id in place of each name.
func declared(spec policy.Ruleset, id func(name) int64) document {
	doc := document{
		Name: spec.Name, Target: spec.Target, Enforcement: spec.Enforcement, Conditions: spec.Conditions, Rules: spec.Rules,
	}.clone()
	for _, a := range spec.BypassActors {
		resolved := actor{Type: a.ActorType, ID: a.ActorID, Mode: a.BypassMode}
		for _, n := range []name{{team, a.Team}, {app, a.App}, {user, a.User}, {role, a.Role}} {
			if n.text != "" {
				resolved.Type, resolved.ID = n.kind.actorType(), id(n)
			}
		}
		doc.BypassActors = append(doc.BypassActors, resolved)
	}
	for _, rule := range doc.Rules {
		for _, r := range references {
			for _, entry := range rulespec.Objects(rule.Parameters[r.list]) {
				if text, ok := entry[string(r.kind)].(string); ok {
					delete(entry, string(r.kind))
					entry[r.field] = r.to(id(name{r.kind, text}))
				}
			}
		}
	}
	doc.normalize()
	return doc
}

// Body returns the policy's ruleset as GitHub would show it. id gives the id of a "team", an "app" or a "user", or of
// something else that the policy names. The built-in roles need none.
func Body(spec policy.Ruleset, id func(kind, name string) int64) json.RawMessage {
	return control.JSON(declared(spec, func(n name) int64 { return cmp.Or(baseRoles()[n.String()], id(string(n.kind), n.text)) }))
}

// namesIn lists the names in a ruleset that differ from org to org.
func namesIn(spec policy.Ruleset) []name {
	var names []name
	declared(spec, func(n name) int64 {
		if baseRoles()[n.String()] == 0 && !slices.Contains(names, n) {
			names = append(names, n)
		}
		return 0
	})
	return names
}
