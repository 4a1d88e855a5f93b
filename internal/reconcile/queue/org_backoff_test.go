package queue

import (
	"context"
	"errors"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/plumbline-app/plumbline/internal/store"
)

func TestAnOrgWhoseRunsFailIsRunLessAndLess(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t}
		var err error
		r.store, err = store.Open(t.Context(), filepath.Join(t.TempDir(), "plumbline.db"))
		r.must(err)
		var runs atomic.Int64
		var recovered atomic.Bool
		runOrg := func(context.Context, int64, <-chan struct{}) (time.Time, error) {
			runs.Add(1)
			if recovered.Load() {
				return time.Time{}, nil
			}
			return time.Time{}, errors.New("the disk is full")
		}
		var running sync.WaitGroup
		running.Go(func() {
			if err := (Runner{Store: r.store, RunOrg: runOrg, Tasks: []string{"work"}, Workers: 1}).Run(t.Context()); err != nil {
				t.Error(err)
			}
		})
		t.Cleanup(func() {
			running.Wait()
			r.must(r.store.Close())
		})
		expect := func(what string, within time.Duration, least, most int64) {
			t.Helper()
			time.Sleep(within) // on the test's own clock
			synctest.Wait()
			got := runs.Swap(0)
			if got < least || got > most {
				t.Errorf("%s: %d runs in %v, want %d to %d", what, got, within, least, most)
			}
		}

		r.enqueue(1, store.Routine)
		expect("at first", 3*time.Minute, 9, 14)
		expect("later", 5*time.Minute, 4, 6)
		recovered.Store(true)
		r.enqueue(1, store.Repair)
		expect("after an enqueue, which shows that the store takes writes", 0, 1, 2)
		expect("once recovered", 10*scanInterval, 10, 10)
	})
}
