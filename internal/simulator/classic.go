package simulator

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
)

// A classicRule is one rule of classic branch protection. Its settings go by the names in GraphQL's input.
type classicRule struct {
	id       int64
	repo     *Repo
	pattern  string
	settings object
	checks   []classicCheck
	// allowed has the users, teams and Apps of each list.
	allowed map[string][]concrete
}

type classicCheck struct {
	context string
	app     *app // nil for any
}

type classicProtection struct {
	rules  []*classicRule // oldest first
	queues map[string]bool
}

// ProtectBranch adds a classic rule, which is no ruleset, with GitHub's defaults.
func (r *Repo) ProtectBranch(pattern string) { r.sim.As(Owner).Protect(r, pattern, "") }

// Protect adds a classic rule, and must succeed. The settings are members of a JSON object, named as in GraphQL's input.
func (p Person) Protect(r *Repo, pattern, settings string) {
	input := object{"repositoryId": nodeID("R", r.ID), "pattern": pattern}
	err := json.Unmarshal([]byte("{"+settings+"}"), &input)
	var answer struct{ Errors []*graphError }
	if err == nil {
		err = p.Post(GraphQLRoute, object{"variables": object{"in": input}, "query": `mutation($in: CreateBranchProtectionRuleInput!) {
			createBranchProtectionRule(input: $in) { clientMutationId } }`}).Decode(&answer)
	}
	if len(answer.Errors) > 0 {
		err = errors.New(answer.Errors[0].Message)
	}
	if err != nil {
		p.sim.Options().Misuse(fmt.Errorf("simulator: protecting %s: %w", pattern, err))
	}
}

// AddClassicMergeQueue turns on the merge queue of the classic rule for a branch, as only GitHub's web pages can.
func (r *Repo) AddClassicMergeQueue(branch string) {
	defer r.sim.writing()()
	put(&stateOf[classicProtection](r).queues, branch, true)
}

// ClassicPatterns returns the patterns of the repository's classic rules, oldest first.
func (r *Repo) ClassicPatterns() []string {
	defer r.sim.reading()()
	return mapped(stateOf[classicProtection](r).rules, func(rule *classicRule) string { return rule.pattern })
}

func (r *Repo) recordClassicRules(record recorder) {
	for _, rule := range stateOf[classicProtection](r).rules {
		state := merged(rule.settings, object{"checks": mapped(rule.checks, classicCheck.json)})
		for list, actors := range rule.allowed {
			state[list] = mapped(actors, actorName)
		}
		record("classic/"+rule.pattern, state)
	}
}

func actorName(actor concrete) string {
	switch actor := actor.value.(type) {
	case *team:
		return actor.slug
	case *app:
		return actor.bot.login
	}
	return actor.value.(*account).login
}

func (check classicCheck) json() object {
	if check.app == nil {
		return object{"context": check.context, "app_id": nil}
	}
	return object{"context": check.context, "app_id": check.app.id}
}

func (r *Repo) classicRule(pattern string) *classicRule {
	return first(stateOf[classicProtection](r).rules, func(rule *classicRule) bool { return rule.pattern == pattern })
}

// classicRuleOn returns the one rule that applies to a branch: the one with its exact name, or else the oldest that matches.
func (r *Repo) classicRuleOn(branch string) *classicRule {
	if exact := r.classicRule(branch); exact != nil {
		return exact
	}
	return first(stateOf[classicProtection](r).rules, func(rule *classicRule) bool { return fnmatch(rule.pattern, branch) })
}

func (c *call) addClassicRule(rule *classicRule) {
	state := stateOf[classicProtection](c.repo)
	state.rules = append(state.rules, rule)
	c.audit("protected_branch.create", object{"name": rule.pattern})
	c.emit("branch_protection_rule", "created", object{"rule": rule.eventJSON()})
}

func (c *call) deleteClassicRule(rule *classicRule) {
	state := stateOf[classicProtection](c.repo)
	state.rules = without(state.rules, rule)
	delete(state.queues, rule.pattern)
	c.audit("protected_branch.destroy", object{"name": rule.pattern})
	c.emit("branch_protection_rule", "deleted", object{"rule": rule.eventJSON()})
}

func (s *Sim) classicRoutes() {
	const path = "/repos/{owner}/{repo}/branches/{branch}/protection"
	s.route("GET "+path, needs("administration", "read"), withClassicRule(func(c *call, rule *classicRule) reply {
		return ok(rule.restJSON())
	}))
	s.route("DELETE "+path, needs("administration", "write"), withClassicRule(func(c *call, rule *classicRule) reply {
		if rule.pattern != c.param("branch") {
			return failure(http.StatusNotFound, "Branch not protected")
		}
		c.deleteClassicRule(rule)
		return noContent()
	}))
}

