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

func TestAnOrgWhoseVisitsFailIsVisitedLessAndLess(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t}
		var err error
		r.store, err = store.Open(t.Context(), filepath.Join(t.TempDir(), "plumbline.db"))
		r.must(err)
		var visits atomic.Int64
		var mended atomic.Bool
		visit := func(context.Context, int64, <-chan struct{}) (time.Time, error) {
			visits.Add(1)
			if mended.Load() {
				return time.Time{}, nil
			}
			return time.Time{}, errors.New("the disk is full")
		}
		var running sync.WaitGroup
		running.Go(func() {
			if err := (Runner{Store: r.store, RunOrg: visit, Tasks: []string{"work"}, Workers: 1}).Run(t.Context()); err != nil {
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
			if got := visits.Swap(0); got < least || got > most {
				t.Errorf("%s: %d visits in %v, want %d to %d", what, got, within, least, most)
			}
		}

		r.mark(1, store.Routine)
		expect("at first", 3*time.Minute, 9, 14)
		expect("later", 5*time.Minute, 4, 6)
		mended.Store(true)
		r.mark(1, store.Repair)
		expect("after a mark, which shows that the store takes writes", 0, 1, 2)
		expect("once mended", 10*scanInterval, 10, 10)
	})
}
