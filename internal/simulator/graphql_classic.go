package simulator

import (
	"slices"
	"strings"
)

func classicSwitches() []string {
	return strings.Fields(`allowsDeletions allowsForcePushes blocksCreations dismissesStaleReviews isAdminEnforced
		lockAllowsFetchAndMerge lockBranch requireLastPushApproval requiresApprovingReviews requiresCodeOwnerReviews
		requiresCommitSignatures requiresConversationResolution requiresDeployments requiresLinearHistory requiresStatusChecks
		requiresStrictStatusChecks restrictsPushes restrictsReviewDismissals`)
}

// An allowanceList is one of a classic rule's lists of actors: its name in the input, its field, and its types.
type allowanceList struct{ input, field, item, actor string }

func allowanceLists() []allowanceList {
	return []allowanceList{
		{"pushActorIds", "pushAllowances", "PushAllowance", "PushAllowanceActor"},
		{"reviewDismissalActorIds", "reviewDismissalAllowances", "ReviewDismissalAllowance", "ReviewDismissalAllowanceActor"},
		{"bypassPullRequestActorIds", "bypassPullRequestAllowances", "BypassPullRequestAllowance", "BranchActorAllowanceActor"},
		{"bypassForcePushActorIds", "bypassForcePushAllowances", "BypassForcePushAllowance", "BranchActorAllowanceActor"},
	}
}

func (g *graph) classicTypes() {
	addFields(g, "Repository", needs("administration", "read"), resolvers[*Repo]{
		"branchProtectionRules: BranchProtectionRuleConnection!": func(_ *query, r *Repo) any {
			return stateOf[classicProtection](r).rules
		},
	})
	addFields(g, "Repository", anyToken(), resolvers[*Repo]{"mergeQueue(branch): MergeQueue": mergeQueue})
	addFields(g, "MergeQueue", anyToken(), resolvers[*Repo]{"id: ID!": func(_ *query, r *Repo) any { return nodeID("MQ", r.ID) }})
	fields := resolvers[*classicRule]{
		"id: ID!":          func(_ *query, r *classicRule) any { return nodeID("BPR", r.id) },
		"databaseId: Int":  func(_ *query, r *classicRule) any { return r.id },
		"pattern: String!": func(_ *query, r *classicRule) any { return r.pattern },

		"requiredStatusChecks: [RequiredStatusCheckDescription!]": func(_ *query, r *classicRule) any { return r.checks },
	}
	settings := []string{"requiredApprovingReviewCount: Int", "requiredDeploymentEnvironments: [String]"}
	for _, name := range classicSwitches() {
		settings = append(settings, name+": Boolean!")
	}
	for _, declared := range settings {
		name, _, _ := strings.Cut(declared, ":")
		fields[declared] = func(_ *query, r *classicRule) any { return r.settings[name] }
	}
	for _, list := range allowanceLists() {
		fields[list.field+": "+list.item+"Connection!"] = func(_ *query, r *classicRule) any { return r.allowed[list.input] }
		addConnection(g, list.item, resolvers[concrete]{"node: " + list.item: func(_ *query, a concrete) any { return &a }})
		addFields(g, list.item, anyToken(), resolvers[*concrete]{"actor: " + list.actor: allowedActor})
		put(&g.possible, list.actor, []string{"App", "Team", "User"})
	}
	addFields(g, "BranchProtectionRule", anyToken(), fields)
	addFields(g, "RequiredStatusCheckDescription", anyToken(), resolvers[classicCheck]{
		"context: String!": func(_ *query, check classicCheck) any { return check.context },
		"app: App": func(q *query, check classicCheck) any {
			if q.hides(check.app) {
				return q.forbidden()
			}
			return check.app
		},
	})
	addFields(g, "Mutation", anyToken(), resolvers[any]{
		"createBranchProtectionRule(input): CreateBranchProtectionRulePayload": createClassicRule,
		"deleteBranchProtectionRule(input): DeleteBranchProtectionRulePayload": deleteClassicRule,
	})
	g.addRESTFields("CreateBranchProtectionRulePayload", "clientMutationId: String")
	g.addRESTFields("DeleteBranchProtectionRulePayload", "clientMutationId: String")
}

