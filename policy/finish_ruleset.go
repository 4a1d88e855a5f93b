package policy

import (
	"cmp"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/shape/rulespec"
)

func (r *resolver) finishRuleset(c control) {
	r.need(c, "rules")
	if rules := c.get("rules"); rules.is(listNode) && len(rules.children) == 0 {
		r.warn(rules.at, "a ruleset with no rules protects nothing")
	}
	if c.get("target").is(faultyNode) {
		return
	}
	target := cmp.Or(c.get("target").str(), rulespec.Branch)
	if level := c.get("level"); level.str() == string(LevelRepo) && target == rulespec.Repository {
		r.fail(level.at, "only an organization can have a ruleset whose target is repository: use level: org")
	}
	r.finishConditions(c, target)
	r.finishRules(c, target)
	for _, actor := range c.get("bypass_actors").all() {
		r.finishActor(actor, target)
	}
	r.warnOfRefusedRuleset(c)
}

func (r *resolver) finishConditions(c control, target string) {
	conditions := c.ensure("conditions", map[string]any{})
	if !conditions.is(objectNode) {
		return
	}
	kinds := rulespec.RepositoryConditions()
	for i, kind := range kinds {
		r.resolveExclusive(keyIn{c.node, "repos"}, keyIn{conditions, kind}, "and repos both select repositories: keep one")
		for _, other := range kinds[:i] {
			r.resolveExclusive(keyIn{conditions, other}, keyIn{conditions, kind}, "and "+other+" both select repositories: keep one")
		}
	}
	refs := conditions.get("ref_name")
	if rulespec.RefPrefix(target) != "" {
		r.finishRefs(c, conditions.ensure("ref_name", map[string]any{}), target)
		return
	}
	if len(refs.get("include").all())+len(refs.get("exclude").all()) > 0 {
		r.fail(refs.keyAt, "a ruleset whose target is %s has no refs: remove ref_name", target)
	}
	conditions.take("ref_name")
	if len(conditions.children) == 0 {
		c.take("conditions")
	}
}

func (r *resolver) finishRefs(c control, refs *node, target string) {
	if !refs.is(objectNode) {
		return
	}
	if !refs.has("include") {
		assumed := map[string]string{rulespec.Branch: "~DEFAULT_BRANCH", rulespec.Tag: "~ALL"}[target]
		refs.ensure("include", []any{assumed})
		if c.has("rules") {
			r.warn(c.at, "%s has no conditions.ref_name.include, so it is taken to be %s", quote(c.id), assumed)
		}
	}
	if include := refs.get("include"); include.is(listNode) && len(include.children) == 0 {
		r.warn(include.at, "an empty include fits no %s, so this ruleset protects nothing", target)
	}
	special := []string{"~ALL"}
	if target == rulespec.Branch {
		special = append(special, "~DEFAULT_BRANCH")
	}
	prefix := rulespec.RefPrefix(target)
	for _, ref := range slices.Concat(refs.get("include").all(), refs.get("exclude").all()) {
		switch pattern := strings.TrimSpace(ref.str()); {
		case !ref.is(scalarNode):
		case pattern == "" || strings.Contains(pattern, " "):
			r.fail(ref.at, "%s is not a pattern of refs: it has no spaces, and several go in a list", quote(pattern))
		case strings.HasPrefix(pattern, "~"), slices.Contains(special, "~"+pattern):
			ref.value = closest(pattern, special, 0)
			if ref.value == "" {
				r.fail(ref.at, "%s means nothing for a %s: %s", quote(pattern), target, advise(pattern, special))
			}
		case strings.HasPrefix(pattern, prefix):
			ref.value = pattern
		case strings.HasPrefix(pattern, "refs/"):
			r.fail(ref.at, "%s fits no %s: start it with %s, or change target", quote(pattern), target, prefix)
		default:
			ref.value = prefix + pattern
		}
	}
}

func (r *resolver) finishRules(c control, target string) {
	seen := map[string]*node{}
	for _, rule := range c.get("rules").all() {
		if parameters := rule.get("parameters"); parameters.is(objectNode) && len(parameters.children) == 0 {
			rule.take("parameters")
		}
		name := rule.get("type")
		if !name.is(scalarNode) {
			continue
		}
		if first := seen[name.str()]; first != nil {
			r.refuseRepeatedRule(name, first)
		}
		seen[name.str()] = name
		spec, known := rulespec.Lookup(name.str())
		switch {
		case !known:
		case spec.RepoOnly && c.get("level").str() == string(LevelOrg):
			r.fail(name.at, "an organization's ruleset cannot have the rule %s: use level: auto or repo", spec.Type)
		case slices.Contains(spec.Targets, target):
		case rulespec.RefPrefix(target) != "" && rulespec.RefPrefix(spec.Targets[0]) != "":
			r.warn(name.at, "the rule %s is for the target %s: GitHub may refuse it for a %s", spec.Type, spec.Targets[0], target)
		default:
			r.fail(name.at, "the rule %s needs the target %s, not %s", spec.Type, either(spec.Targets), target)
		}
	}
}

func (r *resolver) finishActor(actor *node, target string) {
	if role := actor.get("role"); role.is(scalarNode) {
		switch name := strings.ToLower(role.str()); {
		case rulespec.Roles()[name] != 0:
			role.value = name
		case name == "read" || name == "triage":
			r.fail(role.at, "the role %s cannot bypass a ruleset: use write, maintain, admin or a custom role", name)
		}
	}
	kind, id := actor.get("actor_type"), actor.get("actor_id")
	switch {
	case kind == nil && id != nil:
		r.fail(id.keyAt, "actor_id goes only with actor_type")
	case !kind.is(scalarNode):
	case !rulespec.ActorHasID(kind.str()):
		actor.take("actor_id")
	case id == nil || id.value == 0.0:
		r.fail(actor.at, "an actor of type %s needs an actor_id, and not null or 0: "+
			"or name it with team, app, user or role", kind.str())
	}
	if mode := actor.get("bypass_mode"); mode.str() == "pull_request" && (target != rulespec.Branch || kind.str() == "DeployKey") {
		r.fail(mode.at, "bypass_mode: pull_request is only for branch rulesets, and not for deploy keys")
	}
}
