package ruleset

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/github/facts"
	"github.com/plumbline-app/plumbline/internal/shape"
	"github.com/plumbline-app/plumbline/internal/shape/rulespec"
	"github.com/plumbline-app/plumbline/policy"
)

const rulesetNames facts.Selection = `rulesets(first: 100, includeParents: false) {
	nodes { databaseId name } pageInfo { hasNextPage }
}`

// wholeRulesets asks for ten, because GitHub charges for each that a repository might have.
var wholeRulesets = facts.Selection(`rulesets(first: 10, includeParents: false) {
	nodes {
		databaseId name target enforcement updatedAt
		conditions { refName { include exclude } }
		bypassActors(first: 100) {
			nodes { bypassMode repositoryRoleDatabaseId organizationAdmin deployKey } pageInfo { hasNextPage }
		}
		rules(first: 100) {
			nodes { type parameters { __typename
				` + parameterFragments() + `
			} }
			pageInfo { hasNextPage }
		}
	}
	pageInfo { hasNextPage }
}`)

// isInBatch reports whether a batch asks for a rule's parameter. Two have ids in a form that REST does not use.
func isInBatch(ruleType, name string) bool {
	rule, _ := rulespec.Lookup(ruleType)
	_, isKnown := rule.Parameters.Field(name)
	return isKnown && !slices.Contains(rule.Targets, rulespec.Repository) &&
		name != "required_reviewers" && name != "dismissal_restriction"
}

// parameterFragments gives each parameter a line of its own, so that a server that lacks one still shows the others.
func parameterFragments() string {
	var lines []string
	for _, rule := range rulespec.Rules() {
		for _, parameter := range rule.Parameters.Fields {
			if isInBatch(rule.Type, parameter.Name) {
				lines = append(lines, fmt.Sprintf("... on %sParameters { %s }", pascalCase(rule.Type), underRESTName(parameter)))
			}
		}
	}
	return strings.Join(lines, "\n")
}

// underRESTName selects a field, and all within it, with REST's name as its alias.
func underRESTName(field shape.Shape) string {
	selection := field.Name + ": " + field.Name[:1] + pascalCase(field.Name)[1:]
	if field.Item == nil || field.Item.Kind != shape.KindObject {
		return selection
	}
	var inner []string
	for _, part := range field.Item.Fields {
		if part.StandsFor == "" {
			inner = append(inner, underRESTName(part))
		}
	}
	return selection + " { " + strings.Join(inner, " ") + " }"
}

func pascalCase(snakeCase string) string {
	words := strings.Split(snakeCase, "_")
	for i, word := range words {
		words[i] = strings.ToUpper(word[:1]) + word[1:]
	}
	return strings.Join(words, "")
}

// rulesetNode is a ruleset in a batch. Its lists are decoded later, so that a gap in one spoils no other ruleset.
type rulesetNode struct {
	DatabaseID                           int64
	Name, Target, Enforcement, UpdatedAt string
	Conditions                           struct{ RefName patterns }
	BypassActors, Rules                  json.RawMessage
}

// actorNode is what GraphQL shows an App of a bypass actor: never which team, App or user it is.
type actorNode struct {
	BypassMode                   string
	RepositoryRoleDatabaseID     int64
	OrganizationAdmin, DeployKey bool
}

func (n rulesetNode) summary() stored {
	return stored{ID: n.DatabaseID, UpdatedAt: n.UpdatedAt, document: document{Name: n.Name}}
}

// shown returns the ruleset in REST's form, and its bypass actors apart. It is false if a list is not whole.
func (n rulesetNode) shown() (r stored, actors facts.List[actorNode], whole bool) {
	var rules facts.List[policy.Rule]
	if json.Unmarshal(n.Rules, &rules) != nil || json.Unmarshal(n.BypassActors, &actors) != nil {
		return stored{}, nil, false
	}
	r = n.summary()
	r.Target, r.Enforcement = strings.ToLower(n.Target), strings.ToLower(n.Enforcement)
	r.Conditions = object{"ref_name": n.Conditions.RefName}
	for _, rule := range rules {
		parameters := object{}
		for name, value := range rule.Parameters {
			if name == "allowed_merge_methods" || name == "severity" {
				value = lowerCase(value)
			}
			parameters[name] = value
		}
		delete(parameters, "__typename")
		r.Rules = append(r.Rules, policy.Rule{Type: strings.ToLower(rule.Type), Parameters: parameters})
	}
	return r, actors, true
}

// lowerCase spells an enum's value, or each in a list of them, as REST does.
func lowerCase(value any) any {
	switch value := value.(type) {
	case string:
		return strings.ToLower(value)
	case []any:
		for i := range value {
			value[i] = lowerCase(value[i])
		}
	}
	return value
}

func (n rulesetNode) showsActors() bool {
	var actors facts.List[actorNode]
	return json.Unmarshal(n.BypassActors, &actors) == nil && len(actors) > 0
}

// isUnnamed reports whether GraphQL would show another actor in the same way.
func isUnnamed(a actor) bool {
	return a.Type != "OrganizationAdmin" && a.Type != "DeployKey" && a.Type != role.actorType()
}

// showsAs reports whether GraphQL would show the actors as these nodes, in any order.
func showsAs(actors []actor, nodes []actorNode) bool {
	counts := map[actorNode]int{}
	for _, node := range nodes {
		counts[node]++
	}
	for _, a := range actors {
		node := actorNode{
			BypassMode: strings.ToUpper(a.Mode), OrganizationAdmin: a.Type == "OrganizationAdmin", DeployKey: a.Type == "DeployKey",
		}
		if a.Type == role.actorType() {
			node.RepositoryRoleDatabaseID = a.ID
		}
		if counts[node] == 0 {
			return false
		}
		counts[node]--
	}
	return len(actors) == len(nodes)
}
