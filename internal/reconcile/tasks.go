package reconcile

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

// poll is the org's fast timer. It loads any new policy, and reconciles every control in the org itself.
func (run *orgRun) poll(ctx context.Context, _ store.WorkItem) (queue.Next, error) {
	err := run.load(ctx)
	if errors.Is(err, errLeft) {
		return queue.Next{}, nil
	}
	if err != nil {
		return queue.Next{}, err
	}
	// A suspension drops the org's timers, so a poll also closes the waivers and pauses that have expired.
	if err := run.updateWaivers(ctx); err != nil {
		return queue.Next{}, err
	}
	began := time.Now()
	// The jitter spreads out orgs that started together.
	next := queue.Next{
		At:   began.Add(run.Poll - rand.N(run.Poll/10+1)),
		Then: run.extensionWork(run.id, time.Time{}, func(x Extension) bool { return x.OnPoll }),
	}
	whole := true
	for _, family := range run.kinds.Families {
		left := run.reconcileFamily(ctx, target{family: family, isPoll: true, freshSince: began})
		if planner.MustWait(left.err) {
			return queue.Next{}, left.err
		}
		// A family that failed is tried again by itself, and does not delay the others' polls.
		next.Then = append(next.Then, left.retry(work.Check(run.id, 0, family, ""))...)
		whole = whole && left.err == nil
	}
	if err := run.listForRecord(ctx); err != nil {
		return queue.Next{}, err
	}
	if run.Org().Listing {
		next.Then = append(next.Then, work.Selection(run.id))
	}
	sweep := work.NewItem(run.id, work.TaskSweep, store.Sweep)
	sweep.NotBefore = began.Add(run.Sweep)
	err = run.Store.Update(ctx, func(tx *store.Tx) error { return tx.Schedule(ctx, sweep) })
	if err != nil || !whole {
		return next, err
	}
	return next, run.notePoll(ctx, began.UTC())
}

// check is the task that reconciles one place: the org itself, or one repository.
func (run *orgRun) check(ctx context.Context, item store.WorkItem) (queue.Next, error) {
	t := target{family: item.Family, resource: item.Resource, cause: item.Cause}
	if item.Repo != 0 {
		if !run.Org().Listing {
			return queue.Next{}, nil
		}
		repo, err := run.Store.Repo(ctx, run.id, item.Repo)
		if err != nil {
			return queue.Next{}, err
		}
		if repo.ID == 0 || !run.Org().Listed || item.Cause.RepoName != "" && item.Cause.RepoName != repo.Name {
			return run.refreshRepo(ctx, item)
		}
		t.repo = &repo
	}
	left := run.reconcileAll(ctx, t)
	next := queue.Next{At: left.againAt}
	if left.refresh {
		next.Then = append(next.Then, work.Routine(work.Repo(run.id, item.Repo)))
	}
	return next, left.err
}

// reconcileAll reconciles the target's family, or every family if it names none.
func (run *orgRun) reconcileAll(ctx context.Context, t target) followUp {
	if t.family != "" {
		return run.reconcileFamily(ctx, t)
	}
	return run.reconcileFamilies(ctx, t, run.kinds.Families)
}

// reconcileFamilies runs the families concurrently in a repository, and in order in the org.
func (run *orgRun) reconcileFamilies(ctx context.Context, t target, families []string) (all followUp) {
	if t.freshSince.IsZero() {
		t.freshSince = time.Now()
	}
	if i := slices.IndexFunc(families, run.setsValues); i >= 0 && t.repo != nil {
		// The other families select by the topics and properties that this one sets.
		first := t
		first.family, families = families[i], slices.Delete(slices.Clone(families), i, i+1)
		all = run.reconcileFamily(ctx, first)
		t.repo = cmp.Or(all.reread, t.repo)
	}
	followUps := make([]followUp, len(families))
	var passes sync.WaitGroup
	for i, family := range families {
		t := t
		t.family = family
		passes.Go(func() { followUps[i] = run.reconcileFamily(ctx, t) })
		if t.repo == nil {
			passes.Wait()
		}
		if t.repo == nil && followUps[i].yielded {
			// The later families may need what this one has yet to make.
			break
		}
	}
	passes.Wait()
	for _, s := range followUps {
		all.add(s)
	}
	return all
}

// expire is the timer of a waiver or a pause.
func (run *orgRun) expire(ctx context.Context, _ store.WorkItem) (queue.Next, error) {
	return queue.Next{}, run.Waivers.CloseSpent(ctx, run.Store, run.id, run.Controls())
}

// pollApp is the App's own timer.
func (run *orgRun) pollApp(ctx context.Context, item store.WorkItem) (queue.Next, error) {
	next, err := run.Installations.FindInstallations(ctx, item)
	next.Then = append(next.Then, run.extensionWork(store.App, time.Time{}, func(x Extension) bool { return x.OnPoll })...)
	return next, err
}

// prune is the App's daily timer, which applies the store's retention.
func (e *Engine) prune(ctx context.Context, _ store.WorkItem) (queue.Next, error) {
	now := time.Now()
	return queue.Next{At: now.Add(24 * time.Hour)}, e.Store.Prune(ctx, now)
}