// withClassicRule takes a real branch, and never a pattern. Rulesets do not count as protection here.
func withClassicRule(handle func(*call, *classicRule) reply) func(*call) reply {
	return ifPlanHasRulesets(func(c *call) reply {
		name := c.param("branch")
		if name != c.repo.defaultBranch && c.repo.branch(name) == nil {
			return failure(http.StatusNotFound, "Branch not found")
		}
		if rule := c.repo.classicRuleOn(name); rule != nil {
			return handle(c, rule)
		}
		return failure(http.StatusNotFound, "Branch not protected")
	})
}

func (rule *classicRule) has(setting string) bool { return rule.settings[setting] == true }

func (rule *classicRule) contexts() []string {
	return mapped(rule.checks, func(check classicCheck) string { return check.context })
}

// restJSON has no pattern, no deployments and no list of who may force-push, because REST knows none of them.
func (rule *classicRule) restJSON() object {
	self := rule.repo.apiURL() + "/branches/" + url.PathEscape(rule.pattern) + "/protection"
	out := object{"url": self}
	for key, setting := range map[string]string{
		"enforce_admins": "isAdminEnforced", "required_signatures": "requiresCommitSignatures", "lock_branch": "lockBranch",
		"required_linear_history": "requiresLinearHistory", "allow_force_pushes": "allowsForcePushes",
		"allow_deletions": "allowsDeletions", "block_creations": "blocksCreations", "allow_fork_syncing": "lockAllowsFetchAndMerge",
		"required_conversation_resolution": "requiresConversationResolution",
	} {
		out[key] = object{"enabled": rule.has(setting)}
	}
	for _, key := range []string{"enforce_admins", "required_signatures"} {
		as[object](out[key])["url"] = self + "/" + key
	}
	if rule.has("requiresStatusChecks") {
		out["required_status_checks"] = object{
			"strict": rule.has("requiresStrictStatusChecks"), "contexts": rule.contexts(),
			"checks": mapped(rule.checks, classicCheck.json),
		}
	}
	if rule.has("requiresApprovingReviews") {
		out["required_pull_request_reviews"] = object{
			"dismiss_stale_reviews": rule.has("dismissesStaleReviews"), "require_last_push_approval": rule.has("requireLastPushApproval"),
			"require_code_owner_reviews":      rule.has("requiresCodeOwnerReviews"),
			"required_approving_review_count": as[float64](rule.settings["requiredApprovingReviewCount"]),
		}
	}
	return out
}

func (rule *classicRule) eventJSON() object {
	out := object{
		"id": rule.id, "repository_id": rule.repo.ID, "name": rule.pattern, "created_at": longAgo, "updated_at": longAgo,
		"required_approving_review_count": as[float64](rule.settings["requiredApprovingReviewCount"]),
		"required_status_checks":          rule.contexts(), "authorized_actor_names": mapped(rule.allowed["pushActorIds"], actorName),
		"ignore_approvals_from_contributors": false, "merge_queue_enforcement_level": "off",
	}
	for key, setting := range map[string]string{
		"admin_enforced": "isAdminEnforced", "dismiss_stale_reviews_on_push": "dismissesStaleReviews",
		"require_code_owner_review": "requiresCodeOwnerReviews", "authorized_dismissal_actors_only": "restrictsReviewDismissals",
		"strict_required_status_checks_policy": "requiresStrictStatusChecks", "authorized_actors_only": "restrictsPushes",
	} {
		out[key] = rule.has(setting)
	}
	for key, setting := range map[string]string{
		"pull_request_reviews_enforcement": "requiresApprovingReviews", "required_status_checks_enforcement": "requiresStatusChecks",
		"signature_requirement_enforcement": "requiresCommitSignatures", "lock_branch_enforcement": "lockBranch",
		"linear_history_requirement_enforcement": "requiresLinearHistory", "allow_force_pushes_enforcement": "allowsForcePushes",
		"allow_deletions_enforcement": "allowsDeletions", "required_deployments_enforcement": "requiresDeployments",
		"required_conversation_resolution": "requiresConversationResolution",
	} {
		out[key+"_level"] = rule.levelOf(setting)
	}
	return out
}

func (rule *classicRule) levelOf(setting string) string {
	switch {
	case !rule.has(setting):
		return "off"
	case rule.has("isAdminEnforced") || strings.HasPrefix(setting, "allows"):
		return "everyone"
	}
	return "non_admins"
}
