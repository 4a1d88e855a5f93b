package source

import (
	"context"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// Pull is a pull request of the policy's repository.
type Pull struct {
	Number int    `json:"number"`
	State  string `json:"state"`
	Head   branch `json:"head"`
	Base   branch `json:"base"`
	// Mergeable is nil while GitHub tries the merge. That trial may have been onto an older commit of the base.
	Mergeable *bool `json:"mergeable"`
	Merged    bool  `json:"merged"`
	// MergeCommit is to be trusted only once Merged is set. API version 2026-03-10 drops it, so its users need
	// another way to find that commit before the client moves to that version.
	MergeCommit string `json:"merge_commit_sha"`

	URL      string  `json:"html_url"`
	Author   account `json:"user"`
	MergedBy account `json:"merged_by"`
}

type account struct {
	Login string `json:"login"`
}

type branch struct {
	Name   string `json:"ref"`
	Commit string `json:"sha"`
	Repo   struct {
		ID int64 `json:"id"`
	} `json:"repo"`
}

// Pull reads a pull request.
func (r Repository) Pull(ctx context.Context, number int) (Pull, error) {
	return github.Get[Pull](ctx, r.Client, r.Path("/pulls/%d", number))
}

// Merged is the policy as a merge would leave it. It has no Files.
type Merged struct {
	Reading
	// Touched is set if the merge changes any of the policy's files. After Conflicts, nothing else counts.
	Touched, Conflicts bool
}

// ReadMerged reads the policy as merging a head into a base would leave it.
func (r Repository) ReadMerged(ctx context.Context, base, head string) (merged Merged, err error) {
	files, err := r.Merge(ctx, base, head, r.Dir)
	if err != nil {
		return merged, r.explain(err)
	}
	merged.Policy, merged.Problems = policy.Load(files, "")
	merged.Touched, merged.Conflicts = files.Changed, files.Conflicts
	return merged, r.explain(files.Err())
}

// MergedInForce reports whether a pull request was merged into the default branch of the policy's repository,
// and left there exactly the policy that is in force.
func (s *Source) MergedInForce(ctx context.Context, repo int64, number int) (bool, error) {
	if is, err := IsPolicyRepo(ctx, s.Store.Queries, repo); !is || err != nil {
		return false, err
	}
	r, err := s.Open(ctx)
	if err != nil {
		return false, err
	}
	pull, err := r.Pull(ctx, number)
	if github.IsNotFound(err) {
		return false, nil
	}
	if !pull.Merged || pull.Base.Name != r.DefaultBranch || err != nil {
		return false, err
	}
	reading, err := r.Read(ctx, pull.MergeCommit)
	if reading.Policy == nil || err != nil {
		return false, err
	}
	head, err := s.Store.Head(ctx)
	return head.Digest == digestOf(reading), err
}

// CommitsOf returns the commit that a revision was read from and, if a recent pull request was merged as that commit, its
// head. It returns nothing for a revision from somewhere else.
func (r Repository) CommitsOf(ctx context.Context, q store.Queries, number int64) ([]string, error) {
	revisions, err := q.Revisions(ctx)
	i := slices.IndexFunc(revisions, func(each store.Revision) bool { return each.Number == number })
	if i < 0 {
		return nil, err
	}
	commit, fromHere := strings.CutPrefix(revisions[i].Source, r.sourceAt(""))
	if !fromHere {
		return nil, nil
	}
	pull, err := r.recentPullOf(ctx, commit)
	if err != nil {
		return nil, err
	}
	if pull.Number != 0 && pull.Head.Commit != commit {
		return []string{commit, pull.Head.Commit}, nil
	}
	return []string{commit}, nil
}

// recentPullOf returns the recently closed pull request that has a commit as its merge commit, or else the zero Pull.
func (r Repository) recentPullOf(ctx context.Context, commit string) (Pull, error) {
	pulls, _, err := github.Page[Pull](ctx, r.Client, r.Path("/pulls?state=closed&sort=updated&direction=desc"), "")
	if i := slices.IndexFunc(pulls, func(pull Pull) bool { return pull.MergeCommit == commit }); i >= 0 {
		return pulls[i], nil
	}
	if github.IsForbidden(err) {
		err = nil
	}
	return Pull{}, err
}

// findPull notes in a reading the pull request that led to its policy from the one in force. The commit before the merge
// must have had the policy in force. Otherwise a direct push that came just before would pass for a reviewed change.
func (r Repository) findPull(ctx context.Context, reading *Reading) error {
	head, err := r.source.Store.Head(ctx)
	if err != nil || head.Number == 0 || head.Digest == digestOf(*reading) {
		return err
	}
	pull, err := r.recentPullOf(ctx, reading.commit)
	if pull.Number == 0 || err != nil {
		return err
	}
	// The list does not say who merged.
	if pull, err = r.Pull(ctx, pull.Number); err != nil || !pull.Merged || pull.Base.Name != r.DefaultBranch {
		return err
	}
	history, err := r.Since(ctx, pull.Base.Commit, reading.commit)
	if history.Parent(reading.commit) == "" || err != nil {
		return err
	}
	before, err := r.Read(ctx, history.Parent(reading.commit))
	if before.Policy == nil || err != nil {
		return err
	}
	reading.pull = &store.PullRequest{Number: pull.Number, URL: pull.URL, Author: pull.Author.Login, MergedBy: pull.MergedBy.Login}
	reading.pullBase = digestOf(before)
	return nil
}

func digestOf(reading Reading) string { return revision.LoadedPolicy{Policy: reading.Policy}.Digest() }
