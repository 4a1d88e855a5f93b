// Package rulespec is the vocabulary of GitHub's rulesets. It is pure.
//
// Values are what encoding/json decodes to, so numbers are float64. Every known list in a ruleset is a set: GitHub
// gives no meaning to the order of rules, bypass actors, conditions or parameters, and does not keep it.
package rulespec

import (
	"slices"

	"github.com/plumbline-app/plumbline/internal/shape"
)

// The targets of a ruleset. Only an organization can have one whose target is [Repository].
const (
	Branch     = "branch"
	Tag        = "tag"
	Push       = "push"
	Repository = "repository"
)

// MostRulesets is GitHub's limit in one organization or repository.
const MostRulesets = 75

// Targets returns every target.
func Targets() []string { return []string{Branch, Tag, Push, Repository} }

// RefPrefix returns how the target's ref patterns start, or "" when it has no refs.
func RefPrefix(target string) string {
	return map[string]string{Branch: "refs/heads/", Tag: "refs/tags/"}[target]
}

// Enforcements returns the values of enforcement, from weakest to strongest.
func Enforcements() []string { return []string{"disabled", "evaluate", "active"} }

// BypassModes returns the values of bypass_mode, from the one that allows least to the one that allows most.
func BypassModes() []string { return []string{"pull_request", "always", "exempt"} }

// ActorTypes returns the types of bypass actor.
func ActorTypes() []string {
	return []string{
		"Integration", "OrganizationAdmin", "RepositoryRole", "Team", "DeployKey", "EnterpriseOwner", "EnterpriseRole", "User",
	}
}

// ActorHasID reports whether actor_id means something for the type. For the others GitHub ignores it.
func ActorHasID(actorType string) bool {
	return !slices.Contains([]string{"OrganizationAdmin", "EnterpriseOwner", "DeployKey"}, actorType)
}

// Roles returns the ids of the built-in repository roles that can bypass a ruleset, by name.
func Roles() map[string]int64 { return map[string]int64{"maintain": 2, "write": 4, "admin": 5} }

// RepositoryConditions returns the conditions that select repositories. An organization's ruleset has exactly one.
func RepositoryConditions() []string {
	return []string{"repository_name", "repository_id", "repository_property"}
}

// Conditions describes a ruleset's conditions.
func Conditions() shape.Shape {
	exclude := shape.Text("exclude").List().Or([]any{}).Nullable()
	properties := func(name string) shape.Shape {
		return shape.Object(name,
			shape.Text("name").Require(),
			shape.Text("property_values").List().Require(),
			shape.Enum("source", "custom", "system").Or("custom"),
		).List().Or([]any{})
	}
	return shape.Object("conditions",
		shape.Object("ref_name", shape.Text("include").List(), exclude).Nullable(),
		shape.Object("repository_name", shape.Text("include").List().Or([]any{"~ALL"}), exclude, shape.Bool("protected")).Nullable(),
		shape.Object("repository_id", shape.ID("repository_ids").List().Require()).Nullable(),
		shape.Object("repository_property", properties("include"), properties("exclude").Nullable()).Nullable(),
	)
}

// WithDefaults returns a copy of a rule's parameters with every known default filled in, at any depth, and without
// the known parameters that are null. Apply it to both sides before comparing. The result is never nil.
func WithDefaults(ruleType string, parameters map[string]any) map[string]any {
	return filled(ruleType, parameters, false)
}

// WithRequired is like [WithDefaults], but fills in only what GitHub refuses to do without. It makes what is sent:
// an older server may not know the optional parameters.
func WithRequired(ruleType string, parameters map[string]any) map[string]any {
	return filled(ruleType, parameters, true)
}

func filled(ruleType string, parameters map[string]any, requiredOnly bool) map[string]any {
	copied, _ := shape.Clone(parameters).(map[string]any)
	rule, _ := Lookup(ruleType)
	fill(copied, rule.Parameters, requiredOnly)
	return copied
}

func fill(value any, s shape.Shape, requiredOnly bool) {
	switch value := value.(type) {
	case []any:
		if s.Item != nil {
			for _, item := range value {
				fill(item, *s.Item, requiredOnly)
			}
		}
	case map[string]any:
		for _, field := range s.Fields {
			if value[field.Name] == nil {
				delete(value, field.Name)
				if field.Default != nil && (field.Required || !requiredOnly) {
					value[field.Name] = field.DefaultValue()
				}
			}
			fill(value[field.Name], field, requiredOnly)
		}
	}
}
