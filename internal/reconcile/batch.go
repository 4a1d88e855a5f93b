package reconcile

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/gate"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

// Some changes can be made in many repositories with one request. A pass does not write such a change: it leaves it in
// the repository's stored plan, and enqueues the batch task. That task reconciles each of those repositories again, so
// that each change goes through the gate as usual, and then sends the allowed ones together.

const (
	// batchPoll is how often the task checks whether the passes that may add to a batch have finished.
	batchPoll = 200 * time.Millisecond
	// mostBatchWait bounds the wait for those passes, and the time between two calls of the task.
	mostBatchWait = 30 * time.Second
	// stuckAfter ends the wait for a busy repository: one whose next check is further off than this holds up no batch.
	stuckAfter = 10 * time.Minute
)

// batch is one control's next request.
type batch struct {
	control string
	// repos have a change waiting, and a request takes at most limit of them.
	repos []int64
	limit int

	// members are the changes that the gate has just allowed. Concurrent passes add to them under mu.
	mu      sync.Mutex
	members []*batchMember
}

type batchMember struct {
	*writer
	change plan.Change
	intent store.Entry
}

// batchCursor is what the batch task remembers from one call to the next.
type batchCursor struct {
	// Since is when the task began to wait for passes. NotBefore is when its wait for GitHub ends.
	Since     time.Time `json:"since,omitzero"`
	NotBefore time.Time `json:"not_before,omitzero"`
	// Size is below the kind's limit after GitHub has refused a batch for what was in it.
	Size int `json:"size,omitempty"`
}

func (c batchCursor) runAt(at time.Time) queue.Next {
	return queue.Next{Cursor: string(control.JSON(c)), At: at}
}

// waitUntil makes the task do nothing before the given time, however often it is enqueued meanwhile.
func (c batchCursor) waitUntil(at time.Time) queue.Next {
	c.Since, c.NotBefore = time.Time{}, time.Now().Add(min(time.Until(at), mostBatchWait))
	return c.runAt(c.NotBefore)
}

// leavesToBatch reports whether an allowed change is sent in a batch. If so, it adds the change to the batch that is
// being collected, or else asks for the batch task.
func (w *writer) leavesToBatch(ctx context.Context, change plan.Change) bool {
	if w.evaluation.Kind.BatchLimit(change) == 0 || change.Undoes != 0 {
		return false
	}
	w.control.postponed = true
	ps := w.control.pass
	b := ps.target.batch
	if b == nil {
		ps.needsBatch = true
		return true
	}
	if b.control == change.Control {
		b.mu.Lock()
		defer b.mu.Unlock()
		intent := w.intent(ctx, change)
		intent.Type, intent.Place, intent.Change, intent.Revision = store.Intent, change.Place, &change, w.evaluation.Version.Revision
		b.members = append(b.members, &batchMember{w, change, intent})
	}
	return true
}

// queueBatch enqueues the batch task if the pass needs it. Call it after the states are stored, since the task reads them.
func (ps *pass) queueBatch(ctx context.Context) error {
	if !ps.needsBatch {
		return nil
	}
	return ps.run.Store.Enqueue(ctx, work.Routine(work.ScanItem(ps.Org.ID, work.TaskBatch, ps.target.family)))
}

// batch is the task that sends a family's next batch, once GitHub has finished the one before.
func (run *orgRun) batch(ctx context.Context, item store.WorkItem) (queue.Next, error) {
	var at batchCursor
	if err := json.Unmarshal([]byte(cmp.Or(item.Cursor, "{}")), &at); err != nil {
		return queue.Next{}, err
	}
	if time.Now().Before(at.NotBefore) {
		return at.runAt(at.NotBefore), nil
	}
	at.Since = cmp.Or(at.Since, time.Now())
	// A command never sweeps, so it must not wait for a sweep that is due.
	passes := []string{work.TaskCheck, work.TaskRepo, work.TaskRollout, work.TaskSweep}
	passes = slices.DeleteFunc(passes, func(task string) bool { return run.tasks[task] == nil })
	due, err := run.Store.DueWork(ctx, run.id, passes, 64)
	mayGrow := slices.ContainsFunc(due, func(s store.WorkItem) bool { return s.Family == "" || s.Family == item.Family })
	if err != nil || mayGrow && time.Since(at.Since) < mostBatchWait {
		return at.runAt(time.Now().Add(batchPoll)), err
	}
	pending, underWay, err := run.findBatchWork(ctx, item.Family)
	if err != nil || len(pending) == 0 || !run.Org().Listed {
		// If the repositories are not listed yet, the rollout that follows the listing enqueues this task again.
		return queue.Next{}, err
	}
	for _, repo := range underWay {
		busyUntil, err := run.reconcileForBatch(ctx, target{family: item.Family}, repo)
		if err != nil || !busyUntil.IsZero() {
			return at.waitUntil(busyUntil), err
		}
	}
	for _, b := range pending {
		// The passes that have just found these changes may have left GitHub's responses in the cache, so allow their reuse.
		t := target{family: item.Family, batch: b, freshSince: at.Since.Add(-staleReadLag)}
		for repos := range slices.Chunk(b.repos, min(cmp.Or(at.Size, b.limit), b.limit)) {
			busyUntil, err := run.reconcileForBatch(ctx, t, repos...)
			if err != nil || !busyUntil.IsZero() {
				return at.waitUntil(busyUntil), err
			}
			if len(b.members) > 0 {
				return run.sendBatch(ctx, item.Family, b.members, at)
			}
		}
	}
	return queue.Next{}, nil
}

