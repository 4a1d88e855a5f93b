package store

import (
	"testing"
	"time"
)

func dueItems(t *testing.T, s *Store) []WorkItem {
	t.Helper()
	return sure(s.DueWork(t.Context(), acme, []string{"check", "walk"}, 10))
}

func enqueueItems(t *testing.T, s *Store, items ...WorkItem) {
	t.Helper()
	write(t, s, func(tx *Tx) error { return tx.Enqueue(t.Context(), items...) })
}

func finish(t *testing.T, s *Store, item WorkItem, again time.Time) (requeued bool) {
	t.Helper()
	write(t, s, func(tx *Tx) (err error) {
		requeued, err = tx.Finish(t.Context(), item, again)
		return err
	})
	return requeued
}

func suspend(t *testing.T, s *Store, item WorkItem) {
	t.Helper()
	write(t, s, func(tx *Tx) error {
		_, err := tx.Suspend(t.Context(), item)
		return err
	})
}

func TestABackOffSwallowsNoEnqueue(t *testing.T) {
	onBoth(t, func(t *testing.T, s *Store, _ string) {
		item := WorkItem{WorkKey: WorkKey{Org: acme, Task: "walk"}}
		enqueueItems(t, s, item)
		for _, enqueuedMeanwhile := range []bool{true, true, false} {
			taken := dueItems(t, s)[0]
			if enqueuedMeanwhile {
				enqueueItems(t, s, item)
			}
			taken.Cursor, taken.Attempts, taken.NotBefore = "half-way", taken.Attempts+1, time.Now().Add(time.Hour)
			suspend(t, s, taken)
			if (len(dueItems(t, s)) == 1) != enqueuedMeanwhile {
				t.Fatalf("enqueued during the failed attempt: %t, due afterwards: %+v", enqueuedMeanwhile, dueItems(t, s))
			}
		}
	})
}

func TestABurstIsOneWorkItemAtItsMostUrgent(t *testing.T) {
	onBoth(t, func(t *testing.T, s *Store, _ string) {
		key := WorkKey{Org: acme, Task: "check"}
		enqueueItems(t, s,
			WorkItem{WorkKey: WorkKey{Org: acme, Task: "walk"}, Priority: Rollout},
			WorkItem{WorkKey: key, Priority: Sweep, NotBefore: time.Now().Add(time.Hour)},
			WorkItem{WorkKey: key, Priority: Repair, Cause: Cause{Actor: "mallory"}},
			WorkItem{WorkKey: key, Priority: Routine},
			WorkItem{WorkKey: WorkKey{Org: 99, Task: "check"}})
		due := dueItems(t, s)
		if len(due) != 2 || due[0].WorkKey != key || due[0].Priority != Repair || due[0].Cause.Actor != "mallory" {
			t.Errorf("got %+v", due)
		}
		if backlogs := sure(s.Backlogs(t.Context())); len(backlogs) != 1 || backlogs[0].Items != 2 {
			t.Errorf("got %+v, and nothing for an org that was never seen", backlogs)
		}
	})
}

func TestAMarkDuringTheWorkIsNotLost(t *testing.T) {
	onBoth(t, func(t *testing.T, s *Store, _ string) {
		for _, again := range []time.Time{{}, time.Now().Add(time.Hour)} {
			item := WorkItem{WorkKey: WorkKey{Org: acme, Task: "check"}}
			enqueueItems(t, s, item)
			taken := dueItems(t, s)[0]
			enqueueItems(t, s, item)
			if !finish(t, s, taken, again) || len(dueItems(t, s)) != 1 {
				t.Fatal("the second enqueue was cleared with the first")
			}
			if finish(t, s, dueItems(t, s)[0], again) || len(dueItems(t, s)) != 0 {
				t.Fatal("the finished work item is still due")
			}
			if sure(s.IsQueued(t.Context(), item.WorkKey)) == again.IsZero() {
				t.Errorf("with again at %v, the work item is queued or not wrongly", again)
			}
		}
	})
}

func TestAScanThatIsEnqueuedAgainEndsAndThenStartsOver(t *testing.T) {
	onBoth(t, func(t *testing.T, s *Store, _ string) {
		item := WorkItem{WorkKey: WorkKey{Org: acme, Task: "walk"}}
		enqueueItems(t, s, item)
		taken := dueItems(t, s)[0]
		taken.Cursor = "halfway"
		suspend(t, s, taken)
		enqueueItems(t, s, item)
		taken = dueItems(t, s)[0]
		if taken.Cursor != "halfway" {
			t.Fatalf("the walk lost its place: %+v", taken)
		}
		finish(t, s, taken, time.Time{})
		if due := dueItems(t, s); len(due) != 1 || due[0].Cursor != "" {
			t.Fatalf("got %+v, want the walk from its start", due)
		}

		taken = dueItems(t, s)[0]
		write(t, s, func(tx *Tx) error { return tx.Schedule(t.Context(), item) })
		if finish(t, s, taken, time.Time{}) {
			t.Error("arming a timer repeated the work under way")
		}
	})
}
