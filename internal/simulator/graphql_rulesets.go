package simulator

import (
	"fmt"
	"slices"
)

func (g *graph) rulesetTypes() {
	ofLevel := resolvers[any]{
		"rulesets(includeParents, targets): RepositoryRulesetConnection": levelRulesets,
		"ruleset(databaseId, includeParents): RepositoryRuleset":         levelRuleset,
	}
	addFields(g, "Organization", needs("organization_administration", "write"), ofLevel)
	addFields(g, "Repository", needs("metadata", "read"), ofLevel)
	addFields(g, "RepositoryRuleset", anyToken(), resolvers[*ruleset]{
		"id: ID!":                               func(_ *query, r *ruleset) any { return nodeID("RRS", r.id) },
		"databaseId: Int":                       func(_ *query, r *ruleset) any { return r.id },
		"name: String!":                         func(q *query, r *ruleset) any { return q.versionOf(r).state["name"] },
		"target: RepositoryRulesetTarget":       func(q *query, r *ruleset) any { return q.versionOf(r).state["target"] },
		"enforcement: RuleEnforcement!":         func(q *query, r *ruleset) any { return q.versionOf(r).state["enforcement"] },
		"createdAt: DateTime!":                  func(_ *query, r *ruleset) any { return r.created },
		"updatedAt: DateTime!":                  func(q *query, r *ruleset) any { return q.versionOf(r).updated },
		"source: RuleSource!":                   rulesetSource,
		"rules(type): RepositoryRuleConnection": rulesetRules,

		"bypassActors: RepositoryRulesetBypassActorConnection": rulesetBypassActors,
		"conditions: RepositoryRuleConditions!": func(q *query, r *ruleset) any {
			return as[object](q.versionOf(r).state["conditions"])
		},
	})
	g.addPossible("RuleSource", "Organization", "Repository")
	g.addNode("RepositoryRuleset", "RRS", findRuleset)
	g.conditionTypes()
	g.bypassActorTypes()
}

func levelRulesets(q *query, _ any) any {
	if refusal := q.planLacksRulesets(); refusal != "" {
		if q.sim.opts.Quirks.GatedRulesetsAreEmpty {
			return []*ruleset{}
		}
		return graphErrorf("FORBIDDEN", "%s", refusal)
	}
	targets := mapped(listArgument(q.args["targets"]), fold)
	return filtered(q.rulesetsInView(q.args["includeParents"] != false), func(r *ruleset) bool {
		return len(targets) == 0 || slices.Contains(targets, as[string](q.versionOf(r).state["target"]))
	})
}

func levelRuleset(q *query, level any) any {
	answer := levelRulesets(q, level)
	if all, isList := answer.([]*ruleset); isList {
		return first(all, func(r *ruleset) bool { return r.id == asID(q.args["databaseId"]) })
	}
	return answer
}

// findRuleset searches every org and repository, which is slow in a large simulation.
func findRuleset(q *query, id int64) any {
	hasID := func(r *ruleset) bool { return r.id == id && q.versionOf(r).state != nil }
	for _, o := range q.sim.orgs {
		if r := first(stateOf[rulesets](o).all, hasID); r != nil && q.mayEdit(r) {
			return r
		}
		for _, repo := range o.repos {
			if r := first(stateOf[rulesets](repo).all, hasID); r != nil && q.canSee(repo) {
				return r
			}
		}
	}
	return nil
}

func (q *query) mayEdit(r *ruleset) bool {
	if r.repo == nil {
		return q.within(r.org, nil).can("organization_administration", "write")
	}
	return q.within(r.repo.org, r.repo).can("administration", "write") // A transfer leaves r.org behind.
}

func rulesetSource(_ *query, r *ruleset) any {
	if r.repo != nil {
		return ofType("Repository", r.repo)
	}
	return ofType("Organization", r.org)
}

