package classic

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/github/facts"
	rulesetkind "github.com/plumbline-app/plumbline/internal/kinds/ruleset"
	"github.com/plumbline-app/plumbline/policy"
)

const importSubject = "classic branch protection"

// converted is one of the rulesets that take the place of a repository's classic rule.
type converted struct {
	repo             *importer.Repo
	pattern, comment string
	keys             object
}

// Import writes the rulesets that would cover each classic rule, and the control that reports when they do.
func (kind) Import(ctx context.Context, o *importer.Org) {
	refs := each(o.Repos, func(repo *importer.Repo) facts.Ref { return facts.Ref{ID: repo.ID, Name: repo.Name} })
	shown := new(facts.Reader).Read(ctx, o.Client, o.Login, refs, []facts.Selection{anyRule})
	read := func(repo *importer.Repo) []converted {
		if showsNoRule(shown[repo.ID]) {
			return nil
		}
		rulesets, err := importer.Read(ctx, o, func() ([]converted, error) { return convert(ctx, o, repo) })
		refusal, isRefusal := errors.AsType[*github.QueryError](err)
		switch {
		case errors.Is(err, github.ErrNoGraphQL):
			o.Miss(importer.Omitted, importSubject, repo.Name, err.Error())
		case isRefusal && refusal.Has("FORBIDDEN"):
			o.Miss(importer.Omitted, importSubject, repo.Name, "these credentials lack the permission to read it")
		default:
			o.Failed(err, importSubject, repo.Name)
		}
		return rulesets
	}
	importer.ReadRepos(o, read, func(byRepo map[*importer.Repo][]converted) {
		var all []converted
		for _, repo := range o.Repos {
			all = append(all, byRepo[repo]...)
		}
		for _, group := range importer.Group(all, func(c converted) string { return importer.Identity(c.keys) }) {
			addRuleset(o, group)
		}
		if len(all) > 0 {
			o.Add(name, importSubject, object{"mode": string(policy.Report)})
		}
	})
}

// convert returns the rulesets for those of a repository's classic rules that its present ones do not cover.
func convert(ctx context.Context, o *importer.Org, repo *importer.Repo) (rulesets []converted, err error) {
	r := reader{o.Client, o.Login, repo.Name, repo.ID}
	all, err := assess(ctx, r, control.Target{Policy: &policy.Org{}})
	for _, j := range all {
		note := func(kind importer.Kind, applies bool, message string) {
			if applies {
				o.Miss(kind, fmt.Sprintf("classic rule %q", j.Pattern), repo.Name, message)
			}
		}
		if j.isCovered() {
			note(importer.Omitted, true, "active rulesets cover it already")
			continue
		}
		hasMergeQueue, err := r.hasMergeQueue(ctx, j.Pattern)
		if err != nil {
			return nil, err
		}
		note(importer.Check, true, "it became rulesets that GitHub does not have yet, so the plan creates them")
		note(importer.Omitted, hasMergeQueue, "its branch has a merge queue: see that a ruleset has a merge_queue rule")
		note(importer.Omitted, j.hidesActors(), "it names an App that GitHub hides, and no ruleset lets that App bypass")
		note(importer.Omitted, slices.ContainsFunc(j.Dismissers.shown(), func(a actor) bool { return a.Type == "App" }),
			"it lets an App dismiss reviews, and the ruleset does not")
		note(importer.Check, j.ResolveConversations && !j.RequireReviews,
			"in a ruleset, resolving conversations also requires a pull request")
		refs := refsOf(j, all)
		for _, part := range j.parts(byName()) {
			keys := decoded[object](part.Ruleset(rulesetName(j.Pattern), refs))
			rulesets = append(rulesets, converted{repo, j.Pattern, part.Comment, keys})
		}
	}
	return rulesets, err
}

// refsOf leaves out the branches to which another classic rule applies instead, since rulesets would add up there.
func refsOf(j judged, all []judged) object {
	exclude := []string{}
	for _, other := range all {
		if other.overrides(j.rule) {
			exclude = append(exclude, "refs/heads/"+other.Pattern)
		}
	}
	return object{"include": []string{"refs/heads/" + j.Pattern}, "exclude": exclude}
}

var (
	stars     = regexp.MustCompile(`\*[*/]*`)
	notInName = regexp.MustCompile(`[^\pL\pN._]+`)
)

func rulesetName(pattern string) string {
	return strings.Trim(notInName.ReplaceAllString("classic-"+stars.ReplaceAllString(pattern, " any "), "-"), "-")
}

// addRuleset adds one entry for repositories whose rules convert alike. It stays in each of them, as the classic rule did.
func addRuleset(o *importer.Org, group []converted) {
	first, repos := group[0], each(group, func(c converted) *importer.Repo { return c.repo })
	subject := fmt.Sprintf("classic rule %q of %s", first.pattern, importer.ListOf(importer.NamesOf(repos)))
	first.keys["level"] = string(policy.LevelRepo)
	entry, isValid := o.Conform("rulesets", subject, o.Selecting(first.keys, repos))
	if !isValid {
		return
	}
	entry.Keys, entry.Comment = rulesetkind.Tidy(entry.Keys), first.comment
	entry.Keys["name"] = o.Draft.FreeName("rulesets", entry.Name(), repos[0].Name)
	o.Draft.Add(entry)
}
