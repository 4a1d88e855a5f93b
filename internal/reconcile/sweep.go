package reconcile

import (
	"context"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

// sweepBatch is how many repositories are swept at a time. The batches are spread over most of the interval.
const sweepBatch = 100

// sweep is the org's slow timer. It lists the repositories and reconciles each, to find drift that no event reported.
// It leaves the families that take a request for each repository to a slow sweep, so that they do not delay the others.
func (run *orgRun) sweep(ctx context.Context, item store.WorkItem) (queue.Next, error) {
	at, err := resume(item)
	if err != nil {
		return queue.Next{}, err
	}
	if item.WorkKey == work.SlowSweep(run.id).WorkKey {
		return run.slowSweep(ctx, at)
	}
	if run.Org().Listing && (item.Cursor == "" || item.Attempts > 0) {
		if err := run.stopListingIfIdle(ctx); err != nil {
			return queue.Next{}, err
		}
	}
	if run.Org().Listed {
		at.Page.Once = true
		err := run.listPages(ctx, &at)
		if err != nil || !at.Page.Done {
			return at.next(), err
		}
		if !at.SlowSweep && len(run.sweptFamilies(true)) > 0 {
			// One that is still under way keeps its place.
			err := run.Store.Update(ctx, func(tx *store.Tx) error { return tx.Schedule(ctx, work.SlowSweep(run.id)) })
			if err != nil {
				return at.next(), err
			}
			at.SlowSweep = true
		}
		if next, err := run.sweepStep(ctx, at, false); next.Cursor != "" {
			return next, err
		}
	}
	return queue.Next{At: at.Began.Add(run.Sweep)}, run.noteSweep(ctx, true, !at.SlowSweep)
}

// slowSweep reconciles the families that take a request for each repository.
func (run *orgRun) slowSweep(ctx context.Context, at cursor) (queue.Next, error) {
	if run.Org().Listed {
		resumeAt, err := run.slowSweepMayGoOnAt(ctx)
		if err != nil || time.Now().Before(resumeAt) {
			return queue.Next{Cursor: at.next().Cursor, At: resumeAt}, err
		}
		if next, err := run.sweepStep(ctx, at, true); next.Cursor != "" {
			return next, err
		}
	}
	return queue.Next{}, run.noteSweep(ctx, false, true)
}

// slowSweepMayGoOnAt keeps the slow sweep from spending the main one's part of the budget, which ends for both at half.
// The main sweep takes less than one request for every eight repositories, for the listing and for the reads that are due.
func (run *orgRun) slowSweepMayGoOnAt(ctx context.Context) (time.Time, error) {
	orgStates, err := run.statesInOrg(ctx)
	main := run.sweptFamilies(false)
	isInMain := func(c store.Control) bool {
		return orgStates[c.ID].AsksForRepos() && slices.Contains(main, run.kinds.Family(c.Kind))
	}
	if err != nil || !slices.ContainsFunc(run.Controls(), isInMain) {
		return time.Time{}, err
	}
	repos, err := run.Store.CountRepos(ctx, run.id)
	budget := run.GitHub().Budget()
	if budget.Remaining >= budget.Limit/2+min(repos/8, budget.Limit/4) {
		return time.Time{}, err
	}
	return budget.Reset, err
}

// sweptFamilies returns the org's families that the slow sweep has, or else those that the main one has.
func (run *orgRun) sweptFamilies(slow bool) []string {
	isSlow := map[string]bool{}
	for _, kind := range run.kinds.All {
		described := kind.Describe()
		isSlow[described.Family] = isSlow[described.Family] || described.SweptSlowly
	}
	inOrg := run.current.Load().Families
	return slices.DeleteFunc(slices.Clone(run.kinds.Families), func(family string) bool {
		return !inOrg[family] || isSlow[family] != slow
	})
}

// sweepStep reconciles the next repositories, and says where and when to go on. After the last, it returns no cursor.
func (run *orgRun) sweepStep(ctx context.Context, at cursor, slow bool) (queue.Next, error) {
	total, err := run.Store.CountRepos(ctx, run.id)
	if err != nil {
		return at.next(), err
	}
	t := target{scanStart: at.Began, batchedSince: at.Began, isSlowSweep: slow}
	done, err := run.scan(ctx, &at, t, run.sweptFamilies(slow), sweepBatch-at.Count%sweepBatch)
	if done {
		return queue.Next{}, nil
	}
	next := at.next()
	next.At = at.Began.Add(time.Duration(0.8 * float64(run.Sweep) * float64(at.Count-at.Count%sweepBatch) / float64(total+1)))
	return next, err
}

// noteSweep records the end of the main sweep, the slow one or both. The org counts as swept as of the earlier of the two.
func (run *orgRun) noteSweep(ctx context.Context, main, slow bool) error {
	return run.edit(ctx, func(w *planner.Snapshot) {
		org, now := &w.Org, time.Now().UTC()
		if main {
			org.MainSweptAt = now
		}
		if slow {
			org.SlowSweptAt = now
		}
		org.SweptAt = later(org.SweptAt, earlier(org.MainSweptAt, org.SlowSweptAt))
	})
}
