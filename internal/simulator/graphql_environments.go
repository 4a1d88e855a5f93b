package simulator

import "strings"

// environmentTypes has no patterns of branches and no bypass for admins, because GitHub's schema has none.
func (g *graph) environmentTypes() {
	addFields(g, "Repository", needs("actions", "read"), resolvers[*Repo]{
		"environments: EnvironmentConnection!": func(_ *query, r *Repo) any {
			return filtered(stateOf[environments](r).all, func(*environment) bool { return r.planHasEnvironments() })
		},
	})
	addFields(g, "Environment", anyToken(), resolvers[*environment]{
		"databaseId: Int": func(_ *query, e *environment) any { return e.id },
		"name: String!":   func(_ *query, e *environment) any { return e.name },

		"protectionRules: DeploymentProtectionRuleConnection!": func(_ *query, e *environment) any { return e.rules() },
	})
	addFields(g, "DeploymentProtectionRule", anyToken(), resolvers[environmentRule]{
		"type: DeploymentProtectionRuleType!": func(_ *query, r environmentRule) any { return strings.ToUpper(r.kind) },
		"timeout: Int!":                       func(_ *query, r environmentRule) any { return as[int](r.json()["wait_timer"]) },
		"preventSelfReview: Boolean":          func(_ *query, r environmentRule) any { return r.json()["prevent_self_review"] },

		"reviewers: DeploymentReviewerConnection!": func(_ *query, r environmentRule) any {
			if r.kind != "required_reviewers" {
				return []any{}
			}
			return mapped(r.of.presentReviewers(), func(who reviewer) any {
				if who.team != nil {
					return ofType("Team", who.team)
				}
				return ofType("User", who.user)
			})
		},
	})
	g.addPossible("DeploymentReviewer", "Team", "User")
}
