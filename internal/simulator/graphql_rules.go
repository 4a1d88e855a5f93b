package simulator

import (
	"fmt"
	"strings"
)

// A shownRule is a rule as REST shows it.
type shownRule struct {
	of         *ruleset
	ruleType   string
	parameters object
}

func rulesetRules(q *query, r *ruleset) any {
	rules := mapped(r.rulesJSON(q.versionOf(r)), func(rule object) shownRule {
		return shownRule{r, as[string](rule["type"]), as[object](rule["parameters"])}
	})
	wanted := fold(as[string](q.args["type"]))
	return filtered(rules, func(rule shownRule) bool { return wanted == "" || wanted == rule.graphQLType() })
}

// graphQLType is "unknown" for the rules that GitHub's enum lacks: those of the target repository, and newer ones.
func (r shownRule) graphQLType() string {
	if _, isKnown := ruleParameters(r.ruleType); !isKnown || isRepositoryRule(r.ruleType) {
		return "unknown"
	}
	return r.ruleType
}

// parametersType turns "pull_request" into "PullRequestParameters".
func parametersType(ruleType string) string {
	words := mapped(strings.Split(ruleType, "_"), func(word string) string { return strings.ToUpper(word[:1]) + word[1:] })
	return strings.Join(words, "") + "Parameters"
}

func (g *graph) ruleTypes() {
	addFields(g, "RepositoryRule", anyToken(), resolvers[shownRule]{
		"id: ID!":                   func(_ *query, r shownRule) any { return nodeID("RRU"+r.ruleType, r.of.id) },
		"type: RepositoryRuleType!": func(_ *query, r shownRule) any { return r.graphQLType() },
		"parameters: RuleParameters": func(_ *query, r shownRule) any {
			if name := parametersType(r.graphQLType()); g.types[name] != nil && r.parameters != nil {
				return ofType(name, r.parameters)
			}
			return nil
		},
	})
	g.addPossible("Node", "RepositoryRule")
	for ruleType, signatures := range ruleParameterFields() {
		g.addRESTFields(parametersType(ruleType), signatures...)
		g.addPossible("RuleParameters", parametersType(ruleType))
	}
	g.addRESTFields("StatusCheckConfiguration", "context: String!", "integrationId: Int")
	g.addRESTFields("WorkflowFileReference", "path: String!", "repositoryId: Int!", "ref: String", "sha: String")
	g.addRESTFields("CodeScanningTool", "tool: String!", "alertsThreshold: String!", "securityAlertsThreshold: String!")
	g.addRESTFields("RequiredReviewerConfiguration", "filePatterns: [String!]!", "minimumApprovals: Int!")
	addFields(g, "RequiredReviewerConfiguration", anyToken(), resolvers[object]{
		"reviewerId: ID!": func(_ *query, required object) any { return actorNodeID(as[object](required["reviewer"])) },
	})
	g.addRESTFields("DismissalRestriction", "enabled: Boolean!")
	addFields(g, "DismissalRestriction", anyToken(), resolvers[object]{
		"allowedActors: [ID!]": func(_ *query, o object) any { return mapped(listOf[object](o["allowed_actors"]), actorNodeID) },
	})
}

// actorNodeID takes an actor of a pull request rule, whose id REST shows as a number or as a string.
func actorNodeID(actor object) string {
	prefixes := map[any]string{"User": "U", "Team": "T", "IntegrationInstallation": "I", "RepositoryRole": "RR"}
	return nodeID(prefixes[actor["type"]], max(asID(actor["id"]), parseID(fmt.Sprint(actor["id"]))))
}

func ruleParameterFields() map[string][]string {
	pattern := []string{"name: String", "negate: Boolean!", "operator: String!", "pattern: String!"}
	return map[string][]string{
		"branch_name_pattern":         pattern,
		"tag_name_pattern":            pattern,
		"commit_message_pattern":      pattern,
		"commit_author_email_pattern": pattern,
		"committer_email_pattern":     pattern,
		"update":                      {"updateAllowsFetchAndMerge: Boolean!"},
		"required_deployments":        {"requiredDeploymentEnvironments: [String!]!"},
		"file_path_restriction":       {"restrictedFilePaths: [String!]!", "ignoredFilePaths: [String!]"},
		"file_extension_restriction":  {"restrictedFileExtensions: [String!]!"},
		"max_file_path_length":        {"maxFilePathLength: Int!"},
		"max_file_size":               {"maxFileSize: Int!", "ignoredFilePaths: [String!]"},
		"workflows":                   {"doNotEnforceOnCreate: Boolean!", "workflows: [WorkflowFileReference!]!"},
		"code_scanning":               {"codeScanningTools: [CodeScanningTool!]!"},
		"code_quality":                {"severity: CodeQualitySeverity!"},
		"code_coverage":               {"maxCoverageDrop: Float", "minimumCoverage: Float"},
		"copilot_code_review":         {"reviewDraftPullRequests: Boolean!", "reviewOnPush: Boolean!"},
		"required_status_checks": {
			"doNotEnforceOnCreate: Boolean!", "strictRequiredStatusChecksPolicy: Boolean!",
			"requiredStatusChecks: [StatusCheckConfiguration!]!",
		},
		"pull_request": {
			"dismissStaleReviewsOnPush: Boolean!", "requireCodeOwnerReview: Boolean!", "requireLastPushApproval: Boolean!",
			"requiredApprovingReviewCount: Int!", "requiredReviewThreadResolution: Boolean!",
			"allowedMergeMethods: [PullRequestAllowedMergeMethods!]", "requiredReviewers: [RequiredReviewerConfiguration!]",
			"dismissalRestriction: DismissalRestriction", "requireExtraApprovalForUnattributedChanges: Boolean!",
		},
		"merge_queue": {
			"checkResponseTimeoutMinutes: Int!", "groupingStrategy: MergeQueueGroupingStrategy!",
			"mergeMethod: MergeQueueMergeMethod!", "maxEntriesToBuild: Int!", "maxEntriesToMerge: Int!",
			"minEntriesToMerge: Int!", "minEntriesToMergeWaitMinutes: Int!",
		},
	}
}
