package inventory

import (
	"context"
	"errors"
	"reflect"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// Leave drops the work of an org that is suspended, has uninstalled the App, or is not in the policy. Nothing changes on
// GitHub. An org that is still in the policy keeps its controls. Otherwise its owner could uninstall the App, make a change
// and install it again, and the repair would be held as a new rollout. p is the policy of rev, or nil if there is none yet.
func Leave(ctx context.Context, tx *store.Tx, id int64, known store.Org, rev store.Revision, p *policy.Policy) error {
	head, headErr := tx.Head(ctx)
	present, err := tx.Org(ctx, id)
	if err := errors.Join(headErr, err); err != nil {
		return err
	}
	// A newer account or policy has queued work that must not be dropped.
	if head.Number != rev.Number || !reflect.DeepEqual(present.Account, known.Account) {
		return nil
	}
	var name string
	if p != nil {
		if name, err = NameIn(ctx, tx.Queries, p, present); err != nil {
			return err
		}
	}
	inPolicy := name != ""
	// `unpin` may have given this org a name since the caller looked. The poll that it queued must not be dropped.
	if inPolicy && known.Installation != 0 && !known.Suspended {
		return nil
	}
	if inPolicy && known.Suspended {
		present.Watch.Suspended = present.Name != ""
		return errors.Join(tx.PutProgress(ctx, id, present.Progress), tx.DropWork(ctx, id))
	}
	if known.Name != "" {
		if err := JournalLapse(ctx, tx, present, time.Now()); err != nil {
			return err
		}
		released := store.Entry{Type: store.Released, Place: plan.Place{Org: known.Login}, Revision: rev.Number}
		if _, err := tx.Append(ctx, id, released); err != nil {
			return err
		}
	}
	if err := tx.EndCoverage(ctx, id); err != nil {
		return err
	}
	if !inPolicy {
		return tx.ForgetOrg(ctx, id)
	}
	return errors.Join(tx.PutProgress(ctx, id, store.Progress{Listing: present.Listing}), tx.DropWork(ctx, id))
}

// JournalLapse records the period up to now, if the org was not read in it.
func JournalLapse(ctx context.Context, tx *store.Tx, org store.Org, now time.Time) (err error) {
	if why := org.Watch.Lapse(now); why != "" {
		_, err = tx.Append(ctx, org.ID, store.Entry{
			Type: store.Unwatched, Place: plan.Place{Org: org.Login}, Since: org.Watch.Since, Message: why,
		})
	}
	return err
}

// JournalReturn records the controls that come back into force when an org installs the App again.
func JournalReturn(ctx context.Context, tx *store.Tx, org store.Org, kept []store.Control) error {
	var entries []store.Entry
	for _, c := range kept {
		place := plan.Place{Org: org.Login, Control: c.ID}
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
		if _, err := tx.Append(ctx, org.ID, entry); err != nil {
			return err
		}
	}
	return tx.ForgetJournaledStatuses(ctx, org.ID)
}
