package reconcile

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/store"
)

// storedRepos returns the org's repositories, once they have been listed.
func (v *Visit) storedRepos(ctx context.Context) ([]control.Repo, error) {
	if org := v.Org(); !org.Listed && org.ListFailure != "" {
		return nil, listProblem(org)
	} else if !org.Listed {
		return nil, errNotListed
	}
	v.listing.Lock()
	defer v.listing.Unlock()
	if cached := v.repos.Load(); cached != nil {
		return *cached, nil
	}
	repos, err := v.Store.Repos(ctx, v.id)
	if err == nil {
		v.repos.Store(&repos)
	}
	return repos, err
}

// editRepos changes the stored repositories. The commit can start a check at once, and the lock keeps that check
// from getting the list as it was before.
func (v *Visit) editRepos(ctx context.Context, change func(*store.Tx) error) error {
	v.listing.RLock()
	defer v.listing.RUnlock()
	defer v.repos.Store(nil)
	return v.Store.Update(ctx, change)
}

// putRepos stores repositories as GitHub has just shown them. If that is news, it reports so, and has the controls
// that go by the list of repositories checked.
func (v *Visit) putRepos(ctx context.Context, repos ...control.Repo) (changed bool, err error) {
	err = v.editRepos(ctx, func(tx *store.Tx) error {
		for _, repo := range repos {
			if !changed {
				known, err := tx.Repo(ctx, v.id, repo.ID)
				if err != nil {
					return err
				}
				changed = !sameFacts(known, repo)
			}
			if err := tx.PutRepo(ctx, v.id, repo); err != nil {
				return err
			}
		}
		// A first listing ends with a check of everything.
		if !changed || !v.Org().Listed {
			return nil
		}
		return v.checkSelections(ctx, tx)
	})
	return changed, err
}

// sameFacts reports whether a new reading changes nothing that a selector goes by. Unread properties change nothing.
func sameFacts(known, read control.Repo) bool {
	if read.Properties == nil {
		read.Properties = known.Properties
	}
	return bytes.Equal(control.JSON(known), control.JSON(read))
}

// forgetRepo drops a repository that has left the org, and with it the record of what Plumbline made there.
func (v *Visit) forgetRepo(ctx context.Context, id int64) error {
	return v.editRepos(ctx, func(tx *store.Tx) error {
		return errors.Join(tx.ForgetRepo(ctx, v.id, id), v.checkSelections(ctx, tx), v.Record(ctx, tx, v.id))
	})
}

// refreshRepo reads one repository's facts, and looks at all that depends on them.
func (v *Visit) refreshRepo(ctx context.Context, item store.WorkItem) (next queue.Next, err error) {
	if err := v.checkWaivers(ctx, item.Repo); err != nil || !v.Org().Listing {
		return next, err
	}
	known, err := v.Store.Repo(ctx, v.id, item.Repo)
	if err != nil {
		return next, err
	}
	repo, moved, err := v.view.Load().findRepo(ctx, item.Repo, cmp.Or(item.Cause.RepoName, known.Name))
	switch {
	case err != nil:
		return next, err
	case moved:
		return next, v.forgetRepo(ctx, item.Repo)
	case repo == nil:
		return v.missRepo(ctx, item, known.ID != 0)
	}
	if _, err := v.putRepos(ctx, *repo); err != nil {
		return next, err
	}
	s := v.lookAtAll(ctx, focus{repo: repo, cause: item.Cause, resource: item.Resource, passStart: repo.SeenAt, readByID: true})
	next.At = s.again
	if !s.refresh || s.err != nil {
		return next, s.err
	}
	// Plumbline's own write may have changed the facts.
	after, err := v.view.Load().readRepo(ctx, repo.ID, repo.Name)
	if err != nil {
		return next, err
	}
	if after == nil {
		return v.missRepo(ctx, item, true)
	}
	if !sameFacts(*repo, *after) {
		next.Then = []store.WorkItem{routine(Check(v.id, repo.ID, "", "")), routine(Check(v.id, 0, "", ""))}
	}
	_, err = v.putRepos(ctx, *after)
	return next, err
}

// missRepo handles a repository for which GitHub answers 404. Until it counts as gone it keeps its place in every
// list of ids, and is read again. The scope's cursor has the time of the first 404.
func (v *Visit) missRepo(ctx context.Context, item store.WorkItem, stored bool) (queue.Next, error) {
	at, err := resume(item)
	if err != nil {
		return queue.Next{}, err
	}
	miss := missedRepo{event: item.Cause.Event, stored: stored, first: item.Cursor == "", missingFor: time.Since(at.Began)}
	wait, gone := miss.verdict(v.Poll)
	// `apply` cannot wait for a poll. Its plan and its own listing have both missed the repository, and now this read.
	if gone || v.applying && !stored && miss.event == "" {
		return queue.Next{}, v.forgetRepo(ctx, item.Repo)
	}
	next := at.next()
	next.At = time.Now().Add(wait)
	return next, v.Store.Update(ctx, func(tx *store.Tx) error { return tx.DoubtRepo(ctx, v.id, item.Repo) })
}

// missedRepo is a read by id that found no repository.
type missedRepo struct {
	// event is the webhook that led to the read, if one did.
	event string
	// stored is set if the repository was known, and was not in doubt already.
	stored bool
	// first is set unless the read before this one failed too. missingFor is the time since the first that failed.
	first      bool
	missingFor time.Duration
}

// verdict says that the repository is gone, or else how long to wait for the next read. GitHub answers 404 by mistake
// at times, above all for a new repository, so one such answer proves nothing by itself.
func (m missedRepo) verdict(poll time.Duration) (wait time.Duration, gone bool) {
	switch {
	case m.event == "repository.deleted", m.event == "repository.transferred" && m.stored:
		return 0, true
	case !m.first && m.missingFor >= poll:
		return 0, true
	case m.event == "" && !m.stored:
		// A listing or an earlier read has missed it too, so the 404 is likely to last.
		return poll - m.missingFor, false
	}
	return min(max(m.missingFor, 250*time.Millisecond), poll-m.missingFor), false
}

// checkSelections marks the org's controls that go by the list of repositories, or that may turn out to.
func (v *Visit) checkSelections(ctx context.Context, tx *store.Tx) error {
	states, err := tx.StatesAt(ctx, v.id, 0)
	if err != nil {
		return err
	}
	byControl := map[string]store.State{}
	for _, state := range states {
		byControl[state.Control] = state
	}
	families := map[string]bool{}
	for _, c := range v.Controls() {
		state := byControl[c.ID]
		// A first look may be under way with the list as it was, and has yet to store that it needs the list.
		isNew := c.Accepted != nil && state.Version != c.Accepted.Digest && !state.Unread
		if usesRepos(state) || isNew {
			families[v.Family(c.Kind)] = true
		}
	}
	for family := range families {
		err = errors.Join(err, tx.Enqueue(ctx, Check(v.id, 0, family, "")))
	}
	return err
}

// checkWaivers marks the org's controls that spare a repository, since they may do so by its name.
func (v *Visit) checkWaivers(ctx context.Context, repo int64) error {
	open, err := v.Store.OpenExceptions(ctx, v.id)
	for _, x := range open {
		if x.Repo == repo && !x.Pause && err == nil {
			err = v.Store.Enqueue(ctx, Check(v.id, 0, v.Family(v.kindOf(x.Control)), ""))
		}
	}
	return err
}

func usesRepos(state store.State) bool {
	return state.UsesRepos || state.Candidate != nil && state.Candidate.UsesRepos
}
