package simulator

import (
	"net/http"
	"net/url"
	"slices"
)

// An Environment is what a test sees of a deployment environment. GitHub sends no event for a change to one.
type Environment struct {
	ID                int64    `json:"-"`
	Reviewers         []string // each is team:SLUG or user:LOGIN, in alphabetical order
	PreventSelfReview bool
	WaitTimer         int
	CanAdminsBypass   bool
	// BranchPolicy is "", "protected" or "custom". Patterns are each branch:PATTERN or tag:PATTERN, in alphabetical order.
	BranchPolicy string
	Patterns     []string
}

type environment struct {
	id   int64
	repo *Repo
	name string
	protection
	patterns []*refPattern
	extras
}

// protection is what a PUT of an environment sets.
type protection struct {
	reviewers         []reviewer
	preventSelfReview bool
	waitTimer         int
	canAdminsBypass   bool
	branchPolicy      string
}

// A reviewer is a team or a user.
type reviewer struct {
	team *team
	user *account
}

const (
	protectedBranches = "protected"
	customBranches    = "custom"
	environmentRoute  = "/repos/{owner}/{repo}/environments/{environment_name}"
)

type environments struct{ all []*environment }

// Environment returns one of the repository's environments. Its id is zero if there is none.
func (r *Repo) Environment(name string) Environment {
	defer r.sim.reading()()
	if e := r.environment(name); e != nil {
		return e.state()
	}
	return Environment{}
}

func (r *Repo) environment(name string) *environment {
	return first(stateOf[environments](r).all, func(e *environment) bool { return fold(e.name) == fold(name) })
}

func (e *environment) state() Environment {
	state := Environment{
		ID: e.id, PreventSelfReview: e.preventSelfReview, WaitTimer: e.waitTimer, CanAdminsBypass: e.canAdminsBypass,
		BranchPolicy: e.branchPolicy,
	}
	for _, who := range e.presentReviewers() {
		if who.team != nil {
			state.Reviewers = append(state.Reviewers, "team:"+who.team.slug)
		} else {
			state.Reviewers = append(state.Reviewers, "user:"+who.user.login)
		}
	}
	for _, p := range e.patterns {
		state.Patterns = append(state.Patterns, p.kind+":"+p.name)
	}
	slices.Sort(state.Reviewers)
	slices.Sort(state.Patterns)
	return state
}

// presentReviewers leaves out the teams that have been deleted.
func (e *environment) presentReviewers() []reviewer {
	return filtered(e.reviewers, func(who reviewer) bool { return who.team == nil || slices.Contains(e.repo.org.teams, who.team) })
}

func (r *Repo) recordEnvironments(record recorder) {
	for _, e := range stateOf[environments](r).all {
		record("environments/"+e.name, e.state())
	}
}

func (r *Repo) planHasEnvironments() bool { return r.visibility == Public || r.org.plan != Free }

// planHasProtectionRules is about reviewers, the timer and the admins' bypass.
func (r *Repo) planHasProtectionRules() bool {
	return r.visibility == Public || r.org.plan == Enterprise
}

// withEnvironment finds the environment of a route that starts with environmentRoute.
func withEnvironment(handle func(*call, *environment) reply) func(*call) reply {
	return func(c *call) reply {
		e := c.repo.environment(c.param("environment_name"))
		if e == nil || !c.repo.planHasEnvironments() {
			return notFound()
		}
		return handle(c, e)
	}
}

func (s *Sim) environmentRoutes() {
	read, write := needs("actions", "read"), needs("administration", "write")
	s.route("GET /repos/{owner}/{repo}/environments", read, func(c *call) reply {
		if !c.repo.planHasEnvironments() {
			return notFound()
		}
		all := stateOf[environments](c.repo).all
		return ok(object{"total_count": len(all), "environments": page(c, all, (*environment).json)})
	})
	s.route("GET "+environmentRoute, read, withEnvironment(func(_ *call, e *environment) reply { return ok(e.json()) }))
	s.route("PUT "+environmentRoute, write, putEnvironment)
	s.route("DELETE "+environmentRoute, write, withEnvironment(func(c *call, e *environment) reply {
		state := stateOf[environments](c.repo)
		state.all = without(state.all, e)
		c.audit("environment.delete", object{"name": e.name})
		return noContent()
	}))
	s.refPatternRoutes()
}

func environmentKeys() keys {
	who := anObject(keys{"type": anyOf("User", "Team").required(), "id": anID().required()})
	isShort := func(list any) bool { return len(as[[]any](list)) <= 6 }
	isEither := func(v any) bool {
		return as[object](v)["protected_branches"] != as[object](v)["custom_branch_policies"]
	}
	branches := anObject(keys{"protected_branches": aBoolean().required(), "custom_branch_policies": aBoolean().required()})
	return keys{
		"wait_timer":               anInteger(0, 43_200).optional(),
		"prevent_self_review":      aBoolean().optional(),
		"can_admins_bypass":        aBoolean().optional(),
		"reviewers":                aList(who).such(isShort, "has more than 6 items").orNull().optional(),
		"deployment_branch_policy": branches.such(isEither, "must have exactly one of its keys true").orNull().optional(),
	}
}

