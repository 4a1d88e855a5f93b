package gitfs

import (
	"context"
	"fmt"
	"slices"

	"github.com/plumbline-app/plumbline/internal/github"
)

// MostCommits is how many commits of a branch's history are read. It is also the size of GitHub's largest page.
const MostCommits = 100

type commitID struct {
	SHA string `json:"sha"`
}

// comparison is one page of the commits that a head has and a base lacks, the oldest first.
type comparison struct {
	MergeBase commitID `json:"merge_base_commit"`
	Total     int      `json:"total_commits"`
	Commits   []struct {
		commitID
		Parents []commitID `json:"parents"`
	} `json:"commits"`
}

func (r Repo) compare(ctx context.Context, base, head string, page int) (comparison, error) {
	return github.Get[comparison](ctx, r.Client, r.Path("/compare/%s...%s?per_page=%d&page=%d", base, head, MostCommits, page))
}

// compareNewest returns a comparison that has the newest [MostCommits].
func (r Repo) compareNewest(ctx context.Context, base, head string) (comparison, error) {
	all, err := r.compare(ctx, base, head, 1)
	lastPage := (all.Total + MostCommits - 1) / MostCommits
	for page := max(2, lastPage-1); page <= lastPage && err == nil; page++ {
		var next comparison
		next, err = r.compare(ctx, base, head, page)
		all.Commits = append(all.Commits, next.Commits...)
	}
	all.Commits = all.Commits[max(0, len(all.Commits)-MostCommits):]
	return all, err
}

// History is the commits that have come since some base.
type History struct {
	tips    []string
	parents map[string][]commitID
	// truncated is set if there are more than are listed, or if the base is gone or shares no ancestor with them.
	truncated bool
}

// Since lists the commits that some tips have and a base lacks.
func (r Repo) Since(ctx context.Context, base string, tips ...string) (History, error) {
	h := History{tips: tips, parents: map[string][]commitID{}}
	for _, tip := range tips {
		if tip == base {
			continue
		}
		found, err := r.compareNewest(ctx, base, tip)
		unrelated := github.IsNotFound(err) || github.IsRefused(err)
		if err != nil && !unrelated {
			return History{}, fmt.Errorf("list the commits since %s: %w", base, err)
		}
		for _, commit := range found.Commits {
			h.parents[commit.SHA] = commit.Parents
		}
		h.truncated = h.truncated || unrelated || found.Total > len(found.Commits)
	}
	return h, nil
}

// Parent returns a commit's first parent, or "" if that is not known.
func (h History) Parent(commit string) string {
	if len(h.parents[commit]) == 0 {
		return ""
	}
	return h.parents[commit][0].SHA
}

// Search goes from the tips toward the base, and asks about each commit once. Each line of ancestors ends at the
// first commit that is found, so a merge can have one on each side. complete is false if a line may go on
// among commits that are not listed.
func (h History) Search(found func(commit string) (bool, error)) (complete bool, err error) {
	complete = true
	seen := map[string]bool{}
	for queue := slices.Clone(h.tips); len(queue) > 0; queue = queue[1:] {
		commit := queue[0]
		parents, listed := h.parents[commit]
		if !listed && h.truncated {
			complete = false
		}
		if !listed || seen[commit] {
			continue
		}
		seen[commit] = true
		ends, err := found(commit)
		if err != nil {
			return false, err
		}
		if ends {
			continue
		}
		for _, parent := range parents {
			queue = append(queue, parent.SHA)
		}
	}
	return complete, nil
}
