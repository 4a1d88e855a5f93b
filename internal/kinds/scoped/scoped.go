// Package scoped is no kind itself, but has what secrets and variables have in common. GitHub keeps them by name in the org,
// in a repository or in an environment, gives them no id, and lets the org say which repositories may use its own.
package scoped

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/collection"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/policy"
)

// The fields of the org's items that say who may use them.
const (
	VisibilityField = "visibility"
	ReposField      = "repositories"
)

// Selected is the visibility that has a list of repositories.
const Selected = "selected"

// A collection's types. Its entries have no rule.
type (
	Collection = collection.Collection[Value, struct{}]
	Entry      = collection.Entry[struct{}]
	Spec       = collection.Spec[struct{}]
	Input      = collection.Input[struct{}]
)

// Scope is one list within the org or a repository. Its zero value is the list for Actions.
type Scope struct {
	Dependabot  bool
	Environment string
}

const dependabotPrefix = "dependabot:"

// Qualify returns an item's name in a collection, which tells its scope: NAME, dependabot:NAME or ENVIRONMENT/NAME.
func (s Scope) Qualify(name string) string {
	switch name = strings.ToUpper(name); {
	case s.Environment != "":
		return s.Environment + "/" + name
	case s.Dependabot:
		return dependabotPrefix + name
	}
	return name
}

// Split undoes [Scope.Qualify].
func Split(qualified string) (Scope, string) {
	if i := strings.LastIndex(qualified, "/"); i >= 0 {
		return Scope{Environment: qualified[:i]}, strings.ToUpper(qualified[i+1:])
	}
	name, dependabot := strings.CutPrefix(qualified, dependabotPrefix)
	return Scope{Dependabot: dependabot}, strings.ToUpper(name)
}

// Value is a secret or a variable as GitHub gives it.
type Value struct {
	Name       string    `json:"name"`
	Text       string    `json:"value"`
	Visibility string    `json:"visibility"`
	CreatedAt  time.Time `json:"created_at"`
	UpdatedAt  time.Time `json:"updated_at"`

	Scope Scope `json:"-"`
	// Repos has the id of each selected repository by its name.
	Repos map[string]int64 `json:"-"`
	// Known has the fields that a kind knows by other means than a read.
	Known fields.Set `json:"-"`
}

// Item returns the value as a collection has it. The time of its creation tells it from a later one of the same name.
func (v Value) Item() collection.Item {
	name := v.Scope.Qualify(v.Name)
	item := collection.Item{
		ID: fmt.Sprintf("%s@%d", strings.ToLower(name), v.CreatedAt.Unix()), Name: name, Fields: v.Known.With(nil), IDs: v.Repos,
	}
	if v.Text != "" {
		item.Fields["value"] = v.Text
	}
	if v.Visibility != "" {
		item.Fields[VisibilityField] = v.Visibility
	}
	if v.Repos != nil {
		item.Fields[ReposField] = namesOf(v.Repos)
	}
	return item
}

// API is GitHub's API for secrets, or for variables.
type API struct {
	// Noun is also the kind's name.
	Noun string
	// HasDependabot is set if Dependabot has lists of its own.
	HasDependabot bool
	// PageSize is the largest that GitHub allows.
	PageSize int
	// Permission names the App's permission for a list of the org, or of a repository.
	Permission func(inOrg bool, scope Scope) string
}

// Collection returns the parts of a kind that do not depend on what a value is.
func (a API) Collection(entries func(*policy.Org) []Entry, audited ...string) Collection {
	var actions []string
	for _, holder := range []string{"org", "repo", "environment"} {
		for _, verb := range []string{"create", "update", "remove"} {
			for _, object := range audited {
				actions = append(actions, holder+"."+verb+"_"+object)
			}
		}
	}
	return Collection{
		// GitHub has neither an event nor a GraphQL field for these.
		Descriptor: control.Descriptor{
			Name: a.Noun, Deletes: true, SweptSlowly: true, Severity: policy.SeverityMedium,
			Audit: []control.AuditRule{
				{Actions: strings.Join(actions, " "), Fields: control.AnyField, ResourceKey: "key"},
			},
		},
		Noun: a.Noun, Entries: entries, Item: Value.Item, List: a.List, IgnoreCase: true, HasOrgList: true,
		Needs: func(policy.Mode) map[string]string { return map[string]string{"metadata": "read"} },
		Rules: fields.Rules{Blank: fields.Set{ReposField: []any{}}},
		AuditName: func(qualified string) string {
			_, name := Split(qualified)
			return name
		},
	}
}

// Unmanaged returns the kind for the values that no entry of a collection declares, in every list.
func (a API) Unmanaged(c Collection, treatment func(*policy.Org) policy.Treatment) control.Driver {
	c.Needs = func(mode policy.Mode) map[string]string {
		level := control.Access(mode, "write")
		// Listing a repository's environments takes the permission for Actions.
		needs := map[string]string{"metadata": "read", "actions": "read", environmentsPermission: level}
		for _, scope := range a.ownScopes() {
			needs[a.Permission(true, scope)], needs[a.Permission(false, scope)] = level, level
		}
		return needs
	}
	return c.Unmanaged(a.Noun+"s", treatment)
}

const environmentsPermission = "environments"

// Entry returns the entry that puts a value with some fields where the policy says.
func (a API) Entry(p policy.Placement, dependabot bool, want fields.Set) Entry {
	scope, permission := Scope{Dependabot: dependabot, Environment: p.Environment}, environmentsPermission
	if p.Environment == "" {
		permission = a.Permission(p.Level == policy.LevelOrg, scope)
	}
	if p.Visibility != "" {
		want[VisibilityField] = p.Visibility
	}
	return Entry{
		ID: a.Noun + "/" + p.Name, Mode: p.Mode, Level: collection.LevelOf(p.Level), Repos: p.Repos,
		Needs: map[string]string{permission: control.Access(p.Mode, "write")},
		Items: []collection.Item{{Name: scope.Qualify(cmp.Or(p.As, p.Name)), Fields: want}},
	}
}

// ownScopes returns the lists that the org and every repository have.
func (a API) ownScopes() []Scope {
	if a.HasDependabot {
		return []Scope{{}, {Dependabot: true}}
	}
	return []Scope{{}}
}

// Path returns the address of a list in a place.
func (a API) Path(at control.Target, scope Scope) string {
	holder := "/actions"
	if scope.Environment != "" {
		holder = github.Path("/environments/%s", scope.Environment)
	} else if scope.Dependabot {
		holder = "/dependabot"
	}
	return at.Path() + holder + "/" + a.Noun + "s"
}

func (a API) address(at control.Target, qualified string) string {
	scope, name := Split(qualified)
	return a.Path(at, scope) + github.Path("/%s", name)
}

// Find returns the index of the value with a qualified name, or -1.
func Find(values []Value, qualified string) int {
	return slices.IndexFunc(values, func(v Value) bool { return strings.EqualFold(v.Scope.Qualify(v.Name), qualified) })
}
