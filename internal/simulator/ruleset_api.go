package simulator

import (
	"slices"
	"strings"
	"time"
)

func (s *Sim) rulesetRoutes() {
	orgWrite := needs("organization_administration", "write") // GitHub asks for write even to read.
	for _, level := range []struct {
		path        string
		read, write access
	}{
		{"/orgs/{org}/rulesets", orgWrite, orgWrite},
		{"/repos/{owner}/{repo}/rulesets", needs("metadata", "read"), needs("administration", "write")},
	} {
		one := level.path + "/{ruleset_id}"
		s.route("GET "+level.path, level.read, ifPlanHasRulesets(listRulesets))
		s.route("POST "+level.path, level.write, ifPlanHasRulesets(createRuleset))
		s.route("GET "+one, level.read, ifPlanHasRulesets(showRuleset))
		s.route("PUT "+one, level.write, withOwnRuleset(updateRuleset))
		s.route("DELETE "+one, level.write, withOwnRuleset(deleteRuleset))
		s.route("GET "+one+"/history", level.write, withOwnRuleset(showHistory))
		s.route("GET "+one+"/history/{version_id}", level.write, withOwnRuleset(showHistory))
	}
	s.route("GET /repos/{owner}/{repo}/rules/branches/{branch...}", needs("metadata", "read"), ifPlanHasRulesets(listBranchRules))
}

func ifPlanHasRulesets(handle func(*call) reply) func(*call) reply {
	return func(c *call) reply {
		if refusal := c.planLacksRulesets(); refusal != "" {
			return forbidden(refusal)
		}
		return handle(c)
	}
}

// planLacksRulesets returns GitHub's refusal, or "".
func (c *call) planLacksRulesets() string {
	switch {
	case c.org.plan == Free && c.repo == nil:
		return "Upgrade to GitHub Team to enable this feature."
	case c.org.plan == Free && c.repo.visibility != Public:
		return "Upgrade to GitHub Pro or make this repository public to enable this feature."
	}
	return ""
}

func withOwnRuleset(handle func(*call, *ruleset) reply) func(*call) reply {
	return ifPlanHasRulesets(func(c *call) reply {
		if r := c.namedRuleset(c.rulesets().all); r != nil {
			return handle(c, r)
		}
		return notFound()
	})
}

// rulesets returns those of the route's level.
func (c *call) rulesets() *rulesets {
	if c.repo != nil {
		return stateOf[rulesets](c.repo)
	}
	return stateOf[rulesets](c.org)
}

func (c *call) namedRuleset(among []*ruleset) *ruleset {
	id := c.id("ruleset_id")
	return first(among, func(r *ruleset) bool { return r.id == id })
}

// readableRulesets includes those that a repository inherits, unless the caller declines them.
func (c *call) readableRulesets() []*ruleset {
	return c.rulesetsInView(c.query.Get("includes_parents") != "false")
}

func (c *call) rulesetsInView(withParents bool) []*ruleset {
	var inherited []*ruleset
	if c.repo != nil && withParents && c.org.plan != Free {
		inherited = filtered(stateOf[rulesets](c.org).all, func(r *ruleset) bool {
			return r.latest().state["enforcement"] != "disabled" && r.reaches(c.repo)
		})
	}
	return filtered(slices.Concat(inherited, c.rulesets().all), func(r *ruleset) bool { return c.versionOf(r).state != nil })
}

// versionOf returns the version that the caller reads: with stale reads an older one, or none.
func (c *call) versionOf(r *ruleset) rulesetVersion {
	for _, v := range slices.Backward(r.versions) {
		if c.isPerson || time.Since(v.at) >= c.sim.opts.Quirks.StaleReads {
			return v
		}
	}
	return rulesetVersion{}
}

func listRulesets(c *call) reply {
	targets := c.query.Get("targets")
	listed := filtered(c.readableRulesets(), func(r *ruleset) bool {
		return targets == "" || slices.Contains(strings.Split(targets, ","), as[string](r.latest().state["target"]))
	})
	return ok(page(c, listed, func(r *ruleset) object { return r.summaryJSON(c.versionOf(r)) }))
}

func showRuleset(c *call) reply {
	if r := c.namedRuleset(c.readableRulesets()); r != nil {
		return c.rulesetReply(ok, r, c.versionOf(r))
	}
	return notFound()
}

func (c *call) rulesetReply(status func(any) reply, r *ruleset, v rulesetVersion) reply {
	body := r.json(v)
	if c.repo != nil {
		body["current_user_can_bypass"] = "never"
		if r.repo == nil || !c.can("administration", "write") {
			delete(body, "bypass_actors")
		}
	}
	answer := status(body)
	// The description has the target repository, but none of its rules.
	answer.undescribed = len(c.sim.opts.Quirks.NewRuleTypes) > 0 || v.state["target"] == "repository" || r.hasStringIDs(v)
	return answer
}

