package reconcile

import (
	"context"
	"errors"
	"reflect"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/store"
)

// leave drops the work of an org that is suspended, has uninstalled the App, or is not in the policy. Nothing changes on
// GitHub. An org that is still in the policy keeps its controls. Otherwise its owner could uninstall the App, make a change
// and install it again, and the repair would be held as a new rollout.
func (run *orgRun) leave(ctx context.Context, org store.Org, rev store.Revision, inPolicy bool) error {
	w := *run.current.Load()
	w.Controls = nil
	run.current.Store(&w)
	err := run.Store.Update(ctx, func(tx *store.Tx) error {
		head, headErr := tx.Head(ctx)
		present, err := tx.Org(ctx, run.id)
		if err := errors.Join(headErr, err); err != nil {
			return err
		}
		// A newer account or policy has queued work that must not be dropped.
		if head.Number != rev.Number || !reflect.DeepEqual(present.Account, org.Account) {
			return nil
		}
		if inPolicy && org.Suspended {
			present.Watch.Suspended = present.Name != ""
			return errors.Join(tx.PutProgress(ctx, run.id, present.Progress), tx.DropWork(ctx, run.id))
		}
		if org.Name != "" {
			if err := journalLapse(ctx, tx, present, time.Now()); err != nil {
				return err
			}
			released := store.Entry{Type: store.Released, Place: plan.Place{Org: org.Login}, Revision: rev.Number}
			if _, err := tx.Append(ctx, run.id, released); err != nil {
				return err
			}
		}
		if !inPolicy {
			return tx.ForgetOrg(ctx, run.id)
		}
		return errors.Join(tx.PutProgress(ctx, run.id, store.Progress{Listing: present.Listing}), tx.DropWork(ctx, run.id))
	})
	if err != nil {
		return err
	}
	return errLeft
}

// journalReturn records the controls that come back into force when an org installs the App again.
func journalReturn(ctx context.Context, tx *store.Tx, w *planner.Snapshot, kept []store.Control) error {
	var entries []store.Entry
	for _, c := range kept {
		place := w.Place(c.ID, nil)
		if version := c.Accepted; version != nil {
			entries = append(entries, store.Entry{Type: store.Accepted, Place: place, Revision: version.Revision, Version: version})
		}
		if version := c.Candidate; c.Hold != "" {
			entries = append(entries, store.Entry{
				Type: store.Held, Place: place, Revision: version.Revision, Version: version, Message: c.Hold,
			})
		}
	}
	for _, entry := range entries {
		if _, err := tx.Append(ctx, w.Org.ID, entry); err != nil {
			return err
		}
	}
	return tx.ForgetJournaledStatuses(ctx, w.Org.ID)
}
