package collection

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/internal/github"
)

// ImportItems reads the list in each of an org's repositories, and gives finish the lists that could be read.
// An App that lacks the permission does not use the kind, so that is noted as left out and not as a failure.
func (c Collection[I, R]) ImportItems(ctx context.Context, org *importer.Org, finish func(map[*importer.Repo][]I)) {
	subject := c.Noun + "s"
	read := func(repo *importer.Repo) []I {
		items, err := importer.List[I](ctx, org, repo.Path+c.Path, c.Envelope)
		if github.IsUnsupported(err) || c.hiddenByPlan(ctx, org.Client, repo.Path, err) {
			return nil
		}
		for i := 0; i < len(items) && err == nil; i++ {
			listed := items[i]
			items[i], err = importer.Read(ctx, org, func() (I, error) { return c.complete(ctx, org.Client, repo.Path, listed) })
		}
		if github.IsForbidden(err) {
			org.Miss(importer.Omitted, subject, repo.Name, "these credentials lack the permission to read them")
			return nil
		}
		if org.Failed(err, subject, repo.Name) {
			return nil
		}
		return append([]I{}, items...)
	}
	importer.ReadRepos(org, read, func(lists map[*importer.Repo][]I) {
		maps.DeleteFunc(lists, func(_ *importer.Repo, items []I) bool { return items == nil })
		finish(lists)
	})
}

// maxImported keeps the items that single repositories have made up from filling the policy.
const maxImported = 200

// ImportEach writes one entry for each distinct item, which selects the repositories that have it. describe gives the entry's
// keys, or nil to leave the item out. An entry whose name is taken gets another, and keeps its key `as` only then.
func (c Collection[I, R]) ImportEach(
	ctx context.Context, org *importer.Org, section string, describe func(*importer.Repo, I) importer.Object,
) {
	type holding struct {
		repo *importer.Repo
		keys importer.Object
	}
	c.ImportItems(ctx, org, func(lists map[*importer.Repo][]I) {
		var all []holding
		for _, repo := range org.Repos {
			for _, item := range lists[repo] {
				if keys := describe(repo, item); keys != nil {
					all = append(all, holding{repo, keys})
				}
			}
		}
		groups := importer.Group(all, func(h holding) string { return importer.Identity(h.keys) })
		slices.SortStableFunc(groups, func(a, b []holding) int { return len(b) - len(a) })
		for i, group := range groups {
			var repos []*importer.Repo
			for _, h := range group {
				repos = append(repos, h.repo)
				if i >= maxImported {
					org.Miss(importer.Omitted, "some "+section, h.repo.Name,
						fmt.Sprintf("only the %d that the most repositories share are imported", maxImported))
				}
			}
			if i < maxImported {
				c.addEntry(org, section, group[0].keys, repos)
			}
		}
	})
}

func (c Collection[I, R]) addEntry(org *importer.Org, section string, keys importer.Object, repos []*importer.Repo) {
	title, hint := fmt.Sprint(keys["name"]), ""
	if len(repos) == 1 {
		hint = repos[0].Name
	}
	keys["name"] = org.Draft.FreeName(section, title, hint)
	if keys["as"] == keys["name"] {
		delete(keys, "as")
	}
	org.Add(section, fmt.Sprintf("%s %q of %s", c.Noun, title, importer.ListOf(importer.NamesOf(repos))), org.Selecting(keys, repos))
}
