package reconcile

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/plan"
	"github.com/plumbline-app/plumbline/internal/queue"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// storedRepos returns the org's repositories, once they have been listed.
func (v *Visit) storedRepos(ctx context.Context) (_ []control.Repo, err error) {
	if org := v.Org(); !org.Listed && org.ListFailure != "" {
		return nil, listProblem(org)
	} else if !org.Listed {
		return nil, errNotListed
	}
	v.listing.Lock()
	defer v.listing.Unlock()
	if v.repos == nil {
		v.repos, err = v.Store.Repos(ctx, v.id)
	}
	return v.repos, err
}

func listProblem(org store.Org) *control.Problem {
	return &control.Problem{Status: plan.Unknown, Message: "The repositories could not be listed. Plumbline keeps trying; " +
		"if this lasts, run `plumbline doctor`. (" + org.ListFailure + ")"}
}

// editRepos changes the stored repositories.
func (v *Visit) editRepos(ctx context.Context, change func(*store.Tx) error) error {
	err := v.Store.Update(ctx, change)
	v.listing.Lock()
	defer v.listing.Unlock()
	v.repos = nil
	return err
}

// startListing has the repositories listed, and kept current from then on.
func (v *Visit) startListing(ctx context.Context) error {
	if err := v.edit(ctx, func(w *view) { w.org.Listing = true }); err != nil {
		return err
	}
	return v.Store.Update(ctx, func(tx *store.Tx) error { return tx.Arm(ctx, mark(v.id, taskList, store.Rollout)) })
}

// stopListingIfIdle lets the stored repositories go out of date once no control has to do with them.
func (v *Visit) stopListingIfIdle(ctx context.Context) error {
	users, err := v.inRepos(ctx, func(c store.Control, inOrg store.State) (bool, bool) {
		return c.Latest().Mode != policy.Off, c.Candidate != nil || inOrg.PerRepo || inOrg.UsesRepos
	})
	if len(users) > 0 || err != nil {
		return err
	}
	return v.edit(ctx, func(w *view) { w.org.Listing, w.org.Listed, w.org.ListFailure = false, false, "" })
}

// listAgain distrusts the stored repositories, if there are any, until they have been listed anew.
func (v *Visit) listAgain(ctx context.Context) error {
	if !v.Org().Listing {
		return nil
	}
	return v.edit(ctx, func(w *view) { w.org.Listed, v.staleBefore = false, time.Now() }, mark(v.id, taskList, store.Rollout))
}

// list stores the org's repositories, and then has everything looked at that was waiting for them.
func (v *Visit) list(ctx context.Context, scope store.Scope) (queue.Next, error) {
	if !v.Org().Listing {
		return queue.Next{}, nil
	}
	at, err := resume(scope)
	if err == nil {
		err = v.listPages(ctx, &at)
	}
	if err != nil || !at.Page.Done {
		return at.next(), err
	}
	return queue.Next{}, v.edit(ctx, func(w *view) { w.org.Listed = at.Began.After(v.staleBefore) }, append(v.rollouts(v.id), routine(Check(v.id, 0, "", "")))...)
}

// listPages stores a step's worth of pages.
func (v *Visit) listPages(ctx context.Context, at *cursor) error {
	for end := time.Now().Add(step); !at.Page.Done && time.Now().Before(end); {
		read := time.Now()
		p, next, err := v.view.Load().nextPage(ctx, at.Page)
		if err != nil {
			return errors.Join(err, v.noteListing(ctx, err))
		}
		err = v.editRepos(ctx, func(tx *store.Tx) (err error) {
			for _, repo := range p.repos {
				err = errors.Join(err, tx.PutRepo(ctx, v.id, repo, read))
			}
			for id, properties := range p.properties {
				err = errors.Join(err, tx.PutProperties(ctx, v.id, id, properties, read))
			}
			if err != nil || !next.Done {
				return err
			}
			return v.doubtUnseen(ctx, tx, at.Began)
		})
		if err != nil {
			return err
		}
		if at.Page = next; next.Done {
			return v.noteListing(ctx, nil)
		}
	}
	return nil
}

