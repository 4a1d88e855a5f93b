package reconcile

import (
	"context"
	"errors"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// startListing has the repositories listed, and kept current from then on.
func (v *Visit) startListing(ctx context.Context) error {
	if err := v.edit(ctx, func(w *view) { w.org.Listing = true }); err != nil {
		return err
	}
	return v.Store.Update(ctx, func(tx *store.Tx) error { return tx.Schedule(ctx, mark(v.id, taskList, store.Rollout)) })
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
func (v *Visit) list(ctx context.Context, item store.WorkItem) (queue.Next, error) {
	if !v.Org().Listing {
		return queue.Next{}, nil
	}
	at, err := resume(item)
	if err == nil {
		at.Deselected = at.Deselected || item.Cause.Event == "installation_repositories.removed"
		err = v.listPages(ctx, &at)
	}
	if err != nil || !at.Page.Done {
		return at.next(), err
	}
	rollouts := v.rollouts(v.id)
	for i := range rollouts {
		// The rollouts are part of this pass, so they need not list the repositories again.
		rollouts[i].Cause.At = at.Began
	}
	listed := func(w *view) { w.org.Listed = at.Began.After(v.staleBefore) }
	return queue.Next{}, v.edit(ctx, listed, append(rollouts, routine(Check(v.id, 0, "", "")))...)
}

// listPages stores a step's worth of pages.
func (v *Visit) listPages(ctx context.Context, at *cursor) error {
	for end := time.Now().Add(step); !at.Page.Done && time.Now().Before(end); {
		p, next, err := v.view.Load().nextPage(ctx, at.Page)
		if err != nil {
			return errors.Join(err, v.noteListingFailure(ctx, err))
		}
		if _, err := v.putRepos(ctx, p.repos...); err != nil {
			return err
		}
		if err := v.putProperties(ctx, p); err != nil {
			return err
		}
		if next.Done {
			if err := v.endListing(ctx, *at); err != nil {
				return err
			}
		}
		at.Page = next
	}
	return nil
}

func (v *Visit) putProperties(ctx context.Context, p page) error {
	if len(p.properties) == 0 {
		return nil
	}
	return v.editRepos(ctx, func(tx *store.Tx) (err error) {
		for id, properties := range p.properties {
			err = errors.Join(err, tx.PutProperties(ctx, v.id, id, properties, p.readAt))
		}
		return err
	})
}

// endListing follows up the repositories that a listing missed, and notes that the others are current.
func (v *Visit) endListing(ctx context.Context, at cursor) error {
	if err := v.editRepos(ctx, func(tx *store.Tx) error { return v.doubtUnseen(ctx, tx, at) }); err != nil {
		return err
	}
	var recheck []store.WorkItem
	if v.Org().ListFailure != "" {
		recheck = append(recheck, routine(Check(v.id, 0, "", "")))
	}
	return v.edit(ctx, func(w *view) {
		w.org.ListFailure = ""
		if !at.Page.Once && at.Began.After(w.org.ListedAt) {
			w.org.ListedAt = at.Began
		}
	}, recheck...)
}

// doubtUnseen has each repository that a listing missed read by id, before it counts as gone.
//
// A public repository can be read even after it has left an installation on selected repositories. So there it is
// gone when an event says that some have left, or when two listings a poll apart have missed it.
func (v *Visit) doubtUnseen(ctx context.Context, tx *store.Tx, at cursor) error {
	unseen, err := tx.DoubtUnseen(ctx, v.id, at.Began)
	for _, repo := range unseen {
		switch overdue := repo.Since.Add(v.Poll); {
		case !v.Org().Selected:
			err = errors.Join(err, tx.Schedule(ctx, routine(Repo(v.id, repo.ID))))
		case at.Deselected || v.applying || !at.Began.Before(overdue):
			err = errors.Join(err, tx.ForgetRepo(ctx, v.id, repo.ID))
		default:
			// The resource keeps this timer apart from the listing that is under way.
			again := mark(v.id, taskList, store.Rollout)
			again.Resource, again.NotBefore = overdue.Format(time.RFC3339Nano), overdue.Add(time.Millisecond)
			err = errors.Join(err, tx.Schedule(ctx, again))
		}
	}
	return err
}

// noteListingFailure has the controls say so when listings begin to fail.
func (v *Visit) noteListingFailure(ctx context.Context, failure error) error {
	if mustWait(failure) || v.Org().ListFailure != "" {
		return nil
	}
	return v.edit(ctx, func(w *view) { w.org.ListFailure = failure.Error() }, routine(Check(v.id, 0, "", "")))
}

func listProblem(org store.Org) *control.Problem {
	return &control.Problem{Status: plan.Unknown, Message: "The repositories could not be listed. Plumbline keeps trying; " +
		"if this lasts, run `plumbline doctor`. (" + org.ListFailure + ")"}
}