// findBatchWork reads a family's stored states. It returns a batch for each control that has changes waiting for one,
// and the repositories in which GitHub may still be applying an earlier batch.
func (run *orgRun) findBatchWork(ctx context.Context, family string) (pending []*batch, underWay []int64, err error) {
	for _, c := range run.Controls() {
		if run.kinds.Family(c.Kind) != family {
			continue
		}
		b := &batch{control: c.ID}
		err := run.Store.EachState(ctx, run.id, c.ID, func(state store.State) error {
			if state.Repo != 0 && mayBeUnderWay(state) {
				underWay = append(underWay, state.Repo)
			}
			for _, change := range state.Plan.Changes {
				limit := run.kinds.Kind(c.Kind).BatchLimit(change)
				if limit > 0 && wasAllowed(state, change) {
					b.limit, b.repos = limit, append(b.repos, state.Repo)
				}
			}
			return nil
		})
		if err != nil {
			return nil, nil, err
		}
		if len(b.repos) > 0 {
			pending = append(pending, b)
		}
	}
	return pending, underWay, nil
}

// wasAllowed reports whether the last pass found a change, and the gate allowed it.
func wasAllowed(state store.State, change plan.Change) bool {
	digest := change.Digest()
	found := slices.ContainsFunc(state.Plan.Changes, func(c plan.Change) bool { return c.Digest() == digest })
	allowed := slices.ContainsFunc(state.Plan.Findings, func(f plan.Finding) bool { return f.Message == gate.Automatic })
	// A change that keeps failing was allowed too, but its finding describes the failure instead.
	return found && (allowed || state.Retries[digest].Failures >= gate.QuietFailures)
}

func mayBeUnderWay(state store.State) bool {
	return len(state.Plan.Changes) == 0 && len(state.Plan.Findings) > 0 && state.Plan.Status() == plan.OK
}

// reconcileForBatch reconciles some repositories. If GitHub is still busy in one, it returns when to check again.
func (run *orgRun) reconcileForBatch(ctx context.Context, t target, repos ...int64) (busyUntil time.Time, err error) {
	var mu sync.Mutex
	var passes errgroup.Group
	passes.SetLimit(run.Parallel)
	for _, id := range repos {
		passes.Go(func() error {
			repo, err := run.Store.Repo(ctx, run.id, id)
			if err != nil || repo.ID == 0 {
				return err
			}
			t := t
			t.repo = &repo
			left := run.reconcileFamily(ctx, t)
			if planner.MustWait(left.err) {
				return left.err
			}
			states, err := run.Store.StatesAt(ctx, run.id, id)
			isBusy := slices.ContainsFunc(states, func(state store.State) bool {
				return run.kinds.Of(state.Control).Family == t.family && mayBeUnderWay(state)
			})
			if isBusy && !left.againAt.IsZero() && time.Until(left.againAt) < stuckAfter {
				mu.Lock()
				busyUntil = left.againAt
				mu.Unlock()
			}
			if retries := run.followUpWork(repo, left); len(retries) > 0 {
				err = errors.Join(err, run.Store.Enqueue(ctx, retries...))
			}
			return err
		})
	}
	err = passes.Wait()
	return busyUntil, err
}

// awaitsBatch reports whether a batch is about to be sent, or waits only for GitHub to finish another.
func (run *orgRun) awaitsBatch(ctx context.Context) bool {
	next, err := run.Store.NextDue(ctx, run.id, []string{work.TaskBatch})
	return err == nil && !next.IsZero()
}
