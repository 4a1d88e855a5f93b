package ruleset

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/internal/shape/rulespec"
	"github.com/plumbline-app/plumbline/policy"
)

func (kind) Import(ctx context.Context, o *importer.Org) {
	read := func(r *importer.Repo) []object { return readRulesets(ctx, o, r.Name) }
	importer.ReadRepos(o, read, func(byRepo map[*importer.Repo][]object) { addRulesets(ctx, o, byRepo) })
}

// readRulesets returns the rulesets that a repository holds itself or, if repo is empty, that the org does.
// They stay as GitHub's JSON, so that a policy gets no value that the kind's own reader fills in.
func readRulesets(ctx context.Context, o *importer.Org, repo string) []object {
	target := control.Target{Org: control.Org{Login: o.Login}}
	if repo != "" {
		target.Repo = &control.Repo{Name: repo}
	}
	a := apiFor(&control.Clients{GitHub: o.Client}, target)
	summaries, err := importer.List[stored](ctx, o, a.path+a.query, "")
	if o.Failed(err, "rulesets", repo) {
		return nil
	}
	slices.SortFunc(summaries, func(a, b stored) int { return importer.CompareNames(a.Name, b.Name) })
	var rulesets []object
	for _, s := range summaries {
		subject := fmt.Sprintf("ruleset %q", s.Name)
		if a.inherited(s) {
			o.Miss(importer.Omitted, subject, repo, "it is inherited, and can be changed only where it is defined")
			continue
		}
		ruleset, err := importer.Get[object](ctx, o, a.pathOf(s.resource())+a.query)
		switch {
		case o.Failed(err, subject, repo):
		case ruleset["bypass_actors"] == nil:
			o.Miss(importer.Unread, subject, repo,
				"GitHub shows its bypass actors only to those who may edit it (needs administration=write)")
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
		importer.Ensure(importer.Ensure(importer.Ensure(keys, "conditions", object{}), "ref_name", object{}), "include", []any{})
	}
	return Tidy(keys)
}

func addRulesets(ctx context.Context, o *importer.Org, byRepo map[*importer.Repo][]object) {
	known := importedNames{o, map[actorID]string{}}
	for _, keys := range readRulesets(ctx, o, "") {
		comment := ""
		if nameListedRepos(o, keys) {
			comment = "GitHub lists these repositories by id. With visibility in the selector, Plumbline does too."
		}
		addRuleset(ctx, o, known, keys, nil, comment)
	}
	type placed struct {
		keys object
		repo *importer.Repo
	}
	var all []placed
	for _, r := range o.Repos {
		for _, keys := range byRepo[r] {
			all = append(all, placed{keys, r})
		}
	}
	for _, group := range importer.Group(all, func(p placed) string { return importer.Identity(p.keys) }) {
		var repos []*importer.Repo
		for _, p := range group {
			repos = append(repos, p.repo)
		}
		keys := maps.Clone(group[0].keys)
		keys["level"] = string(policy.LevelRepo)
		addRuleset(ctx, o, known, o.Selecting(keys, repos), repos, "")
	}
}

// addRuleset adds the org's ruleset, or the one that these repositories have.
func addRuleset(ctx context.Context, o *importer.Org, known importedNames, keys object, repos []*importer.Repo, comment string) {
	name, _ := keys["name"].(string)
	subject, hint := fmt.Sprintf("ruleset %q", name), ""
	if repos != nil {
		subject, hint = subject+" of "+importer.ListOf(importer.NamesOf(repos)), repos[0].Name
	}
	known.replaceIDs(ctx, keys, subject)
	c, ok := o.Conform("rulesets", subject, keys)
	if !ok {
		return
	}
	c.Comment = comment
	if free := o.Draft.FreeName("rulesets", name, hint); free != name {
		c.Keys["name"], c.Keys["mode"] = free, string(policy.Off)
		c.Comment = fmt.Sprintf("Off: on GitHub it is called %q, like a different ruleset above. "+
			"Rename it there, then remove mode.", name)
		o.Note(importer.Omitted, subject, "a policy has one ruleset of each name, so this one is there as %q, with mode: off", free)
	}
	o.Draft.Add(c)
}

// nameListedRepos trades a list of repositories' ids for their names, if all are known.
func nameListedRepos(o *importer.Org, keys object) bool {
	conditions, _ := keys["conditions"].(object)
	listed, _ := conditions["repository_id"].(object)
	ids, _ := listed["repository_ids"].([]any)
	var names []string
	for _, id := range ids {
		if name := repoName(o, id); name != "" {
			names = append(names, name)
		}
	}
	if listed == nil {
		return false
	}
	if len(names) < len(ids) {
		o.Note(importer.Check, fmt.Sprintf("ruleset %q", keys["name"]),
			"it lists repositories that were not seen, so their ids are kept")
		return false
	}
	slices.SortFunc(names, importer.CompareNames)
	delete(conditions, "repository_id")
	keys["repos"] = policy.Selector{Include: append([]string{}, names...), Visibility: []string{"public", "private", "internal"}}
	return true
}
