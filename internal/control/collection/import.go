package collection

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/policy"
)

// ImportItems reads the list in each of an org's repositories, and gives finish the lists that could be read.
// An App that lacks the permission does not use the kind, so that is noted as left out and not as a failure.
func (c Collection[I, R]) ImportItems(ctx context.Context, org *importer.Org, finish func(map[*importer.Repo][]I)) {
	subject := c.Noun + "s"
	read := func(repo *importer.Repo) []I {
		items, err := c.importList(ctx, org, repo)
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

// importList reads all items of a repository, or of the org if repo is nil.
func (c Collection[I, R]) importList(ctx context.Context, org *importer.Org, repo *importer.Repo) ([]I, error) {
	if c.List == nil {
		return importer.List[I](ctx, org, repo.Path+c.Path, c.Envelope)
	}
	// An entry that declares nothing and deletes the rest needs to know all of every item.
	in := Input[R]{Target: control.Target{Org: control.Org{Login: org.Login}, Policy: &policy.Org{}}}
	in.Spec.Others = policy.OthersDelete
	if repo != nil {
		in.Repo = &control.Repo{ID: repo.ID, Name: repo.Name}
	}
	return importer.Read(ctx, org, func() ([]I, error) { return c.List(ctx, &control.Clients{GitHub: org.Client}, in) })
}

// ImportOrg writes one entry for each of the org's own items. describe is as for [Collection.ImportEach], and gets no repository.
func (c Collection[I, R]) ImportOrg(
	ctx context.Context, org *importer.Org, section string, describe func(*importer.Repo, I) importer.Object,
) {
	items, err := c.importList(ctx, org, nil)
	if org.Denied(err, "the organization's "+section) {
		return
	}
	for _, item := range items {
		if keys := describe(nil, item); keys != nil {
			title := nameEntry(org, section, keys, "")
			org.Add(section, fmt.Sprintf("%s %q", c.Noun, title), keys)
		}
	}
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
	var hint string
	if len(repos) == 1 {
		hint = repos[0].Name
	}
	title := nameEntry(org, section, keys, hint)
	org.Add(section, fmt.Sprintf("%s %q of %s", c.Noun, title, importer.ListOf(importer.NamesOf(repos))), org.Selecting(keys, repos))
}

// nameEntry gives an entry a name that is free, and returns the one that it asked for.
func nameEntry(org *importer.Org, section string, keys importer.Object, hint string) string {
	title := fmt.Sprint(keys["name"])
	keys["name"] = org.Draft.FreeName(section, title, hint)
	if keys["as"] == keys["name"] {
		delete(keys, "as")
	}
	return title
}
