package reconcile

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/inventory"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

// storedRepos returns the org's repositories, once they have been listed.
func (run *orgRun) storedRepos(ctx context.Context) ([]control.Repo, error) {
	org := run.Org()
	if !org.Listed && org.ListFailure != "" {
		return nil, planner.ListProblem(org)
	}
	if !org.Listed {
		return nil, planner.ErrNotListed
	}
	return run.repos.Get(func() ([]control.Repo, error) { return run.Store.Repos(ctx, run.id) })
}

// editRepos changes the stored repositories.
func (run *orgRun) editRepos(ctx context.Context, change func(*store.Tx) error) error {
	return run.repos.Change(func() error { return run.Store.Update(ctx, change) })
}

// putRepos stores repositories as GitHub has just shown them, and reports whether any has changed. If so, it enqueues
// a check of the controls that depend on the list of repositories.
func (run *orgRun) putRepos(ctx context.Context, repos ...control.Repo) (changed bool, err error) {
	err = run.editRepos(ctx, func(tx *store.Tx) error {
		var differing []int64
		for _, repo := range repos {
			known, err := tx.Repo(ctx, run.id, repo.ID)
			if err := errors.Join(err, tx.PutRepo(ctx, run.id, repo)); err != nil {
				return err
			}
			if !inventory.SameFacts(known, repo) {
				differing, changed = append(differing, repo.ID), true
			}
		}
		if err := run.noteRepos(ctx, tx, store.RepoWasRead, differing...); err != nil {
			return err
		}
		// A first listing ends with a check of everything.
		if !changed || !run.Org().Listed {
			return nil
		}
		return run.checkSelections(ctx, tx)
	})
	return changed, err
}

// forgetRepo drops a repository that has left the org, and with it the record of what Plumbline made there.
func (run *orgRun) forgetRepo(ctx context.Context, id int64) error {
	return run.editRepos(ctx, func(tx *store.Tx) error {
		return errors.Join(tx.ForgetRepo(ctx, run.id, id), run.noteRepos(ctx, tx, store.RepoForgotten, id),
			run.checkSelections(ctx, tx), run.Record(ctx, tx, run.id))
	})
}

// refreshRepo reads one repository's facts from GitHub, and reconciles everything that depends on them.
func (run *orgRun) refreshRepo(ctx context.Context, item store.WorkItem) (next queue.Next, err error) {
	err = run.checkWaivers(ctx, item.Repo)
	if err != nil || !run.Org().Listing {
		return next, err
	}
	known, err := run.Store.Repo(ctx, run.id, item.Repo)
	if err != nil {
		return next, err
	}
	repo, moved, err := run.current.Load().Reader.FindRepo(ctx, item.Repo, cmp.Or(item.Cause.RepoName, known.Name))
	switch {
	case err != nil:
		return next, err
	case moved:
		return next, run.forgetRepo(ctx, item.Repo)
	case repo == nil:
		return run.missRepo(ctx, item, known.ID != 0)
	}
	if _, err := run.putRepos(ctx, *repo); err != nil {
		return next, err
	}
	t := target{repo: repo, cause: item.Cause, resource: item.Resource, scanStart: repo.SeenAt, readByID: true}
	left := run.reconcileAll(ctx, t)
	next.At = left.againAt
	if !left.refresh || left.err != nil {
		return next, left.err
	}
	// Plumbline's own write may have changed the facts.
	after, err := run.current.Load().Reader.ReadRepo(ctx, repo.ID, repo.Name)
	if err != nil {
		return next, err
	}
	if after == nil {
		return run.missRepo(ctx, item, true)
	}
	if !inventory.SameFacts(*repo, *after) {
		next.Then = []store.WorkItem{work.Routine(work.Check(run.id, repo.ID, "", "")), work.Routine(work.Check(run.id, 0, "", ""))}
	}
	_, err = run.putRepos(ctx, *after)
	return next, err
}

// missRepo handles a repository for which GitHub answers 404. Until it counts as gone it keeps its place in every
// list of ids, and is read again. The work item's cursor holds the time of the first 404.
func (run *orgRun) missRepo(ctx context.Context, item store.WorkItem, stored bool) (queue.Next, error) {
	at, err := resume(item)
	if err != nil {
		return queue.Next{}, err
	}
	miss := inventory.MissedRepo{Event: item.Cause.Event, Stored: stored, First: item.Cursor == "", MissingFor: time.Since(at.Began)}
	wait, gone := miss.Decide(run.Poll)
	// `apply` cannot wait for a poll. Its plan and its own listing have both missed the repository, and now this read.
	if gone || run.applying && !stored && miss.Event == "" {
		return queue.Next{}, run.forgetRepo(ctx, item.Repo)
	}
	next := at.next()
	next.At = time.Now().Add(wait)
	return next, run.Store.Update(ctx, func(tx *store.Tx) error { return tx.DoubtRepo(ctx, run.id, item.Repo) })
}

// checkSelections enqueues a check of the org's controls that depend on the list of repositories, or may turn out to.
func (run *orgRun) checkSelections(ctx context.Context, tx *store.Tx) error {
	states, err := tx.StatesAt(ctx, run.id, 0)
	if err != nil {
		return err
	}
	byControl := map[string]store.State{}
	for _, state := range states {
		byControl[state.Control] = state
	}
	families := map[string]bool{}
	for _, c := range run.Controls() {
		state := byControl[c.ID]
		// A version's first pass may be under way with the old list, and not yet have stored that it uses the list.
		isNew := c.Accepted != nil && state.Version != c.Accepted.Digest && !state.Unread
		if usesRepos(state) || isNew {
			families[run.kinds.Family(c.Kind)] = true
		}
	}
	for family := range families {
		err = errors.Join(err, tx.Enqueue(ctx, work.Check(run.id, 0, family, "")))
	}
	return err
}

// checkWaivers enqueues a check of the org's controls that are waived for a repository, since they may exclude it by name.
func (run *orgRun) checkWaivers(ctx context.Context, repo int64) error {
	open, err := run.Store.OpenExceptions(ctx, run.id)
	for _, x := range open {
		if x.Repo == repo && !x.Pause && err == nil {
			err = run.Store.Enqueue(ctx, work.Check(run.id, 0, run.kinds.Of(x.Control).Family, ""))
		}
	}
	return err
}

func usesRepos(state store.State) bool {
	return state.UsesRepos || state.Candidate != nil && state.Candidate.UsesRepos
}