// mergeQueue does not tell whether a classic rule or a ruleset asks for the queue.
func mergeQueue(q *query, r *Repo) any {
	branch := as[string](q.args["branch"])
	isQueue := func(rule Rule) bool { return rule.Type == "merge_queue" }
	hasQueue := func(rs *ruleset) bool { return slices.ContainsFunc(rs.export().Rules, isQueue) }
	if stateOf[classicProtection](r).queues[branch] || slices.ContainsFunc(r.rulesetsOn(branch), hasQueue) {
		return r
	}
	return nil
}

func (q *query) hides(a *app) bool {
	return q.sim.opts.Quirks.ClassicRulesHideApps && q.installation() != nil && a != nil && a.private
}

func allowedActor(q *query, actor *concrete) any {
	if q.hides(as[*app](actor.value)) {
		return nil
	}
	return *actor
}

// mayChange makes a repository the call's, and returns why the caller may not change its classic rules, if so.
func (q *query) mayChange(r *Repo) *graphError {
	if r == nil || !q.canSee(r) {
		return graphErrorf("NOT_FOUND", "Could not resolve to a node with that global id.")
	}
	q.org, q.repo = r.org, r
	switch {
	case !q.can("administration", "write"):
		return q.forbidden()
	case r.archived:
		return graphErrorf("FORBIDDEN", "Repository was archived so is read-only.")
	}
	return nil
}

func createClassicRule(q *query, _ any) any {
	in := as[object](q.args["input"])
	r := as[*Repo](as[concrete](q.node(as[string](in["repositoryId"]))).value)
	if refusal := q.mayChange(r); refusal != nil {
		return refusal
	}
	if refusal := q.planLacksRulesets(); refusal != "" {
		return graphErrorf("FORBIDDEN", "%s", refusal)
	}
	rule := &classicRule{id: q.sim.nextID(), repo: r, pattern: as[string](in["pattern"]), settings: object{
		"requiredDeploymentEnvironments": listOf[string](in["requiredDeploymentEnvironments"]),
	}}
	if r.classicRule(rule.pattern) != nil {
		return graphErrorf("UNPROCESSABLE", "Name already protected: %s", rule.pattern)
	}
	for _, name := range classicSwitches() {
		rule.settings[name] = in[name] == true
	}
	if rule.has("requiresApprovingReviews") {
		const count = "requiredApprovingReviewCount"
		rule.settings[count] = merged(object{count: 1.0}, in)[count]
	}
	for _, check := range listOf[object](in["requiredStatusChecks"]) {
		rule.checks = append(rule.checks, classicCheck{as[string](check["context"]), q.sourceOfCheck(check["appId"])})
	}
	for _, list := range allowanceLists() {
		actors := mapped(listOf[string](in[list.input]), q.actorWithAccess)
		put(&rule.allowed, list.input, filtered(actors, func(actor concrete) bool { return actor.value != nil }))
	}
	q.addClassicRule(rule)
	q.hasMutated = true
	return object{}
}

// sourceOfCheck binds a check that names no App to the one that reported it last, for which Actions stands here.
func (q *query) sourceOfCheck(id any) *app {
	if id == nil {
		return q.sim.addApp("github-actions")
	}
	return q.appOfNode(as[string](id))
}

func (q *query) appOfNode(id string) *app {
	for _, a := range q.sim.apps {
		if nodeID("A", a.id) == id {
			return a
		}
	}
	return nil
}

// actorWithAccess is blank for an actor that GitHub drops in silence: an unknown one, or a team without access.
func (q *query) actorWithAccess(id string) concrete {
	if a := q.appOfNode(id); a != nil {
		return concrete{"App", a}
	}
	actor := as[concrete](q.node(id))
	t, isTeam := actor.value.(*team)
	if isTeam && !slices.ContainsFunc(t.lineage(), func(t *team) bool { return q.repo.teamRole(t) != "" }) {
		return concrete{}
	}
	return actor
}

func deleteClassicRule(q *query, _ any) any {
	id := as[object](q.args["input"])["branchProtectionRuleId"]
	for _, r := range q.sim.repos {
		rule := first(stateOf[classicProtection](r).rules, func(rule *classicRule) bool { return nodeID("BPR", rule.id) == id })
		if rule == nil {
			continue
		}
		if refusal := q.mayChange(r); refusal != nil {
			return refusal
		}
		q.deleteClassicRule(rule)
		q.hasMutated = true
		return object{}
	}
	return q.mayChange(nil)
}
