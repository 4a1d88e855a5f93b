package queue

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/plumbline-app/plumbline/internal/store"
)

// sqliteRig returns a rig without a runner, whose store knows the orgs 1 to 9.
func sqliteRig(t *testing.T) *rig {
	r := &rig{t: t}
	var err error
	r.store, err = store.Open(t.Context(), filepath.Join(t.TempDir(), "plumbline.db"))
	r.must(err)
	t.Cleanup(func() { r.must(r.store.Close()) })
	r.must(r.store.Update(t.Context(), func(tx *store.Tx) (err error) {
		for org := range int64(9) {
			err = errors.Join(err, tx.PutAccount(t.Context(), org+1, store.Account{}))
		}
		return err
	}))
	return r
}

func itemOf(task string, priority store.Priority, repo int64, actor string) store.WorkItem {
	key := store.WorkKey{Org: 1, Task: task, Repo: repo}
	return store.WorkItem{WorkKey: key, Priority: priority, Cause: store.Cause{Actor: actor}}
}

func backlog(task string, priority store.Priority, actor func(int) string) (items []store.WorkItem) {
	for i := range 100 {
		items = append(items, itemOf(task, priority, int64(100+i), actor(i)))
	}
	return items
}

func anyone(i int) string { return fmt.Sprint("user-", i) }

// Each of the slow work items outlasts the slice, on the test's own clock.
func TestNoItemWaitsForSlowWork(t *testing.T) {
	bot := func(int) string { return "bot" }
	inOrg, inRepo := itemOf("check", store.Repair, 0, "bot"), itemOf("check", store.Repair, 1, "mallory")
	poll, rollout := itemOf("poll", store.Routine, 0, ""), itemOf("rollout", store.Rollout, 0, "")
	all := []store.WorkItem{inOrg, inRepo, poll, rollout}
	for name, c := range map[string]struct{ slow, others []store.WorkItem }{
		"a bot's repairs":      {backlog("check", store.Repair, bot), all},
		"many actors' repairs": {backlog("check", store.Repair, anyone), []store.WorkItem{inOrg, poll, rollout}},
		"retries":              {backlog("check", store.Routine, bot), all},
		"one long repair":      {[]store.WorkItem{itemOf("check", store.Repair, 100, "")}, all},
		"one long routine":     {[]store.WorkItem{itemOf("check", store.Routine, 100, "")}, all},
	} {
		for _, after := range []time.Duration{Slice / 2, 2 * Slice} {
			t.Run(fmt.Sprint(name, " after ", after), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					r := sqliteRig(t)
					done := make(chan store.WorkKey, len(c.others))
					task := func(ctx context.Context, item store.WorkItem) (Next, error) {
						if item.Repo >= 100 {
							time.Sleep(3 * Slice)
							return Next{}, nil
						}
						if InOvertime(ctx) != (after > Slice) {
							t.Errorf("%+v: in overtime is %v", item.WorkKey, InOvertime(ctx))
						}
						done <- item.WorkKey
						return Next{}, nil
					}
					r.must(r.store.Enqueue(t.Context(), c.slow...))
					var working sync.WaitGroup
					defer working.Wait()
					working.Go(func() {
						tasks := map[string]Task{"check": task, "poll": task, "rollout": task}
						worker := Worker{Store: r.store, Org: 1, Tasks: tasks}
						if _, err := worker.Work(t.Context()); err != nil {
							t.Error(err)
						}
					})
					time.Sleep(after)
					r.must(r.store.Enqueue(t.Context(), c.others...))
					time.Sleep(2 * pollInterval)
					if len(done) != len(c.others) {
						t.Errorf("%d of %d items were done beside the slow ones", len(done), len(c.others))
					}
				})
			})
		}
	}
}

func TestASliceEndsThoughWorkNeverDoes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := sqliteRig(t)
		began := time.Now()
		endless := func(_ context.Context, item store.WorkItem) (Next, error) {
			// Different lengths keep the tasks overlapping. The test gives up after a minute.
			time.Sleep(time.Second + time.Duration(item.Repo)*time.Millisecond)
			if time.Since(began) > time.Minute {
				return Next{}, nil
			}
			return Next{At: time.Now()}, nil
		}
		items := backlog("work", store.Repair, anyone)
		items = append(items, itemOf("work", store.Routine, 300, ""), itemOf("work", store.Rollout, 400, ""))
		r.must(r.store.Enqueue(t.Context(), items...))
		next, err := (&Worker{Store: r.store, Org: 1, Tasks: map[string]Task{"work": endless}}).Work(t.Context())
		r.must(err)
		// After the slice come the last task from within it, and at most one more in each of the three lanes.
		if took := time.Since(began); took > Slice+4*1400*time.Millisecond || next.IsZero() {
			t.Errorf("the run took %v, and asks for the next at %v", took, next)
		}
	})
}

func TestOrgsWithRepairsDoNotKeepEveryWorker(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var order []int64
		l := &local{ctx: t.Context(), running: map[int64]chan struct{}{}}
		l.Runner = Runner{Workers: 1, backoffs: &orgBackoffs{orgs: map[int64]orgBackoff{}}}
		l.RunOrg = func(_ context.Context, org int64, _ <-chan struct{}) (time.Time, error) {
			order = append(order, org)
			time.Sleep(Slice)
			return time.Time{}, nil
		}
		l.wake(1, store.Repair)
		l.wake(9, store.Routine)
		for org := range int64(5) {
			l.wake(org+2, store.Repair)
		}
		l.runs.Wait()
		if want := []int64{1, 2, 3, 4, 9, 5, 6}; !slices.Equal(order, want) {
			t.Errorf("got %v, want %v", order, want)
		}
	})
}
