package inventory

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/github"
)

// maxListReads is how often a list that keeps changing is read before it counts as unreadable.
const maxListReads = 4

var errShifting = errors.New("the list changed each time that it was read")

type namedRepo struct {
	ID   int64  `json:"id"`
	Name string `json:"name"`
}

// TeamRepos returns the sorted ids of the org's repositories on which a team has a grant of its own.
func (r RepoReader) TeamRepos(ctx context.Context, slug string) ([]int64, error) {
	type team struct {
		ID     int64 `json:"id"`
		Parent *struct {
			ID int64 `json:"id"`
		} `json:"parent"`
	}
	found, err := github.Get[team](ctx, r.client, github.Path("/orgs/%s/teams/%s", r.org.Login, slug))
	if err != nil {
		return nil, err
	}
	listed, err := r.listedFor(ctx, found.ID)
	if err != nil {
		return nil, err
	}
	// GitHub may list a parent's repositories for its children too. Only a repository itself says who has the grant.
	inherited := map[namedRepo]bool{}
	if found.Parent != nil {
		ofParent, err := r.listedFor(ctx, found.Parent.ID)
		if err != nil {
			return nil, err
		}
		for _, repo := range ofParent {
			inherited[repo] = true
		}
	}
	ids := []int64{}
	for _, repo := range listed {
		isOwn := !inherited[repo]
		if !isOwn {
			if isOwn, err = r.hasOwnGrant(ctx, found.ID, repo); err != nil {
				return nil, err
			}
		}
		if isOwn {
			ids = append(ids, repo.ID)
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(ids))), nil
}

// listedFor returns a team's list of repositories. When one leaves a list of several pages while it is read, another is
// missed, so such a list is read until two readings agree.
func (r RepoReader) listedFor(ctx context.Context, team int64) ([]namedRepo, error) {
	var before []namedRepo
	for range maxListReads {
		pages := 0
		repos, err := github.ListUntil(ctx, r.client, github.Path("/organizations/%d/team/%d/repos", r.org.ID, team), "",
			func([]namedRepo) bool { pages++; return false })
		if err != nil || pages <= 1 || slices.Equal(repos, before) {
			return repos, err
		}
		before, ctx = repos, github.WithFreshSince(ctx, time.Now())
	}
	return nil, errShifting
}

func (r RepoReader) hasOwnGrant(ctx context.Context, team int64, repo namedRepo) (bool, error) {
	type grant struct {
		Team int64 `json:"id"`
		// Source is empty on older servers. It tells a grant from the access that an organization role brings.
		Source string `json:"access_source"`
	}
	grants, err := github.List[grant](ctx, r.client, github.Path("/repos/%s/%s/teams", r.org.Login, repo.Name))
	return slices.Contains(grants, grant{team, "direct"}) || slices.Contains(grants, grant{team, ""}), err
}
