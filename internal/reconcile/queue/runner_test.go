package queue

import (
	"context"
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/plumbline-app/plumbline/internal/dev/testenv"
	"github.com/plumbline-app/plumbline/internal/store"
)

// rig is a runner on PostgreSQL with one task, "work". Each org run sends its org's id on runs, and then waits for
// release.
type rig struct {
	t       *testing.T
	store   *store.Store
	db      *pgx.Conn
	runs    chan int64
	release chan struct{}
}

func startRig(t *testing.T, workers int) *rig {
	t.Parallel()
	database := testenv.Postgres(t)
	r := &rig{t: t, runs: make(chan int64, 1), release: make(chan struct{})}
	var err error
	r.store, err = store.Open(t.Context(), database)
	r.must(err)
	r.db, err = pgx.Connect(t.Context(), database)
	r.must(err)
	runOrg := func(ctx context.Context, org int64, _ <-chan struct{}) (time.Time, error) {
		lock, err := r.store.LockOrg(ctx, org)
		if lock == nil {
			return time.Time{}, errors.Join(ErrBusy, err)
		}
		defer lock.Release()
		r.runs <- org
		select {
		case <-r.release:
		case <-ctx.Done():
		}
		return time.Time{}, nil
	}
	var running sync.WaitGroup
	running.Go(func() {
		runner := Runner{Store: r.store, Database: database, RunOrg: runOrg, Tasks: []string{"work"}, Workers: workers}
		if err := runner.Run(t.Context()); err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(func() {
		running.Wait()
		r.must(errors.Join(r.store.Close(), r.db.Close(context.Background())))
	})
	return r
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

// enqueue gives an org work that no run finishes.
func (r *rig) enqueue(org int64, priority store.Priority) {
	r.t.Helper()
	r.must(r.store.Update(r.t.Context(), func(tx *store.Tx) error {
		return errors.Join(tx.PutAccount(r.t.Context(), org, store.Account{}),
			tx.Enqueue(r.t.Context(), store.WorkItem{WorkKey: store.WorkKey{Org: org, Task: "work"}, Priority: priority}))
	}))
}

// awaitJobs waits until so many jobs meet a condition.
func (r *rig) awaitJobs(want int, condition string) {
	r.t.Helper()
	for end, got := time.Now().Add(30*time.Second), -1; got != want; time.Sleep(5 * time.Millisecond) {
		if time.Now().After(end) {
			r.t.Fatalf("%d jobs have %s, want %d", got, condition, want)
		}
		r.must(r.db.QueryRow(r.t.Context(), `SELECT COUNT(*) FROM river_job WHERE `+condition).Scan(&got))
	}
}

// next ends the run under way, and returns the org of the one that follows.
func (r *rig) next() int64 {
	r.release <- struct{}{}
	return <-r.runs
}

func TestARepairJumpsTheQueueThoughItsOrgIsWaitingAlready(t *testing.T) {
	r := startRig(t, 1)
	r.enqueue(1, store.Rollout)
	<-r.runs
	r.enqueue(2, store.Rollout)
	r.enqueue(3, store.Rollout)
	r.awaitJobs(2, `state = 'available'`)
	r.enqueue(3, store.Repair)
	r.awaitJobs(1, `priority = 1`)
	if org := r.next(); org != 3 {
		t.Errorf("org %d came before the repair", org)
	}
}

func TestAnOrgStaysWithAReplicaThatHasAWorkerToSpare(t *testing.T) {
	r := startRig(t, 2)
	r.enqueue(1, store.Rollout)
	<-r.runs
	r.next()
	r.next()
	r.awaitJobs(1, `id = 1 AND state = 'running'`)
}

func TestAnotherServersTaskGetsNoFurtherJob(t *testing.T) {
	r := startRig(t, 1)
	r.enqueue(1, store.Rollout)
	<-r.runs
	r.must(r.store.Update(t.Context(), func(tx *store.Tx) error { return tx.DropWork(t.Context(), 1) }))
	r.must(r.store.Enqueue(t.Context(), store.WorkItem{WorkKey: store.WorkKey{Org: 1, Task: "other"}}))
	r.enqueue(2, store.Rollout)
	for range 3 {
		if org := r.next(); org != 2 {
			t.Fatalf("org %d was run again", org)
		}
	}
}

func TestAnOrgThatHasWaitedLongGoesBeforeARepair(t *testing.T) {
	r := startRig(t, 1)
	r.enqueue(1, store.Rollout)
	<-r.runs
	r.enqueue(2, store.Routine)
	r.awaitJobs(1, `state = 'available'`)
	r.enqueue(3, store.Repair)
	r.awaitJobs(2, `state = 'available'`)
	_, err := r.db.Exec(t.Context(), `UPDATE river_job SET scheduled_at = now() - interval '1 minute' WHERE args->>'org' = '2'`)
	r.must(err)
	r.awaitJobs(2, `state = 'available' AND priority = 1`)
	if org := r.next(); org != 2 {
		t.Errorf("org %d came first", org)
	}
}
