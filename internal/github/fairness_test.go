package github

import (
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// servingOrder queues one request for each letter, behind one that has the pacer's only turn, and returns the order
// in which they go.
func servingOrder(t *testing.T, options Options, letters string) string {
	requests := map[rune]struct {
		priority  Priority
		requester Requester
		reads     bool
	}{
		'b': {priority: Urgent, requester: Requester{"repositories", "bot"}},
		'm': {priority: Urgent, requester: Requester{"repositories", "mallory"}},
		'e': {priority: Urgent, requester: Requester{"repositories", "eve"}},
		'o': {priority: Urgent, requester: Requester{"org", "bot"}},
		'g': {priority: Urgent, reads: true},
		'r': {priority: Normal, requester: Requester{Work: "rollout"}},
		'p': {priority: Normal, requester: Requester{Work: "poll"}},
		's': {priority: Background},
	}
	p := newPacer(options.withDefaults())
	var order strings.Builder
	var group sync.WaitGroup
	for _, letter := range letters {
		r := requests[letter]
		group.Go(func() {
			succeeds(t, p.acquire(WithRequester(WithPriority(t.Context(), r.priority), r.requester), !r.reads))
			p.update(func() { order.WriteRune(letter) })
			time.Sleep(time.Second)
			p.release()
		})
		synctest.Wait()
	}
	group.Wait()
	return order.String()
}

func TestNoRequestWaitsForAnothersBacklog(t *testing.T) {
	for name, c := range map[string]struct{ queued, want string }{
		"rollouts get every fourth turn":      {"b" + "bbbbbbbrrr", "b" + "bbbrbbbrbr"},
		"sweeps get every eighth":             {"r" + "srrrrrrrrr", "r" + "rrrrrrrsrr"},
		"both, under repairs":                 {"b" + "srrrbbbbbbbbb", "b" + "bbbrbbbrsbbrb"},
		"a poll does not wait for a rollout":  {"r" + "rrrrp", "r" + "prrrr"},
		"another actor's repair is next":      {"b" + "bbbbm", "b" + "mbbbb"},
		"so is other work for the same actor": {"b" + "bbbbo", "b" + "obbbb"},
		"many actors count as one work":       {"b" + "bmebmeoo", "b" + "omoebmeb"},
	} {
		for limit, options := range map[string]Options{"pace": {WritesPerMinute: 10}, "concurrency": {Concurrency: 1}} {
			synctest.Test(t, func(t *testing.T) {
				if got := servingOrder(t, options, c.queued); got != c.want {
					t.Errorf("%s, limited by %s: got %s, want %s", name, limit, got, c.want)
				}
			})
		}
	}
}

func TestReadsAndWritesShareTheSlots(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		if got, want := servingOrder(t, Options{Concurrency: 1}, "g"+"gggggb"), "g"+"gggbgg"; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	})
}