func createRuleset(c *call) reply {
	all := c.rulesets()
	if len(all.all) >= maxRulesets {
		const message = "The ruleset limit of 75 has been reached"
		if c.sim.opts.Quirks.RulesetLimitForbidden {
			return forbidden(message)
		}
		return invalid(message)
	}
	r := &ruleset{id: c.sim.nextID(), org: c.org, repo: c.repo, created: time.Now()}
	defaults := object{"target": "branch", "conditions": nil, "rules": []any{}, "bypass_actors": []any{}}
	if refusal := c.storeVersion(r, defaults); refusal != nil {
		return *refusal
	}
	all.all = append(all.all, r)
	c.auditRuleset("create", r)
	c.emit("repository_ruleset", "created", object{"repository_ruleset": r.json(r.latest())})
	return c.rulesetReply(created, r, r.latest())
}

func updateRuleset(c *call, r *ruleset) reply {
	earlier := r.latest().state
	if refusal := c.storeVersion(r, earlier); refusal != nil {
		return *refusal
	}
	changes := object{}
	for _, key := range []string{"name", "enforcement"} {
		if earlier[key] != r.latest().state[key] {
			changes[key] = object{"from": earlier[key]}
		}
	}
	c.auditRuleset("update", r)
	if !c.sim.opts.Quirks.SilentRulesetEdits {
		c.emit("repository_ruleset", "edited", object{"repository_ruleset": r.json(r.latest()), "changes": changes})
	}
	return c.rulesetReply(ok, r, r.latest())
}

func (c *call) storeVersion(r *ruleset, earlier object) (refusal *reply) {
	given, err := c.decodeObject(rulesetKeys(c.repo == nil))
	if err != nil {
		return new(malformed(err))
	}
	state, causes := c.checkRuleset(r, earlier, given)
	if len(causes) > 0 {
		return new(invalid(causes...))
	}
	now := time.Now()
	version := rulesetVersion{id: c.sim.nextID(), at: now, updated: now, actor: c.actor, state: state}
	if c.sim.opts.Quirks.BypassEditsKeepUpdatedAt && len(r.versions) > 0 && sameButForBypassActors(earlier, state) {
		version.updated = r.latest().updated
	}
	r.versions = appendBounded(r.versions, version, versionsKept)
	return nil
}

func sameButForBypassActors(a, b object) bool {
	rest := func(state object) string {
		return string(mustJSON(merged(state, object{"rules": inFixedOrder(state["rules"]), "bypass_actors": nil})))
	}
	return rest(a) == rest(b)
}

func deleteRuleset(c *call, r *ruleset) reply {
	c.rulesets().all = without(c.rulesets().all, r)
	c.auditRuleset("destroy", r)
	c.emit("repository_ruleset", "deleted", object{"repository_ruleset": r.json(r.latest())})
	return noContent()
}

func (c *call) auditRuleset(verb string, r *ruleset) {
	kind, _ := r.source()
	c.audit("repository_ruleset."+verb, object{
		"ruleset_id": r.id, "ruleset_name": r.name(), "ruleset_source_type": kind,
		"ruleset_enforcement": r.latest().state["enforcement"],
	})
}

// showHistory answers with the list of versions, newest first, or with the one that the route names.
func showHistory(c *call, r *ruleset) reply {
	if c.sim.opts.Quirks.HistoryNeedsEnterprise && c.org.plan != Enterprise {
		return forbidden("Upgrade to GitHub Enterprise to enable this feature.")
	}
	if c.param("version_id") == "" {
		versions := slices.Clone(r.versions)
		slices.Reverse(versions)
		return ok(page(c, versions, rulesetVersion.json))
	}
	v := first(r.versions, func(v rulesetVersion) bool { return v.id == c.id("version_id") })
	if v.state == nil {
		return notFound()
	}
	return ok(merged(v.json(), object{"state": r.json(v)}))
}

func (v rulesetVersion) json() object {
	return object{"version_id": v.id, "actor": object{"id": v.actor.id, "type": v.actor.kind}, "updated_at": preciseTimestamp(v.at)}
}

func listBranchRules(c *call) reply {
	var rules []object
	undescribed := false
	for _, r := range c.readableRulesets() {
		if !r.protects(c.repo, c.param("branch")) {
			continue
		}
		kind, source := r.source()
		undescribed = undescribed || r.hasStringIDs(r.latest())
		for _, rule := range r.rulesJSON(r.latest()) {
			rules = append(rules, merged(rule, object{"ruleset_id": r.id, "ruleset_source_type": kind, "ruleset_source": source}))
		}
	}
	answer := ok(page(c, rules, func(rule object) object { return rule }))
	answer.undescribed = undescribed
	return answer
}
