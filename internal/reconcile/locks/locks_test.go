package locks

import (
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestLocksAreGrantedInOrderAndHoldUpNothingElse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var mutex Table
		var holders sync.WaitGroup
		start := time.Now()
		ask := func(who string, wantAfter time.Duration, keys ...Key) {
			holders.Go(func() {
				defer mutex.Lock(keys...).Unlock()
				if waited := time.Since(start); waited != wantAfter {
					t.Errorf("%s waited %v, want %v", who, waited, wantAfter)
				}
				time.Sleep(time.Second)
			})
			synctest.Wait()
		}
		credentials, web := Key{Family: "credentials"}, Key{1, "ruleset"}
		ask("the revocations", 0, credentials)
		ask("the approval", time.Second, credentials, web, web)
		ask("an unrelated repair", 0, Key{Family: "ruleset"})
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
			var mutex Table
			mine := mutex.Lock(Key{})
			defer mine.Unlock()
			if c.wanted {
				go func() { mutex.Lock(Key{}).Unlock() }()
			}
			time.Sleep(c.reading)
			if mine.ShouldYield(time.Time{}, c.overtime) {
				t.Errorf("%s: it makes way before its first write", name)
			}
			since := time.Now()
			time.Sleep(c.want - time.Millisecond)
			early := mine.ShouldYield(since, c.overtime)
			time.Sleep(time.Millisecond)
			if early || !mine.ShouldYield(since, c.overtime) {
				t.Errorf("%s: it does not make way after exactly %v", name, c.want)
			}
		})
	}
}
