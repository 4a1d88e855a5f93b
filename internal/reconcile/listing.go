package reconcile

import (
	"context"
	"errors"
	"reflect"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/coverage"
	"github.com/plumbline-app/plumbline/internal/reconcile/inventory"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// startListing schedules a listing of the repositories, which are kept current from then on.
func (run *orgRun) startListing(ctx context.Context) error {
	return run.scheduleListing(ctx, work.NewItem(run.id, work.TaskList, store.Rollout))
}

// listForRecord has the repositories listed for the record of coverage, if no control will ask for them. None does where
// GitHub evaluates its condition.
func (run *orgRun) listForRecord(ctx context.Context) error {
	if org := run.Org(); org.Listed || org.ListFailure != "" || !coverage.IsNeeded(run.kinds, run.Controls()) {
		return nil
	}
	states, err := run.Store.StatesAt(ctx, run.id, 0)
	if err != nil || slices.ContainsFunc(states, store.State.AsksForRepos) {
		return err
	}
	item := work.ListForRecord(run.id)
	for _, listing := range []store.WorkItem{work.NewItem(run.id, work.TaskList, store.Rollout), item} {
		if isQueued, err := run.Store.IsQueued(ctx, listing.WorkKey); isQueued || err != nil {
			return err
		}
	}
	item.NotBefore = run.nextRecordListing()
	return run.scheduleListing(ctx, item)
}

func (e *Engine) nextRecordListing() time.Time {
	return time.Now().Add(e.recordListings.Reserve().Delay())
}

func (run *orgRun) scheduleListing(ctx context.Context, item store.WorkItem) error {
	if err := run.edit(ctx, func(snap *planner.Snapshot) { snap.Org.Listing = true }); err != nil {
		return err
	}
	return run.Store.Update(ctx, func(tx *store.Tx) error { return tx.Schedule(ctx, item) })
}

// stopListingIfIdle stops keeping the stored repositories current once no control needs them.
func (run *orgRun) stopListingIfIdle(ctx context.Context) error {
	users, err := run.controlsInRepos(ctx, func(c store.Control, inOrg store.State) (bool, bool) {
		return c.Latest().Mode != policy.Off, c.Candidate != nil || inOrg.PerRepo || inOrg.UsesRepos
	})
	if len(users) > 0 || err != nil || coverage.IsNeeded(run.kinds, run.Controls()) {
		return err
	}
	return run.edit(ctx, func(snap *planner.Snapshot) {
		snap.Org.Listing, snap.Org.Listed, snap.Org.ListFailure = false, false, ""
	})
}

// listAgain treats the stored repositories, if there are any, as out of date until they have been listed again.
func (run *orgRun) listAgain(ctx context.Context) error {
	if !run.Org().Listing {
		return nil
	}
	outdate := func(snap *planner.Snapshot) { snap.Org.Listed, run.staleBefore = false, time.Now() }
	return run.edit(ctx, outdate, work.NewItem(run.id, work.TaskList, store.Rollout))
}

// list is the task that stores the org's repositories, and then enqueues the work that was waiting for them.
func (run *orgRun) list(ctx context.Context, item store.WorkItem) (queue.Next, error) {
	if !run.Org().Listing {
		return queue.Next{}, nil
	}
	isForRecord := item.WorkKey == work.ListForRecord(run.id).WorkKey
	if isForRecord {
		if !run.recordSlots.TryAcquire(1) {
			return queue.Next{Cursor: item.Cursor, At: run.nextRecordListing()}, nil
		}
		defer run.recordSlots.Release(1)
	}
	at, err := resume(item)
	if err == nil {
		at.Deselected = at.Deselected || item.Cause.Event == "installation_repositories.removed"
		err = run.listPages(ctx, &at)
	}
	if err != nil || !at.Page.Done {
		return at.next(), err
	}
	listed := func(snap *planner.Snapshot) {
		snap.Org.Listed, snap.Org.KnowsForks = at.Began.After(run.staleBefore), true
	}
	if isForRecord {
		return queue.Next{}, run.edit(ctx, listed, work.Selection(run.id))
	}
	next := work.Rollouts(run.id, run.kinds.Families)
	for i := range next {
		// The start time tells the rollouts that this listing is recent, so they need not list the repositories again.
		next[i].Cause.At = at.Began
	}
	return queue.Next{}, run.edit(ctx, listed, append(next, work.Routine(work.Check(run.id, 0, "", "")), work.Selection(run.id))...)
}

// listPages reads and stores pages of repositories until the last page, or for at most scanStep.
func (run *orgRun) listPages(ctx context.Context, at *cursor) error {
	states, err := run.statesInOrg(ctx)
	if err != nil {
		return err
	}
	needsRepos := func(c store.Control) bool {
		inOrg, wasRead := states[c.ID]
		return !wasRead || inOrg.AsksForRepos() || usesRepos(inOrg)
	}
	if !slices.ContainsFunc(run.Controls(), needsRepos) {
		// Only the record needs these pages. Those of a few hundred orgs would push out the answers that make polls free.
		ctx = github.WithoutCache(ctx)
	}
	for end := time.Now().Add(scanStep); !at.Page.Done && time.Now().Before(end); {
		p, next, err := run.current.Load().Reader.NextPage(ctx, at.Page)
		if err != nil {
			return errors.Join(err, run.noteListingFailure(ctx, err))
		}
		if _, err := run.putRepos(ctx, p.Repos...); err != nil {
			return err
		}
		if err := run.putProperties(ctx, p); err != nil {
			return err
		}
		if next.Done {
			if err := run.endListing(ctx, *at); err != nil {
				return err
			}
		}
		at.Page = next
	}
	return nil
}

func (run *orgRun) putProperties(ctx context.Context, p inventory.Page) error {
	if len(p.Properties) == 0 {
		return nil
	}
	return run.editRepos(ctx, func(tx *store.Tx) error {
		var changed []int64
		for id, properties := range p.Properties {
			known, err := tx.Repo(ctx, run.id, id)
			if err := errors.Join(err, tx.PutProperties(ctx, run.id, id, properties, p.ReadAt)); err != nil {
				return err
			}
			if known.ID != 0 && !reflect.DeepEqual(known.Properties, properties) {
				changed = append(changed, id)
			}
		}
		return run.noteRepos(ctx, tx, store.RepoWasRead, changed...)
	})
}

// endListing follows up the repositories that a listing missed, and notes that the others are current.
func (run *orgRun) endListing(ctx context.Context, at cursor) error {
	if err := run.editRepos(ctx, func(tx *store.Tx) error { return run.doubtUnseen(ctx, tx, at) }); err != nil {
		return err
	}
	var recheck []store.WorkItem
	if run.Org().ListFailure != "" {
		recheck = append(recheck, work.Routine(work.Check(run.id, 0, "", "")))
	}
	return run.edit(ctx, func(snap *planner.Snapshot) {
		snap.Org.ListFailure, snap.Org.LastListing = "", later(snap.Org.LastListing, at.Began)
		if !at.Page.Once && at.Began.After(snap.Org.ListedAt) {
			snap.Org.ListedAt = at.Began
		}
	}, recheck...)
}

// doubtUnseen schedules a read by id of each repository that a listing missed, before that counts as gone.
//
// A public repository can be read even after it has left an installation on selected repositories. So there it is
// gone when an event says that some have left, or when two listings a poll apart have missed it.
func (run *orgRun) doubtUnseen(ctx context.Context, tx *store.Tx, at cursor) error {
	unseen, err := tx.DoubtUnseen(ctx, run.id, at.Began)
	for _, repo := range unseen {
		err = errors.Join(err, run.noteRepos(ctx, tx, store.RepoWasMissed, repo.ID))
		overdue := repo.Since.Add(run.Poll)
		switch {
		case !run.Org().Selected:
			err = errors.Join(err, tx.Schedule(ctx, work.Routine(work.Repo(run.id, repo.ID))))
		case at.Deselected || run.applying || !at.Began.Before(overdue):
			err = errors.Join(err, tx.ForgetRepo(ctx, run.id, repo.ID), run.noteRepos(ctx, tx, store.RepoForgotten, repo.ID))
		default:
			// Setting Resource gives this work item another key than that of the listing that is under way.
			again := work.NewItem(run.id, work.TaskList, store.Rollout)
			again.Resource, again.NotBefore = overdue.Format(time.RFC3339Nano), overdue.Add(time.Millisecond)
			err = errors.Join(err, tx.Schedule(ctx, again))
		}
	}
	return err
}

// noteListingFailure stores the first failure of a listing, and enqueues a check so that the controls report it.
func (run *orgRun) noteListingFailure(ctx context.Context, failure error) error {
	if planner.MustWait(failure) {
		return nil
	}
	isNews := run.Org().ListFailure == ""
	if control.IsLasting(failure) {
		_, known := run.unlistable.LoadOrStore(run.id, true)
		isNews = isNews || !known
	}
	if !isNews {
		return nil
	}
	note := func(snap *planner.Snapshot) { snap.Org.ListFailure = failure.Error() }
	return run.edit(ctx, note, work.Routine(work.Check(run.id, 0, "", "")))
}
