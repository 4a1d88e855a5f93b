package simulator

import (
	"fmt"
	"slices"
	"strings"
)

// GitHub's own Apps, which need no installation.
const (
	actionsAppID    = 15368
	dependabotAppID = 29110
)

// A rulesetCheck collects the causes for refusing a write, and brings what was sent into the form that GitHub stores.
type rulesetCheck struct {
	*call
	quirks Quirks
	target string
	causes []string
}

func (k *rulesetCheck) refuse(format string, args ...any) {
	k.causes = append(k.causes, fmt.Sprintf(format, args...))
}

// checkRuleset returns the state that results from laying the given keys over the earlier ones, or the causes of a 422.
func (c *call) checkRuleset(self *ruleset, earlier, given object) (object, []string) {
	state := merged(earlier, given)
	k := &rulesetCheck{call: c, quirks: c.sim.opts.Quirks, target: as[string](state["target"])}
	k.checkName(self, as[string](state["name"]))
	k.checkPlan(state)
	k.checkConditions(as[object](state["conditions"]))
	k.checkRepoIDs(as[object](given["conditions"]))
	if _, isGiven := given["rules"]; isGiven {
		state["rules"] = k.shuffled(mapped(listOf[object](given["rules"]), k.checkRule))
	}
	if _, isGiven := given["bypass_actors"]; isGiven {
		state["bypass_actors"] = k.shuffled(mapped(listOf[object](given["bypass_actors"]), k.checkActor))
	}
	for _, rule := range listOf[object](state["rules"]) {
		if ruleType := as[string](rule["type"]); !k.fitsTarget(ruleType) {
			k.refuse("Invalid rule '%s': not available for %s rulesets", ruleType, k.target)
		}
		if k.repo != nil {
			k.checkRuleInRepo(rule, as[object](as[object](state["conditions"])["ref_name"]))
		}
	}
	return state, k.causes
}

func (k *rulesetCheck) checkRuleInRepo(rule, refs object) {
	isWildcard := func(pattern string) bool { return strings.ContainsAny(pattern, "*?[") }
	switch ruleType := rule["type"]; {
	case ruleType == "workflows":
		k.refuse("Invalid rule 'workflows': ")
	case ruleType == "merge_queue" && slices.ContainsFunc(listOf[string](refs["include"]), isWildcard):
		k.refuse("Invalid rule 'merge_queue': Wildcard ref names are not supported when merge queue is enabled")
	case ruleType == "required_status_checks" && len(as[[]any](as[object](rule["parameters"])["required_status_checks"])) == 0:
		k.refuse("Invalid rule 'required_status_checks': Invalid parameter required_status_checks: Expected at least 1 elements, got 0")
	}
}

// shuffled also leaves out the items that are nil.
func (k *rulesetCheck) shuffled(items []object) []any {
	list := mapped(filtered(items, func(o object) bool { return o != nil }), func(o object) any { return o })
	k.sim.random.Shuffle(len(list), func(i, j int) { list[i], list[j] = list[j], list[i] })
	return list
}

func (k *rulesetCheck) checkName(self *ruleset, name string) {
	if strings.TrimSpace(name) == "" {
		k.refuse("Name can't be blank")
	}
	for _, other := range k.rulesets().all {
		if other != self && (other.name() == name || k.quirks.RulesetNamesIgnoreCase && strings.EqualFold(other.name(), name)) {
			k.refuse("Name must be unique")
		}
	}
}

func (k *rulesetCheck) checkPlan(state object) {
	if state["enforcement"] == nil {
		k.refuse("Enforcement can't be blank")
	}
	if state["enforcement"] == "evaluate" && k.org.plan != Enterprise {
		k.refuse("Enforcement evaluate option is not supported on this plan. Please upgrade to Enterprise to enable it.")
	}
	if k.target == "push" && (k.org.plan == Free || k.repo != nil && k.repo.visibility == Public) {
		k.refuse("Target push is only available for private and internal repositories on the Team or Enterprise plan")
	}
}

func (k *rulesetCheck) checkConditions(conditions object) {
	refs, hasRefs := conditions["ref_name"].(object)
	prefix := map[string]string{"branch": "refs/heads/", "tag": "refs/tags/"}[k.target]
	for _, pattern := range slices.Concat(listOf[string](refs["include"]), listOf[string](refs["exclude"])) {
		if !strings.HasPrefix(pattern, prefix) && pattern != "~ALL" && (pattern != "~DEFAULT_BRANCH" || k.target != "branch") {
			k.refuse("Invalid target patterns: '%s'", pattern)
		}
	}
	if k.repo != nil {
		return
	}
	selectors := len(conditions)
	if hasRefs {
		selectors--
	}
	if selectors != 1 {
		k.refuse("Conditions must have exactly one of repository_name, repository_id and repository_property")
	}
	if prefix != "" && !hasRefs || k.target == "repository" && hasRefs {
		k.refuse("Conditions must have ref_name for branch and tag rulesets, and not for repository rulesets")
	}
}

func (k *rulesetCheck) checkRepoIDs(conditions object) {
	listed, isGiven := conditions["repository_id"].(object)
	ids := listOf[float64](listed["repository_ids"])
	isIdle := func(id float64) bool {
		r := k.sim.repos[int64(id)]
		return k.target == "push" && r != nil && r.visibility == Public
	}
	if k.quirks.RefusesIdleRepoIDs && isGiven && (len(ids) == 0 || slices.ContainsFunc(ids, isIdle)) {
		k.refuse("Invalid parameter repository_ids: needs one or more, and only those to which the ruleset can apply")
	}
	for _, id := range ids {
		if !k.ownsRepo(int64(id)) {
			k.refuse("Invalid parameter repository_ids: repository %.0f is not in the organization", id)
		}
	}
}

