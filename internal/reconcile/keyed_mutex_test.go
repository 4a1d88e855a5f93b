package reconcile

import (
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
)

func TestLocksAreGrantedInOrderAndHoldUpNothingElse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var mutex keyedMutex
		var holders sync.WaitGroup
		start := time.Now()
		ask := func(who string, wantAfter time.Duration, keys ...lockKey) {
			holders.Go(func() {
				defer mutex.lock(keys...).unlock()
				if waited := time.Since(start); waited != wantAfter {
					t.Errorf("%s waited %v, want %v", who, waited, wantAfter)
				}
				time.Sleep(time.Second)
			})
			synctest.Wait()
		}
		credentials, web := lockKey{family: "credentials"}, lockKey{1, "ruleset"}
		ask("the revocations", 0, credentials)
		ask("the approval", time.Second, credentials, web, web)
		ask("an unrelated repair", 0, lockKey{family: "ruleset"})
		ask("a pass over what is approved", 2*time.Second, web)
		ask("the poll", 2*time.Second, credentials)
		ask("the next revocations", 3*time.Second, credentials)
		holders.Wait()
		if len(mutex.last) > 0 {
			t.Errorf("locks are left over: %v", mutex.last)
		}
	})
}

func TestWhenAPassYields(t *testing.T) {
	for name, c := range map[string]struct {
		reading, want    time.Duration
		wanted, overtime bool
	}{
		"alone":                   {want: mostWriting},
		"with someone waiting":    {wanted: true, want: leastWriting},
		"after the worker's time": {overtime: true, want: leastWriting},
		"after a long read":       {wanted: true, reading: 4 * time.Second, want: 4 * time.Second},
	} {
		synctest.Test(t, func(t *testing.T) {
			var mutex keyedMutex
			mine := mutex.lock(lockKey{})
			defer mine.unlock()
			if c.wanted {
				go func() { mutex.lock(lockKey{}).unlock() }()
			}
			time.Sleep(c.reading)
			if mine.shouldYield(time.Time{}, c.overtime) {
				t.Errorf("%s: it makes way before its first write", name)
			}
			since := time.Now()
			time.Sleep(c.want - time.Millisecond)
			early := mine.shouldYield(since, c.overtime)
			time.Sleep(time.Millisecond)
			if early || !mine.shouldYield(since, c.overtime) {
				t.Errorf("%s: it does not make way after exactly %v", name, c.want)
			}
		})
	}
}

func TestWhatAPassLeavesForTheNext(t *testing.T) {
	next, begun, lift := plan.Change{Part: "next"}, plan.Change{Part: "begun"}, plan.Change{Part: "waiver", Lifts: true}
	for name, c := range map[string]struct {
		change        plan.Change
		isDrift, want bool
	}{
		"another repair":             {next, true, true},
		"a rollout's first change":   {next, false, false},
		"a part that has been begun": {begun, true, false},
		"a follow-up change":         {plan.Change{Part: "new"}, true, false},
		"a waiver":                   {lift, true, false},
	} {
		// The pass has been making repairs for too long.
		since := time.Now().Add(-mostWriting)
		r := &controlPass{pass: &pass{held: &heldKeys{mutex: &keyedMutex{}, began: since}, repairingSince: since}}
		r.WasOK = c.isDrift
		w := &writer{control: r, found: []plan.Change{next, begun, lift}, parts: []string{begun.Part}}
		got := w.postpones(t.Context(), c.change)
		if got != c.want || r.pass.againAt.IsZero() == c.want {
			t.Errorf("%s: postponed is %v, with the next pass at %v", name, got, r.pass.againAt)
		}
	}
}
