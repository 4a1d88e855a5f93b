package safesettings

import (
	"fmt"
	"slices"

	"github.com/plumbline-app/plumbline/internal/control/importer"
	rulesetkind "github.com/plumbline-app/plumbline/internal/kinds/ruleset"
	"github.com/plumbline-app/plumbline/internal/shape/rulespec"
	"github.com/plumbline-app/plumbline/policy"
)

// addOrgRulesets takes those of settings.yml, which restrictedRepos does not bind.
func (c *converter) addOrgRulesets() {
	for _, name := range c.entryNames("rulesets", []*layer{c.org}) {
		if control, ok := c.ruleset(c.org.entry("rulesets", name), policy.LevelOrg, false); ok {
			c.addRuleset(variant{Control: control, owner: c.org})
		}
	}
}

// addRepoRulesets takes those of suborgs and repositories, which inherit none from settings.yml.
func (c *converter) addRepoRulesets() {
	for _, name := range c.entryNames("rulesets", c.layers()[1:]) {
		var variants []variant
		for _, level := range []policy.Level{policy.LevelOrg, policy.LevelRepo} {
			says := func(l *layer) value {
				onOrg := !l.isRepo && l.root.Get("ruleset_scope").Text() == "org"
				if l == c.org || onOrg != (level == policy.LevelOrg) {
					return nil
				}
				return l.entry("rulesets", name)
			}
			for _, part := range c.repoGroups(says) {
				entry := part.merged(says)
				if entry == nil {
					continue
				}
				repos, err := c.narrowed(part.repos, entry, "rulesets")
				if err != nil {
					c.omit(entry, rulesetSubject(entry), "%v", err)
				} else if control, ok := c.ruleset(entry, level, true); ok && !isEmpty(repos) {
					variants = append(variants, variant{control, repos, part.owner(says)})
				}
			}
		}
		for _, v := range c.inPolicyTerms(joined(variants)) {
			c.addRuleset(v)
		}
	}
}

func rulesetSubject(entry value) string { return fmt.Sprintf("ruleset %q", entry.Get("name").Text()) }

func (c *converter) addRuleset(v variant) {
	if name := c.add(v); name != v.Name() {
		c.Note(importer.Check, v.From, "a policy has one ruleset of each name, so this one is %q; "+
			"rename it on GitHub, or it is made anew beside the old one", name)
	}
}

// ruleset converts an entry whole or not at all: enforcing a part of a ruleset would take the rest away.
// It is selected if the file that holds it says which repositories get it.
func (c *converter) ruleset(entry value, level policy.Level, selected bool) (importer.Control, bool) {
	subject, keys := rulesetSubject(entry), object{}
	entry = c.withPolicyNames(entry, subject)
	for _, field := range entry.Fields() {
		switch {
		case field.IsNull(), selected && (field.Key == "include" || field.Key == "exclude"):
		case slices.Contains([]string{"mode", "file", "repos", "level", "allow_stricter"}, field.Key):
			c.omit(field, subject, "%s is no key of GitHub's rulesets, and was passed over", field.Key)
		default:
			keys[field.Key] = field
		}
	}
	if len(keys) == 1 {
		c.omit(entry, subject, "a name alone asks for its removal, and an import removes nothing")
		return importer.Control{}, false
	}
	keys["level"] = string(level)
	if conditions := entry.Get("conditions"); selected && conditions.IsMap() {
		kept := object{}
		for _, field := range conditions.Fields() {
			if slices.Contains(rulespec.RepositoryConditions(), field.Key) {
				c.omit(field, subject, "%s was passed over, since the file says which repositories get the ruleset", field.Key)
			} else {
				kept[field.Key] = field
			}
		}
		keys["conditions"] = kept
	}
	c.spareExternalChecks(entry, keys)
	control, ok := c.Conform("rulesets", importer.At(entry, subject), keys)
	if !ok {
		c.omit(entry, subject, "the whole ruleset is left out, for the faults listed with it")
		return control, false
	}
	if hasLocalIDs(control.Keys) {
		c.check(entry, subject, "it names teams, Apps, roles or repositories by id; `plumbline import org` finds their names")
	}
	control.Keys = rulesetkind.Tidy(control.Keys)
	return control, true
}

// spareExternalChecks leaves the required checks to whoever sets them by hand. A ruleset is owned whole, so
// without allow_stricter their rule would be taken away.
func (c *converter) spareExternalChecks(entry value, keys object) {
	rules := []any{}
	for _, rule := range entry.Get("rules").List() {
		checks := rule.Get("parameters").Get("required_status_checks").List()
		if i := slices.IndexFunc(checks, func(check value) bool { return isExternal(check.Get("context")) }); i >= 0 {
			keys["allow_stricter"] = true
			c.check(checks[i], rulesetSubject(entry),
				"its required checks are set by hand, so it has no such rule, and allow_stricter lets GitHub's stay")
		} else {
			rules = append(rules, rule)
		}
	}
	if keys["allow_stricter"] != nil {
		keys["rules"] = rules
	}
}

func hasLocalIDs(ruleset object) bool {
	for _, actor := range rulespec.Objects(rulesetkind.Tidy(ruleset)["bypass_actors"]) {
		if actor["actor_id"] != nil {
			return true
		}
	}
	conditions, _ := ruleset["conditions"].(object)
	return conditions["repository_id"] != nil || slices.ContainsFunc(rulespec.Objects(ruleset["rules"]), func(rule object) bool {
		parameters, _ := rule["parameters"].(object)
		byID := func(entry object) bool { return entry["reviewer"] != nil }
		return len(rulespec.Objects(parameters["workflows"])) > 0 ||
			slices.ContainsFunc(rulespec.Objects(parameters["required_reviewers"]), byID)
	})
}
