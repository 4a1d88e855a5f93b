package importer

import (
	"context"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/plumbline-app/plumbline/internal/github"
)

// Repo is one of the org's repositories.
type Repo struct {
	ID         int64  `json:"id"`
	Name       string `json:"name"`
	Visibility string `json:"visibility"`
	Archived   bool   `json:"archived"`

	// Path is its address in GitHub's API.
	Path string `json:"-"`
	// Decided lists the settings that one kind's control decides here, so that no other kind states them too.
	Decided []string `json:"-"`
}

// NamesOf returns the repositories' names.
func NamesOf(repos []*Repo) []string {
	names := make([]string, len(repos))
	for i, r := range repos {
		names[i] = r.Name
	}
	return names
}

// Where returns those of Repos of which something holds.
func (o *Org) Where(holds func(*Repo) bool) []*Repo {
	return slices.DeleteFunc(slices.Clone(o.Repos), func(r *Repo) bool { return !holds(r) })
}

func (o *Org) listRepos(ctx context.Context) {
	path, key := o.Path("/repos?sort=created&direction=asc"), ""
	if o.OnlySome {
		path, key = "/installation/repositories", "repositories"
		o.Note(Omitted, "repositories", "the App is installed on only some of them, and the others were not read")
	}
	all, err := List[*Repo](ctx, o, path, key)
	if o.Failed(err, "repositories", "") {
		return
	}
	slices.SortFunc(all, func(a, b *Repo) int { return CompareNames(a.Name, b.Name) })
	o.All = slices.CompactFunc(all, func(a, b *Repo) bool { return a.ID == b.ID })
	o.All = slices.DeleteFunc(o.All, func(r *Repo) bool {
		// If this cannot be told, the reads below the repository fail too, and each of those failures is a note.
		isFork, _ := github.IsAdvisoryFork(ctx, o.Client, o.Login, r.Name, r.Visibility)
		return isFork
	})
	for _, r := range o.All {
		r.Path = github.Path("/repos/%s/%s", o.Login, r.Name)
		if r.Archived {
			o.Miss(Omitted, "rulesets and settings", r.Name, "archived repositories are never written to, and were not read")
		} else {
			o.Repos = append(o.Repos, r)
		}
	}
}

type repoReader struct {
	read   func(index int)
	finish func()
}

// ReadRepos has read called for each of the org's Repos, several at once, and then gives all results to finish.
// That happens after the kind's Import has returned, in one pass that serves every kind.
func ReadRepos[T any](o *Org, read func(*Repo) T, finish func(map[*Repo]T)) {
	results := make([]T, len(o.Repos))
	o.readers = append(o.readers, repoReader{
		read: func(i int) { results[i] = read(o.Repos[i]) },
		finish: func() {
			byRepo := make(map[*Repo]T, len(results))
			for i, result := range results {
				byRepo[o.Repos[i]] = result
			}
			finish(byRepo)
		},
	})
}

func (o *Org) readRepos() {
	o.total.Store(int64(len(o.Repos)))
	var group errgroup.Group
	group.SetLimit(max(o.Parallel, 1))
	for i := range o.Repos {
		group.Go(func() error {
			for _, reader := range o.readers {
				reader.read(i)
			}
			o.done.Add(1)
			return nil
		})
	}
	_ = group.Wait() // each failure is a note
	for _, reader := range o.readers {
		reader.finish()
	}
}
