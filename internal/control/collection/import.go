package collection

import (
	"context"
	"maps"

	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/internal/github"
)

// ImportItems reads the list in each of an org's repositories, and gives finish the lists that could be read.
// An App that lacks the permission does not use the kind, so that is noted as left out and not as a failure.
func (c Collection[I, R]) ImportItems(ctx context.Context, org *importer.Org, finish func(map[*importer.Repo][]I)) {
	subject := c.Noun + "s"
	read := func(repo *importer.Repo) []I {
		items, err := importer.List[I](ctx, org, repo.Path+c.Path, "")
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
