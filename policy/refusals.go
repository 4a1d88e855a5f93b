package policy

import (
	"cmp"
	"slices"

	"github.com/plumbline-app/plumbline/internal/shape/rulespec"
	"github.com/plumbline-app/plumbline/internal/shape/settingspec"
)

// What GitHub always refuses is a warning and not an error, so that the rest of the policy stays in force.

func (r *resolver) warnOfRefusedRuleset(c control) {
	for _, refusal := range rulespec.Refusals(keysOf(c.node), isOnRepos(c.node)) {
		entry := c.get(refusal.List).all()[refusal.Index]
		r.warn(cmp.Or(entry.get(refusal.Key), entry).at, "%s", refusal.Reason)
	}
	visibility := c.get("repos").get("visibility")
	if c.get("target").str() == rulespec.Push && slices.Equal(visibility.strings(), []string{"public"}) {
		r.warn(visibility.at, "GitHub has push rulesets only in private and internal repositories, so this one protects nothing")
	}
}

// isOnRepos reports whether a ruleset is set on each repository, whatever the organization's plan.
func isOnRepos(ruleset *node) bool {
	if level := Level(ruleset.get("level").str()); level == LevelRepo || level == LevelOrg {
		return level == LevelRepo
	}
	return slices.ContainsFunc(ruleset.get("rules").all(), func(rule *node) bool {
		known, _ := rulespec.Lookup(rule.get("type").str())
		return known.RepoOnly
	})
}

// warnOfTooManyRulesets counts those of the organization, and those that every repository gets.
func (r *resolver) warnOfTooManyRulesets() {
	counts := map[string]int{}
	for _, ruleset := range r.merged.get("rulesets").all() {
		owner := "an organization"
		if isOnRepos(ruleset) {
			owner = "a repository"
		}
		selects := ruleset.has("repos") || slices.ContainsFunc(rulespec.RepositoryConditions(), ruleset.get("conditions").has)
		if ruleset.get("mode").str() == string(Off) || isOnRepos(ruleset) && selects {
			continue
		}
		counts[owner]++
		if counts[owner] == rulespec.MostRulesets+1 {
			r.warn(ruleset.at, "GitHub allows %s %d rulesets, and this is one more: join some", owner, rulespec.MostRulesets)
		}
	}
}

func (r *resolver) warnOfRefusedSettings() {
	warn := func(settings *node, refusals []settingspec.Refusal, suffix string) {
		for _, refusal := range refusals {
			r.warn(settings.get(refusal.Key).at, "%s%s", refusal.Reason, suffix)
		}
	}
	organization := r.merged.get("organization")
	warn(organization, settingspec.Organization(keysOf(organization)), "")
	if organization.get("mode").str() == string(Off) {
		organization = nil
	}
	for _, item := range r.merged.get("repositories").all() {
		settings := item.get("settings")
		warn(settings, settingspec.Repository(keysOf(settings), keysOf(organization)), "")
		for _, text := range settingspec.CommitTexts() {
			warn(settings, text.Refusals(keysOf(settings)), "")
		}
	}
	for _, item := range r.merged.get("code_security").all() {
		warn(item, settingspec.CodeSecurity(keysOf(item)), "")
	}
	for _, item := range r.merged.get("properties").all() {
		// What the policy does not state of a property that exists is kept.
		warn(item, settingspec.Property(keysOf(item)), ", unless the property already has that in every organization")
	}
}

func keysOf(n *node) map[string]any {
	if !n.is(objectNode) {
		return nil
	}
	keys, _ := n.plain().(map[string]any)
	return keys
}
