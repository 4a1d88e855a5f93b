package reconcile

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/backoff"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/approval"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	// retryPatience is how long an inline run waits in total for retries, and for GitHub to finish applying changes.
	retryPatience = 15 * time.Second
	// mostAttempts is how often a task may fail in a row before an inline run stops waiting for it.
	mostAttempts = 3
	// longestSleep between slices is short, because an inline run also makes the repairs that a server enqueues.
	longestSleep = 100 * time.Millisecond
	// serverWindow is how long the org's lock is given up, which is long enough for a server to take it.
	serverWindow = time.Second
)

var (
	errNewPolicy   = errors.New("another policy came into force meanwhile: plan again")
	errUninstalled = errors.New("the App is no longer installed on the org")
)

// inlineRun is a CLI command that runs an org's work in its own process. A server may be using the same store.
type inlineRun struct {
	*Engine
	org int64
	// applying is set in `plumbline apply`. Each run that takes the org's lock gets it.
	applying bool
	// extent is the part of the org that may be written to. partlyDone, under mu, is the work that also concerns the rest.
	extent     approval.Extent
	mu         sync.Mutex
	partlyDone map[store.WorkKey]store.WorkItem

	run      *orgRun
	patience time.Duration
	// stuck is set if all that the last slice did was to fail again.
	stuck bool
	// uninstalled is set when a task finds the org's installation gone.
	uninstalled atomic.Bool
}

// RunInline takes an org's lock from outside the server, calls act, and then does the work that is due.
// Work that keeps failing is left in the queue, and shows in the org's current status.
func (e *Engine) RunInline(ctx context.Context, org int64, act func(context.Context, Env) error) error {
	in := inlineRun{Engine: e, org: org}
	return in.do(ctx, func(ctx context.Context, run *orgRun) error { return act(ctx, run.env()) })
}

func (in *inlineRun) do(ctx context.Context, act func(context.Context, *orgRun) error) error {
	in.patience = retryPatience
	defer in.unlock()
	if err := in.lock(ctx); err != nil {
		return err
	}
	inForce := in.run.current.Load().Revision.Digest
	if err := act(github.WithWriteGuard(ctx, in.run.lock.Check), in.run); err != nil {
		return err
	}
	for {
		next, err := in.workOneSlice(ctx)
		head, headErr := in.Store.Head(ctx)
		err = errors.Join(err, ctx.Err(), headErr)
		switch {
		case err != nil:
			return err
		case head.Digest != inForce:
			return errNewPolicy
		case in.uninstalled.Swap(false):
			// No poll runs here, so nothing else would tell this run of a new installation.
			_, isBack, err := in.Installations.Reinstalled(ctx, in.run.Org())
			if !isBack {
				return cmp.Or(err, errUninstalled)
			}
			if err := in.run.load(ctx); err != nil {
				return err
			}
		case next.IsZero() || in.shouldGiveUp(next) && (in.stuck || !in.run.awaitsBatch(ctx)):
			return nil
		}
		if err := errors.Join(backoff.Sleep(ctx, min(time.Until(next), longestSleep)), in.makeWayForCommands(ctx)); err != nil {
			return err
		}
	}
}

func (in *inlineRun) lock(ctx context.Context) error {
	lock, err := in.Store.LockOrg(ctx, in.org)
	for lock == nil && err == nil {
		// A busy server would otherwise take the lock back after each slice.
		err = in.Store.Update(ctx, func(tx *store.Tx) error { return tx.Postpone(ctx, in.org, time.Now().Add(250*time.Millisecond)) })
		err = errors.Join(err, backoff.Sleep(ctx, 50*time.Millisecond))
		if err == nil {
			lock, err = in.Store.LockOrg(ctx, in.org)
		}
	}
	if err != nil {
		return err
	}
	in.run, err = in.beginRun(ctx, in.org, lock)
	if in.run == nil {
		lock.Release()
		return errors.Join(errLeft, err)
	}
	in.run.applying, in.run.extent = in.applying, in.extent
	return nil
}

func (in *inlineRun) unlock() {
	if in.run != nil {
		in.run.lock.Release()
		in.run = nil
	}
}

func (in *inlineRun) workOneSlice(ctx context.Context) (time.Time, error) {
	var failedAgain, progressed atomic.Bool
	tasks := in.run.loopTasks()
	for name, do := range tasks {
		tasks[name] = func(ctx context.Context, item store.WorkItem) (queue.Next, error) {
			in.notePartlyDone(item)
			next, err := do(ctx, item)
			if github.IsUninstalled(err) {
				in.uninstalled.Store(true)
			}
			if err != nil && !planner.MustWait(err) && item.Attempts+1 >= mostAttempts {
				failedAgain.Store(true)
			} else {
				progressed.Store(true)
			}
			return next, err
		}
	}
	next, err := in.run.work(ctx, tasks, nil)
	in.stuck = failedAgain.Load() && !progressed.Load()
	return next, err
}

// shouldGiveUp reports whether to stop waiting for the next work. A rate limit is waited out, however long it lasts.
func (in *inlineRun) shouldGiveUp(next time.Time) bool {
	if in.run.GitHub().Budget().BlockedUntil.After(time.Now()) {
		return false
	}
	wait := max(0, time.Until(next))
	in.patience -= min(wait, longestSleep)
	return wait > max(0, in.patience) || in.stuck
}

// makeWayForCommands releases the org for a while if a comment is waiting: only a server answers it, and it may say `pause`.
// What the server writes meanwhile goes to [Config.OnWrite] too.
func (in *inlineRun) makeWayForCommands(ctx context.Context) error {
	waiting, err := in.Store.DueWork(ctx, in.org, []string{work.Commands(in.org).Task}, 1)
	if len(waiting) == 0 || err != nil {
		return err
	}
	last, err := in.Store.Entries(ctx, store.Filter{Orgs: []int64{in.org}, Limit: 1})
	if err != nil {
		return err
	}
	in.unlock()
	err = backoff.Sleep(ctx, serverWindow)
	if err == nil {
		err = in.lock(ctx)
	}
	if err != nil || in.OnWrite == nil || len(last) == 0 {
		return err
	}
	writes, err := in.Store.Writes(ctx, store.Filter{Orgs: []int64{in.org}, After: last[0].Seq})
	for _, write := range slices.Backward(writes) {
		in.OnWrite(write)
	}
	return err
}
