package control

import (
	"context"
	"slices"

	"github.com/plumbline-app/plumbline/policy"
)

// Audience is the repositories that may use something of the org's, such as a secret. Its zero value is none.
type Audience struct {
	// Visibility is "all", "private" or "selected". RepoIDs is sorted, and nil if the selection is not known.
	Visibility string
	RepoIDs    []int64
}

// Has reports whether a repository is in the audience. An unknown selection counts as all.
func (a Audience) Has(repo Repo) bool {
	switch a.Visibility {
	case "":
		return false
	case "private":
		return repo.Visibility != "public"
	case "selected":
		_, listed := slices.BinarySearch(a.RepoIDs, repo.ID)
		return listed || a.RepoIDs == nil
	}
	return true
}

// Select returns the sorted ids of the repositories that a selector picks, and the name of every repository. If one cannot
// be judged it fails, so that no list is ever written short.
func (c *Clients) Select(ctx context.Context, selector *policy.Selector) (ids []int64, names map[int64]string, err error) {
	repos, err := c.Repos(ctx)
	if err != nil {
		return nil, nil, err
	}
	ids, names = []int64{}, make(map[int64]string, len(repos))
	for _, repo := range repos {
		picked, err := repo.In(selector)
		if err != nil {
			return nil, nil, err
		}
		names[repo.ID] = repo.Name
		if picked {
			ids = append(ids, repo.ID)
		}
	}
	slices.Sort(ids)
	return ids, names, nil
}