func putEnvironment(c *call) reply {
	if !c.repo.planHasEnvironments() {
		return notFound()
	}
	in, err := c.decodeObject(environmentKeys())
	if err != nil {
		return malformed(err)
	}
	_, statesBypass := in["can_admins_bypass"]
	// The environment is made before its rules, and stays if they are refused.
	e := c.repo.environment(c.param("environment_name"))
	if e == nil {
		e = &environment{id: c.sim.nextID(), repo: c.repo, name: c.param("environment_name")}
		e.canAdminsBypass = true
		state := stateOf[environments](c.repo)
		state.all = append(state.all, e)
	}
	if c.dropGatedRules(in) && !c.sim.opts.Quirks.IgnoresGatedFields {
		return failure(http.StatusUnprocessableEntity, "Failed to create the environment protection rule. "+
			"Please ensure the billing plan supports the required reviewers protection rule.")
	}
	next := e.protectionAfter(in)
	if in["prevent_self_review"] == true && len(next.reviewers) == 0 {
		return failure(http.StatusUnprocessableEntity, "Failed to create or update the environment protection rule. "+
			"Required reviewers must have at least one reviewer to set prevent_self_review.")
	}
	isSame := slices.Equal(next.reviewers, e.reviewers) && next.preventSelfReview == e.preventSelfReview &&
		next.waitTimer == e.waitTimer && next.canAdminsBypass == e.canAdminsBypass
	if !isSame {
		// The documented entry does not name the environment.
		c.audit("environment.update_protection_rule",
			object{"can_admins_bypass": next.canAdminsBypass, "prevent_self_review": next.preventSelfReview})
	}
	e.protection = next
	if e.branchPolicy != customBranches {
		e.patterns = nil
	}
	answer := ok(e.json())
	answer.undescribed = statesBypass
	return answer
}

// dropGatedRules takes out of a body what the plan lacks, and reports whether there was any, even at its default.
func (c *call) dropGatedRules(in object) bool {
	given := len(in)
	if !c.repo.planHasProtectionRules() {
		for _, key := range []string{"reviewers", "prevent_self_review", "wait_timer", "can_admins_bypass"} {
			delete(in, key)
		}
	}
	return len(in) < given
}

func (e *environment) protectionAfter(in object) protection {
	next, quirks := protection{canAdminsBypass: true}, e.repo.sim.opts.Quirks
	if quirks.EnvironmentPutKeeps {
		next = e.protection
	}
	for key, value := range in {
		switch key {
		case "reviewers":
			next.reviewers = e.repo.eligibleReviewers(listOf[object](value))
		case "prevent_self_review":
			next.preventSelfReview = as[bool](value)
		case "wait_timer":
			next.waitTimer = int(as[float64](value))
		case "can_admins_bypass":
			next.canAdminsBypass = as[bool](value) || quirks.EnvironmentsLackBypass
		case "deployment_branch_policy":
			next.branchPolicy = branchPolicyOf(as[object](value))
		}
	}
	next.preventSelfReview = next.preventSelfReview && len(next.reviewers) > 0
	return next
}

func branchPolicyOf(stated object) string {
	switch {
	case stated == nil:
		return ""
	case stated["protected_branches"] == true:
		return protectedBranches
	}
	return customBranches
}

// eligibleReviewers drops, in silence, those without enough access to the repository.
func (r *Repo) eligibleReviewers(stated []object) (eligible []reviewer) {
	least := "read"
	if r.sim.opts.Quirks.ReviewersNeedWrite {
		least = "write"
	}
	isEnough := func(role string) bool { return r.org.strength(role) >= r.org.strength(least) }
	for _, who := range stated {
		t, user := r.org.teamByID(asID(who["id"])), r.sim.accountsByID[asID(who["id"])]
		switch {
		case who["type"] == "Team" && t != nil && slices.ContainsFunc(mapped(t.lineage(), r.teamRole), isEnough):
			eligible = append(eligible, reviewer{team: t})
		case who["type"] == "User" && user != nil && isEnough(r.highestRole(user)):
			eligible = append(eligible, reviewer{user: user})
		}
	}
	return eligible
}

// An environmentRule is one entry of protection_rules. A rule that is not set has none.
type environmentRule struct {
	of   *environment
	kind string
}

func (e *environment) rules() (rules []environmentRule) {
	add := func(kind string, isSet bool) {
		if isSet {
			rules = append(rules, environmentRule{e, kind})
		}
	}
	add("wait_timer", e.waitTimer > 0)
	add("required_reviewers", len(e.presentReviewers()) > 0)
	add("branch_policy", e.branchPolicy != "")
	return rules
}

func (rule environmentRule) json() object {
	e := rule.of
	out := object{"id": e.id, "node_id": nodeID("GA", e.id), "type": rule.kind}
	switch rule.kind {
	case "wait_timer":
		out["wait_timer"] = e.waitTimer
	case "required_reviewers":
		out["prevent_self_review"] = e.preventSelfReview
		out["reviewers"] = mapped(e.presentReviewers(), func(who reviewer) object {
			if who.team != nil {
				return object{"type": "Team", "reviewer": who.team.json()}
			}
			return object{"type": "User", "reviewer": e.repo.sim.userJSON(who.user)}
		})
	}
	return out
}

func (e *environment) json() object {
	out := object{
		"id": e.id, "node_id": nodeID("EN", e.id), "name": e.name, "url": e.repo.apiURL() + "/environments/" + url.PathEscape(e.name),
		"html_url":   e.repo.webURL() + "/deployments/activity_log?environments_filter=" + url.QueryEscape(e.name),
		"created_at": longAgo, "updated_at": longAgo,
		"protection_rules": mapped(e.rules(), environmentRule.json), "deployment_branch_policy": nil,
	}
	if e.branchPolicy != "" {
		out["deployment_branch_policy"] = object{
			"protected_branches": e.branchPolicy == protectedBranches, "custom_branch_policies": e.branchPolicy == customBranches,
		}
	}
	if !e.repo.sim.opts.Quirks.EnvironmentsLackBypass {
		out["can_admins_bypass"] = e.canAdminsBypass
	}
	return out
}
