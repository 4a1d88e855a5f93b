package policy

import (
	"maps"
	"slices"
	"strings"
)

// check validates the policy by itself, and under every set of overrides that an organization can have.
func (p *Policy) check(c *checker) {
	r := newResolver(c)
	if resolved := r.resolve(p.base, nil); len(p.named) > 1 || len(p.globs) > 0 {
		warnOfLocalIDs(c, resolved)
	}
	sets, unnamed, ok := p.overrideSets()
	if !ok {
		c.fail(position{file: p.Name}, "the overrides combine in too many ways to check: use fewer globs that overlap")
		return
	}
	used := map[int]bool{}
	for _, key := range slices.Sorted(maps.Keys(sets)) {
		a := sets[key]
		resolved := r.resolve(p.base, p.overridesOf(a))
		if unnamed[key] {
			warnOfUnsentSecrets(c, resolved)
		}
		for _, index := range a {
			used[index] = true
		}
	}
	for index, o := range p.overrides {
		p.checkOverride(c, o, used[index])
	}
	c.refuseUnmetReferences()
}

// overrideSets returns the override sets by key, and which of them hold an organization that is not named in full.
func (p *Policy) overrideSets() (all map[string]overrideSet, unnamed map[string]bool, ok bool) {
	all, unnamed = map[string]overrideSet{}, map[string]bool{}
	names := slices.Concat(slices.Collect(maps.Keys(p.named)), slices.Collect(maps.Keys(p.index.byName)))
	found, ok := p.index.globOverrideSets(p.globs)
	if !ok || len(names)*(len(p.globs)+len(p.index.byGlob)) > maxGlobSteps/10 {
		return nil, nil, false
	}
	values, baseSize := 0, p.base.size()
	add := func(a overrideSet, isNamed bool) {
		if _, known := all[a.key()]; !known && values <= maxMergedValues {
			all[a.key()], values = a, values+baseSize
			for _, o := range p.overridesOf(a) {
				values += o.patch.size()
			}
		}
		unnamed[a.key()] = unnamed[a.key()] || !isNamed
	}
	for _, a := range found {
		add(a, false)
	}
	for _, name := range names {
		if values <= maxMergedValues && p.Manages(name) {
			add(p.index.overrideSetOf(name), p.named[name])
		}
	}
	return all, unnamed, values <= maxMergedValues
}

// warnOfLocalIDs looks for ids that mean something in one organization only, as an export has them.
func warnOfLocalIDs(c *checker, resolved *node) {
	for _, ruleset := range resolved.get("rulesets").all() {
		if ids := ruleset.get("conditions").get("repository_id"); ids.is(objectNode) {
			c.warn(ids.keyAt, "a repository's id belongs to one organization, and the policy has several: select with repos")
		}
		for _, actor := range ruleset.get("bypass_actors").all() {
			if id := actor.get("actor_id"); id.is(scalarNode) && actor.get("actor_type").str() == "Team" {
				c.warn(id.at, "a team's id belongs to one organization, and the policy has several: write team: SLUG")
			}
		}
	}
}

func warnOfUnsentSecrets(c *checker, resolved *node) {
	for _, user := range secretUsers(resolved) {
		if user.get("mode").str() != string(Off) {
			c.warn(user.get("secret").at, "organizations that only a glob matches never get this secret: "+
				"name them in full in orgs, or switch the %s off for them", user.section.prefix)
		}
	}
}

func (p *Policy) checkOverride(c *checker, o *override, used bool) {
	for _, org := range o.orgs.all() {
		if name := org.str(); org.is(scalarNode) && len(p.Orgs) > 0 && (!used || !isGlob(name) && !p.Manages(name)) {
			hint := "add it there"
			if meant := nearMiss(name, p.Orgs); meant != "" {
				hint = "did you mean " + quote(meant) + "?"
			}
			c.warn(org.at, "the policy's orgs has nothing that fits %s, so this does nothing: %s", quote(name), hint)
		}
	}
	if o.ceiling.str() == string(Enforce) && p.base.get("mode").str() != string(Enforce) {
		c.warn(o.ceiling.at, "an override's mode is a ceiling, and raises nothing: "+
			"set mode: enforce at the top and cap the other organizations, or set it on each control here")
	}
}

// checkSelectors warns of selectors that a repository can step out of, or that can never match.
func (r *resolver) checkSelectors(controls []control) {
	definitions := map[string]*node{}
	for _, definition := range r.merged.get("properties").all() {
		definitions[nameOf(definition)] = definition
	}
	for _, c := range controls {
		repos := c.get("repos")
		if topics := repos.get("topics"); topics.is(listNode) {
			r.warn(topics.keyAt, "a repository's own admins can edit its topics, and so decide whether this applies: "+
				"a custom property that only the organization edits is safer")
		}
		if teams := repos.get("teams"); teams.is(listNode) {
			r.warn(teams.keyAt, "a repository's own admins can add and remove its teams, and so decide whether this applies: "+
				"a custom property that only the organization edits is safer")
		}
		for _, values := range slices.Concat(repos.get("properties").all(), repos.get("exclude_properties").all()) {
			r.checkPropertyUse(definitions[strings.ToLower(values.key)], values)
		}
		condition := c.get("conditions").get("repository_property")
		for _, entry := range slices.Concat(condition.get("include").all(), condition.get("exclude").all()) {
			r.checkPropertyUse(definitions[nameOf(entry)], entry.get("property_values"))
		}
	}
}

func (r *resolver) checkPropertyUse(definition, values *node) {
	if !values.is(listNode) {
		return
	}
	name := quote(definition.get("name").str())
	if definition.get("values_editable_by").str() == "org_and_repo_actors" {
		r.warn(values.keyAt, "a repository's own admins can edit the property %s, and so decide whether this applies: "+
			"values_editable_by: org_actors is safer", name)
	}
	allowed := allowedValues(definition)
	for _, value := range values.children {
		if value.is(scalarNode) && allowed != nil && !containsFold(allowed, value.str()) {
			r.warn(value.at, "the property %s is never %s: %s", name, quote(value.str()), advise(value.str(), allowed))
		}
	}
}
