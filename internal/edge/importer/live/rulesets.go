package live

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/internal/shape/rulespec"
	"github.com/plumbline-app/plumbline/policy"
)

// readRulesets returns the rulesets that the org, or one repository, holds itself.
func (m *Import) readRulesets(ctx context.Context, owner, repo string) []object {
	type summary struct {
		ID         int64  `json:"id"`
		Name       string `json:"name"`
		SourceType string `json:"source_type"`
	}
	query, own := "?includes_parents=false", "Repository"
	if repo == "" {
		query, own = "", "Organization"
	}
	summaries, err := list[summary](ctx, m, owner+"/rulesets"+query, "")
	if m.failed(err, "rulesets", repo) {
		return nil
	}
	slices.SortFunc(summaries, func(a, b summary) int { return compareNames(a.Name, b.Name) })
	var rulesets []object
	for _, s := range summaries {
		subject := fmt.Sprintf("ruleset %q", s.Name)
		if s.SourceType != "" && s.SourceType != own {
			m.miss(importer.Omitted, subject, repo, "it is inherited, and can be changed only where it is defined")
			continue
		}
		ruleset, err := get[object](ctx, m, fmt.Sprintf("%s/rulesets/%d%s", owner, s.ID, query))
		switch {
		case m.failed(err, subject, repo):
		case ruleset["bypass_actors"] == nil:
			m.miss(importer.Unread, subject, repo, "GitHub shows its bypass actors only to those who may edit it (needs administration=write)")
		default:
			rulesets = append(rulesets, declarable(ruleset))
		}
	}
	return rulesets
}

// declarable returns what a policy states of GitHub's ruleset, in the form that equal rulesets share.
func declarable(ruleset object) object {
	rulespec.NumberIDs(ruleset)
	keys := object{"rules": []any{}}
	for _, key := range []string{"name", "target", "enforcement", "conditions", "bypass_actors", "rules"} {
		if ruleset[key] != nil {
			keys[key] = ruleset[key]
		}
	}
	// Where GitHub has no refs the ruleset covers none, whereas a policy would assume some.
	if target, stated := keys["target"].(string); !stated || rulespec.RefPrefix(target) != "" {
		ensure(ensure(ensure(keys, "conditions", object{}), "ref_name", object{}), "include", []any{})
	}
	return importer.TidyRuleset(keys)
}

// ensure gives a key a value unless it has one, and returns that if it is an object.
func ensure(parent object, key string, value any) object {
	if parent != nil && parent[key] == nil {
		parent[key] = value
	}
	child, _ := parent[key].(object)
	return child
}

func (m *Import) addRulesets(ctx context.Context) {
	for _, keys := range m.readRulesets(ctx, m.path(""), "") {
		comment := ""
		if m.nameListedRepos(keys) {
			comment = "GitHub lists these repositories by id. With visibility in the selector, Plumbline does too."
		}
		m.addRuleset(ctx, keys, nil, comment)
	}
	type placed struct {
		keys object
		repo *repo
	}
	var all []placed
	for _, r := range m.repos {
		for _, keys := range r.rulesets {
			all = append(all, placed{keys, r})
		}
	}
	for _, group := range importer.Group(all, func(p placed) string { return importer.Identity(p.keys) }) {
		var repos []*repo
		for _, p := range group {
			repos = append(repos, p.repo)
		}
		keys := maps.Clone(group[0].keys)
		keys["level"] = string(policy.LevelRepo)
		m.addRuleset(ctx, m.selecting(keys, repos), repos, "")
	}
}

// addRuleset adds the org's ruleset, or the one that these repositories have.
func (m *Import) addRuleset(ctx context.Context, keys object, repos []*repo, comment string) {
	name, _ := keys["name"].(string)
	subject, hint := fmt.Sprintf("ruleset %q", name), ""
	if repos != nil {
		subject, hint = subject+" of "+listOf(namesOf(repos)), repos[0].Name
	}
	m.nameIDs(ctx, keys, subject)
	c, ok := m.conform("rulesets", subject, keys)
	if !ok {
		return
	}
	c.Comment = comment
	if free := m.draft.FreeName("rulesets", name, hint); free != name {
		c.Keys["name"], c.Keys["mode"] = free, string(policy.Off)
		c.Comment = fmt.Sprintf("Off: on GitHub it is called %q, like a different ruleset above. Rename it there, then remove mode.", name)
		m.note(importer.Omitted, subject, "a policy has one ruleset of each name, so this one is there as %q, with mode: off", free)
	}
	m.draft.Add(c)
}

// nameListedRepos trades a list of repositories' ids for their names, if all are known.
func (m *Import) nameListedRepos(keys object) bool {
	conditions, _ := keys["conditions"].(object)
	listed, _ := conditions["repository_id"].(object)
	ids, _ := listed["repository_ids"].([]any)
	var names []string
	for _, id := range ids {
		if name := m.repoName(id); name != "" {
			names = append(names, name)
		}
	}
	if listed == nil {
		return false
	}
	if len(names) < len(ids) {
		m.note(importer.Check, fmt.Sprintf("ruleset %q", keys["name"]), "it lists repositories that were not seen, so their ids are kept")
		return false
	}
	slices.SortFunc(names, compareNames)
	delete(conditions, "repository_id")
	keys["repos"] = policy.Selector{Include: append([]string{}, names...), Visibility: []string{"public", "private", "internal"}}
	return true
}