// noteListing has the controls say so when listings begin to fail, and when they no longer do.
func (v *Visit) noteListing(ctx context.Context, failure error) error {
	if mustWait(failure) || (failure != nil) == (v.Org().ListFailure != "") {
		return nil
	}
	return v.edit(ctx, func(w *view) {
		if w.org.ListFailure = ""; failure != nil {
			w.org.ListFailure = failure.Error()
		}
	}, routine(Check(v.id, 0, "", "")))
}

// doubtUnseen has each repository that a listing missed read directly, before it counts as gone.
func (v *Visit) doubtUnseen(ctx context.Context, tx *store.Tx, since time.Time) error {
	unseen, err := tx.DoubtUnseen(ctx, v.id, since)
	for _, id := range unseen {
		if v.Org().Selected {
			// A public repository can be read even after it has left the installation.
			err = errors.Join(err, tx.ForgetRepo(ctx, v.id, id))
		} else {
			err = errors.Join(err, tx.Mark(ctx, routine(Repo(v.id, id))))
		}
	}
	return err
}

// refreshRepo reads one repository's facts, and looks at all that depends on them.
func (v *Visit) refreshRepo(ctx context.Context, scope store.Scope) (next queue.Next, err error) {
	if err := v.checkWaivers(ctx, scope.Repo); err != nil || !v.Org().Listing {
		return next, err
	}
	known, err := v.Store.Repo(ctx, v.id, scope.Repo)
	if err != nil {
		return next, err
	}
	read := time.Now()
	repo, err := v.view.Load().readRepo(ctx, scope.Repo, cmp.Or(scope.Cause.RepoName, known.Name))
	if err != nil {
		return next, err
	}
	err = v.editRepos(ctx, func(tx *store.Tx) error {
		if repo == nil {
			return errors.Join(tx.ForgetRepo(ctx, v.id, scope.Repo), v.checkSelections(ctx, tx), v.Record(ctx, tx, v.id))
		}
		if err := tx.PutRepo(ctx, v.id, *repo, read); err != nil || bytes.Equal(control.JSON(repo), control.JSON(known)) {
			return err
		}
		return v.checkSelections(ctx, tx)
	})
	if repo == nil || err != nil {
		return next, err
	}
	f := focus{repo: repo, cause: scope.Cause, resource: scope.Resource}
	s := v.lookAtAll(ctx, f)
	if next.At = s.again; s.refresh && s.err == nil {
		// Plumbline's own write may have changed the facts.
		if repo, s.err = v.view.Load().readRepo(ctx, repo.ID, repo.Name); repo != nil && s.err == nil {
			s.err = v.editRepos(ctx, func(tx *store.Tx) error { return tx.PutRepo(ctx, v.id, *repo, time.Now()) })
		}
		if repo != nil && !bytes.Equal(control.JSON(repo), control.JSON(f.repo)) {
			next.Then = []store.Scope{routine(Check(v.id, repo.ID, "", "")), routine(Check(v.id, 0, "", ""))}
		}
	}
	return next, s.err
}

// checkSelections marks the org's controls that go by the list of repositories.
func (v *Visit) checkSelections(ctx context.Context, tx *store.Tx) error {
	states, err := tx.StatesAt(ctx, v.id, 0)
	for _, state := range states {
		if c, known := v.view.Load().control(state.Control); known && usesRepos(state) {
			err = errors.Join(err, tx.Mark(ctx, Check(v.id, 0, v.Family(c.Kind), "")))
		}
	}
	return err
}

// checkWaivers marks the org's controls that spare a repository, since they may do so by its name.
func (v *Visit) checkWaivers(ctx context.Context, repo int64) error {
	open, err := v.Store.OpenExceptions(ctx, v.id)
	for _, x := range open {
		if x.Repo == repo && !x.Pause && err == nil {
			err = v.Store.Mark(ctx, Check(v.id, 0, v.Family(v.kindOf(x.Control)), ""))
		}
	}
	return err
}

func usesRepos(state store.State) bool {
	return state.UsesRepos || state.Proposal != nil && state.Proposal.UsesRepos
}
