package store

import (
	"testing"
	"time"
)

func dueScopes(t *testing.T, s *Store) []Scope {
	t.Helper()
	return sure(s.DueScopes(t.Context(), acme, []string{"check", "walk"}, 10))
}

func markScopes(t *testing.T, s *Store, scopes ...Scope) {
	t.Helper()
	write(t, s, func(tx *Tx) error { return tx.Mark(t.Context(), scopes...) })
}

func finish(t *testing.T, s *Store, scope Scope, again time.Time) (remarked bool) {
	t.Helper()
	write(t, s, func(tx *Tx) (err error) {
		remarked, err = tx.Finish(t.Context(), scope, again)
		return err
	})
	return remarked
}

func suspend(t *testing.T, s *Store, scope Scope) {
	t.Helper()
	write(t, s, func(tx *Tx) error {
		_, err := tx.Suspend(t.Context(), scope)
		return err
	})
}

func TestABackOffSwallowsNoMark(t *testing.T) {
	onBoth(t, func(t *testing.T, s *Store, _ string) {
		scope := Scope{Key: Key{Org: acme, Task: "walk"}}
		markScopes(t, s, scope)
		for _, markedMeanwhile := range []bool{true, true, false} {
			taken := dueScopes(t, s)[0]
			if markedMeanwhile {
				markScopes(t, s, scope)
			}
			taken.Cursor, taken.Attempts, taken.NotBefore = "half-way", taken.Attempts+1, time.Now().Add(time.Hour)
			if suspend(t, s, taken); (len(dueScopes(t, s)) == 1) != markedMeanwhile {
				t.Fatalf("marked during the failed attempt: %t, due afterwards: %+v", markedMeanwhile, dueScopes(t, s))
			}
		}
	})
}

func TestABurstIsOneScopeAtItsMostUrgent(t *testing.T) {
	onBoth(t, func(t *testing.T, s *Store, _ string) {
		key := Key{Org: acme, Task: "check"}
		markScopes(t, s,
			Scope{Key: Key{Org: acme, Task: "walk"}, Priority: Rollout},
			Scope{Key: key, Priority: Sweep, NotBefore: time.Now().Add(time.Hour)},
			Scope{Key: key, Priority: Repair, Cause: Cause{Actor: "mallory"}},
			Scope{Key: key, Priority: Routine},
			Scope{Key: Key{Org: 99, Task: "check"}})
		due := dueScopes(t, s)
		if len(due) != 2 || due[0].Key != key || due[0].Priority != Repair || due[0].Cause.Actor != "mallory" {
			t.Errorf("got %+v", due)
		}
		if backlogs := sure(s.Backlogs(t.Context())); len(backlogs) != 1 || backlogs[0].Scopes != 2 {
			t.Errorf("got %+v, and nothing for an org that was never seen", backlogs)
		}
	})
}

func TestAMarkDuringTheWorkIsNotLost(t *testing.T) {
	onBoth(t, func(t *testing.T, s *Store, _ string) {
		for _, again := range []time.Time{{}, time.Now().Add(time.Hour)} {
			scope := Scope{Key: Key{Org: acme, Task: "check"}}
			markScopes(t, s, scope)
			taken := dueScopes(t, s)[0]
			markScopes(t, s, scope)
			if !finish(t, s, taken, again) || len(dueScopes(t, s)) != 1 {
				t.Fatal("the second mark was cleared with the first")
			}
			if finish(t, s, dueScopes(t, s)[0], again) || len(dueScopes(t, s)) != 0 {
				t.Fatal("the finished scope is still due")
			}
			if sure(s.IsMarked(t.Context(), scope.Key)) == again.IsZero() {
				t.Errorf("with again at %v, the scope is queued or not wrongly", again)
			}
		}
	})
}

func TestAWalkThatIsMarkedAgainEndsAndThenStartsOver(t *testing.T) {
	onBoth(t, func(t *testing.T, s *Store, _ string) {
		scope := Scope{Key: Key{Org: acme, Task: "walk"}}
		markScopes(t, s, scope)
		taken := dueScopes(t, s)[0]
		taken.Cursor = "halfway"
		suspend(t, s, taken)
		markScopes(t, s, scope)
		if taken = dueScopes(t, s)[0]; taken.Cursor != "halfway" {
			t.Fatalf("the walk lost its place: %+v", taken)
		}
		finish(t, s, taken, time.Time{})
		if due := dueScopes(t, s); len(due) != 1 || due[0].Cursor != "" {
			t.Fatalf("got %+v, want the walk from its start", due)
		}

		taken = dueScopes(t, s)[0]
		write(t, s, func(tx *Tx) error { return tx.Arm(t.Context(), scope) })
		if finish(t, s, taken, time.Time{}) {
			t.Error("arming a timer repeated the work under way")
		}
	})
}
