package reconcile

import (
	"sync"
	"time"
)

// turns lets one holder at a time work on each family of controls in each place, in the order in which they asked.
type turns struct {
	mu sync.Mutex
	// last is whoever asked for each turn most recently.
	last map[turn]*ticket
}

type turn struct {
	repo   int64
	family string
}

// ticket stands for the turns that one holder has taken.
type ticket struct {
	turns    *turns
	keys     []turn
	began    time.Time
	released chan struct{}
}

// take waits for some turns. It joins all of their lines at once, so two callers cannot wait for each other.
func (t *turns) take(keys ...turn) *ticket {
	mine := &ticket{turns: t, keys: keys, released: make(chan struct{})}
	var ahead []*ticket
	t.mu.Lock()
	if t.last == nil {
		t.last = map[turn]*ticket{}
	}
	for _, key := range keys {
		if other := t.last[key]; other != nil && other != mine {
			ahead = append(ahead, other)
		}
		t.last[key] = mine
	}
	t.mu.Unlock()
	for _, other := range ahead {
		<-other.released
	}
	mine.began = time.Now()
	return mine
}

func (t *ticket) release() {
	t.turns.mu.Lock()
	defer t.turns.mu.Unlock()
	close(t.released)
	for _, key := range t.keys {
		if t.turns.last[key] == t {
			delete(t.turns.last, key)
		}
	}
}

// A holder that has begun to write goes on for leastWriting if someone waits for its turn or for its worker's next
// slice, and otherwise for mostWriting.
const (
	leastWriting = time.Second
	mostWriting  = 10 * time.Second
)

// shouldYield reports whether a holder that has been writing since a time should leave the rest for later. Coming back
// means reading again, so it may always write for as long as it took to get to its first write.
func (t *ticket) shouldYield(writingSince time.Time, overtime bool) bool {
	if writingSince.IsZero() {
		return false
	}
	t.turns.mu.Lock()
	defer t.turns.mu.Unlock()
	allowed := mostWriting
	for _, key := range t.keys {
		if overtime || t.turns.last[key] != t {
			allowed = leastWriting
		}
	}
	return time.Since(writingSince) >= max(allowed, writingSince.Sub(t.began))
}
