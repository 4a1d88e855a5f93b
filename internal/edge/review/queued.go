package review

import (
	"context"

	"github.com/plumbline-app/plumbline/internal/github/checkrun"
	"github.com/plumbline-app/plumbline/internal/store"
)

// queued is the resource of a merge queue's work items, and the external id of their checks.
const queued = "queued"

// Queued is the work that checks a commit in the merge queue, where two valid pull requests can add up to a bad policy.
func Queued(commit string) store.WorkItem {
	item := OfCommit(commit)
	item.Resource = queued
	return item
}

func (r *Reviewer) checkQueued(ctx context.Context, commit string) error {
	repo, err := r.Source.Open(ctx)
	if err != nil {
		return err
	}
	tip, err := repo.Tip(ctx)
	if err != nil {
		return err
	}
	reading, err := repo.Read(ctx, commit)
	if err != nil {
		return err
	}
	result := checkrun.New(checkrun.Success, "The policy is valid", "Each pull request in the queue has its own preview.")
	switch same, err := reading.Files.SameIn(tip); {
	case err != nil:
		return err
	case same:
		result = untouched()
	case reading.Policy == nil:
		result = invalid(repo.Dir, reading.Problems)
	}
	return checkrun.Put(ctx, repo.Repo, commit, queued, result)
}