func (k *rulesetCheck) ownsRepo(id int64) bool {
	r := k.sim.repos[id]
	return k.quirks.AcceptsForeignIDs || r != nil && r.org == k.org
}

func (k *rulesetCheck) fitsTarget(ruleType string) bool {
	switch {
	case slices.Contains(k.quirks.NewRuleTypes, ruleType):
		return true
	case ruleType == "branch_name_pattern" || ruleType == "merge_queue":
		return k.target == "branch"
	case ruleType == "tag_name_pattern":
		return k.target == "tag"
	}
	return isRepositoryRule(ruleType) == (k.target == "repository") && isPushRule(ruleType) == (k.target == "push")
}

// checkRule returns nil for a rule that is not stored.
func (k *rulesetCheck) checkRule(rule object) object {
	ruleType := as[string](rule["type"])
	known, isKnown := ruleParameters(ruleType)
	switch {
	case slices.Contains(k.quirks.NewRuleTypes, ruleType):
		return rule
	case !isKnown || k.repo == nil && isRepoOnlyRule(ruleType):
		k.refuse("Invalid property /rules: rule type '%s' matches no possible input", ruleType)
		return nil
	case isMetadataRule(ruleType) && k.org.plan != Enterprise:
		if !k.quirks.IgnoresGatedFields {
			k.refuse("Invalid rule '%s': ", ruleType) // GitHub gives no reason
		}
		return nil
	case known == nil:
		return object{"type": ruleType}
	}
	given, isGiven := rule["parameters"]
	if !isGiven {
		given = object{}
		if ruleType == "update" {
			given = object{"update_allows_fetch_and_merge": false}
		}
	}
	for name := range k.quirks.NewRuleDefaults[ruleType] {
		known[name] = schema(func(_ string, value any) (any, error) { return value, nil }).optional()
	}
	parameters, err := anObject(known)("/parameters", given)
	if err != nil {
		k.refuse("Invalid rule '%s': %v", ruleType, err)
		return nil
	}
	k.checkReferences(ruleType, as[object](parameters))
	return object{"type": ruleType, "parameters": parameters}
}

func (k *rulesetCheck) checkReferences(ruleType string, parameters object) {
	for _, check := range listOf[object](parameters["required_status_checks"]) {
		if id, isGiven := check["integration_id"]; isGiven && !k.isCheckSource(asID(id)) {
			k.refuse("Invalid rule '%s': Invalid parameter required_status_checks: Invalid integration ids", ruleType)
		} else if !isGiven && k.quirks.FillsIntegrationID != 0 {
			check["integration_id"] = k.quirks.FillsIntegrationID
		}
	}
	for _, workflow := range listOf[object](parameters["workflows"]) {
		if !k.ownsRepo(asID(workflow["repository_id"])) {
			k.refuse("Invalid rule '%s': Invalid parameter workflows: Workflow repository not found", ruleType)
		}
	}
	for _, required := range listOf[object](parameters["required_reviewers"]) {
		if !k.hasActor("Team", asID(as[object](required["reviewer"])["id"])) {
			k.refuse("Invalid rule '%s': Invalid parameter required_reviewers: Team not found", ruleType)
		}
	}
}

func (k *rulesetCheck) isCheckSource(appID int64) bool {
	if !k.quirks.ChecksNeedStatusesWrite || appID == actionsAppID {
		return k.hasActor("Integration", appID)
	}
	return slices.ContainsFunc(k.org.otherApps, func(a *app) bool {
		in := stateOf[grants](k.org).byApp[a]
		return a.id == appID && in != nil && in.permissions["statuses"] == "write"
	})
}

func (k *rulesetCheck) checkActor(actor object) object {
	kind, id := as[string](actor["actor_type"]), asID(actor["actor_id"])
	if actor["bypass_mode"] == "pull_request" && (kind == "DeployKey" || k.target != "branch") {
		k.refuse("Bypass mode pull_request is only applicable to branch rulesets, and not to deploy keys")
	}
	switch {
	case k.org.isPersonal() && (kind == "OrganizationAdmin" || strings.HasPrefix(kind, "Enterprise")):
		k.refuse("Actor %s is not applicable for personal repositories", kind)
	case kind == "OrganizationAdmin" && k.quirks.OrgAdminHasID:
		actor["actor_id"] = 1
	case kind == "OrganizationAdmin" || kind == "EnterpriseOwner" || kind == "DeployKey":
		actor["actor_id"] = nil
	case kind == "Integration" && id == actionsAppID && k.repo != nil:
		k.refuse("Actor GitHub Actions integration must be part of the ruleset source or owner organization")
	case !k.hasActor(kind, id):
		k.refuse("Actor %s %d must be part of the ruleset source or owner organization", kind, id)
	}
	return actor
}

func (k *rulesetCheck) hasActor(kind string, id int64) bool {
	switch {
	case id == 0 || kind == "RepositoryRole" && (id == 1 || id == 3):
		return false
	case k.quirks.AcceptsForeignIDs || kind == "EnterpriseRole":
		return true
	case kind == "RepositoryRole":
		return id <= 5 || slices.ContainsFunc(stateOf[customRoles](k.org).all, func(r customRole) bool { return r.id == id })
	case kind == "Team":
		return slices.ContainsFunc(k.org.teams, func(t *team) bool { return t.id == id })
	case kind == "User":
		return k.sim.accountsByID[id] != nil
	}
	return id == k.sim.app.id || id == actionsAppID || id == dependabotAppID ||
		slices.ContainsFunc(k.org.otherApps, func(a *app) bool { return a.id == id })
}