func (g *graph) conditionTypes() {
	g.addRESTFields("RepositoryRuleConditions", "refName: RefNameConditionTarget", "repositoryId: RepositoryIdConditionTarget",
		"repositoryName: RepositoryNameConditionTarget", "repositoryProperty: RepositoryPropertyConditionTarget",
		"organizationProperty: OrganizationPropertyConditionTarget")
	g.addRESTFields("RefNameConditionTarget", "include: [String!]!", "exclude: [String!]!")
	g.addRESTFields("RepositoryNameConditionTarget", "include: [String!]!", "exclude: [String!]!", "protected: Boolean!")
	g.addRESTFields("RepositoryPropertyConditionTarget",
		"include: [PropertyTargetDefinition!]!", "exclude: [PropertyTargetDefinition!]!")
	g.addRESTFields("PropertyTargetDefinition", "name: String!", "propertyValues: [String!]!", "source: String")
	g.addRESTFields("OrganizationPropertyConditionTarget",
		"include: [OrganizationPropertyTargetDefinition!]!", "exclude: [OrganizationPropertyTargetDefinition!]!")
	g.addRESTFields("OrganizationPropertyTargetDefinition", "name: String!", "propertyValues: [String!]!")
	addFields(g, "RepositoryIdConditionTarget", anyToken(), resolvers[object]{
		"repositoryIds: [ID!]!": func(_ *query, condition object) any {
			return mapped(as[[]any](condition["repository_ids"]), func(id any) string { return nodeID("R", asID(id)) })
		},
	})
}

// A bypass is one entry of a ruleset's bypass list.
type bypass struct {
	BypassActor
	of *ruleset
}

// rulesetBypassActors is null for a caller who may not edit the ruleset, from whom REST hides the list too.
func rulesetBypassActors(q *query, r *ruleset) any {
	switch shown := q.bypassActorsShown(); {
	case !q.mayEdit(r) || shown == BypassActorsNull:
		return nil
	case shown == BypassActorsEmpty:
		return []bypass{}
	}
	return mapped(listOf[object](q.versionOf(r).state["bypass_actors"]), func(a object) bypass {
		return bypass{BypassActor{asID(a["actor_id"]), as[string](a["actor_type"]), as[string](a["bypass_mode"])}, r}
	})
}

func (q *query) bypassActorsShown() GraphQLBypassActors {
	if q.installation() == nil {
		return BypassActorsNamed
	}
	return q.sim.opts.Quirks.GraphQLBypassActors
}

func (g *graph) bypassActorTypes() {
	addFields(g, "RepositoryRulesetBypassActor", anyToken(), resolvers[bypass]{
		"id: ID!":                     bypassNodeID,
		"actor: BypassActor":          bypassingActor,
		"organizationAdmin: Boolean!": func(_ *query, b bypass) any { return b.Type == "OrganizationAdmin" },
		"deployKey: Boolean!":         func(_ *query, b bypass) any { return b.Type == "DeployKey" },
		"enterpriseOwner: Boolean!":   func(_ *query, b bypass) any { return b.Type == "EnterpriseOwner" },
		"enterpriseRole: Boolean!":    func(_ *query, b bypass) any { return b.Type == "EnterpriseRole" },

		"bypassMode: RepositoryRulesetBypassActorBypassMode": func(_ *query, b bypass) any { return b.Mode },

		"repositoryRoleDatabaseId: Int":    func(_ *query, b bypass) any { return b.onlyFor("RepositoryRole", b.ID) },
		"repositoryRoleName: String":       func(_ *query, b bypass) any { return b.onlyFor("RepositoryRole", b.roleName()) },
		"enterpriseRoleDatabaseId: BigInt": func(_ *query, b bypass) any { return b.onlyFor("EnterpriseRole", formatID(b.ID)) },
	})
	g.addPossible("BypassActor", "App", "Team", "User")
	g.addPossible("Node", "RepositoryRulesetBypassActor")
}

// bypassNodeID does not give away who the actor is: nobody has confirmed that GitHub's changes when one is swapped.
func bypassNodeID(q *query, b bypass) any {
	index := slices.IndexFunc(listOf[object](q.versionOf(b.of).state["bypass_actors"]), func(a object) bool {
		return a["actor_type"] == b.Type && asID(a["actor_id"]) == b.ID
	})
	return nodeID(fmt.Sprintf("RRBA%d", index), b.of.id)
}

func (b bypass) onlyFor(actorType string, value any) any {
	if b.Type != actorType {
		return nil
	}
	return value
}

func (b bypass) roleName() any {
	if name, isBuiltIn := map[int64]string{2: "maintain", 4: "write", 5: "admin"}[b.ID]; isBuiltIn {
		return name
	}
	return orNull(first(stateOf[customRoles](b.of.org).all, func(r customRole) bool { return r.id == b.ID }).name)
}

func bypassingActor(q *query, b bypass) any {
	if q.bypassActorsShown() != BypassActorsNamed {
		return nil
	}
	switch b.Type {
	case "Integration":
		return ofType("App", q.sim.appByID(b.ID))
	case "Team":
		return ofType("Team", first(b.of.org.teams, func(t *team) bool { return t.id == b.ID }))
	case "User":
		return ofType("User", q.sim.accountsByID[b.ID])
	}
	return nil
}
