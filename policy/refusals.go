package policy

import (
	"cmp"
	"slices"

	"github.com/plumbline-app/plumbline/internal/rulespec"
)

// What GitHub always refuses is a warning and not an error, so that the rest of the policy stays in force.

func (r *resolver) warnOfRefusedRuleset(c control) {
	keys, _ := c.plain().(map[string]any)
	for _, refusal := range rulespec.Refusals(keys, isOnRepos(c.node)) {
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
