package reconcile

import (
	"sync"
	"time"
)

// keyedMutex lets one holder at a time work on each family of controls in each place, in the order in which they asked.
type keyedMutex struct {
	mu sync.Mutex
	// last is whoever asked for each turn most recently.
	last map[lockKey]*heldKeys
}

type lockKey struct {
	repo   int64
	family string
}

// heldKeys stands for the turns that one holder has taken.
type heldKeys struct {
	mutex    *keyedMutex
	keys     []lockKey
	began    time.Time
	released chan struct{}
}

// lock waits for some turns. It joins all of their lines at once, so two callers cannot wait for each other.
func (t *keyedMutex) lock(keys ...lockKey) *heldKeys {
	mine := &heldKeys{mutex: t, keys: keys, released: make(chan struct{})}
	var ahead []*heldKeys
	t.mu.Lock()
	if t.last == nil {
		t.last = map[lockKey]*heldKeys{}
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

func (t *heldKeys) unlock() {
	t.mutex.mu.Lock()
	defer t.mutex.mu.Unlock()
	close(t.released)
	for _, key := range t.keys {
		if t.mutex.last[key] == t {
			delete(t.mutex.last, key)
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
func (t *heldKeys) shouldYield(writingSince time.Time, overtime bool) bool {
	if writingSince.IsZero() {
		return false
	}
	t.mutex.mu.Lock()
	defer t.mutex.mu.Unlock()
	allowed := mostWriting
	for _, key := range t.keys {
		if overtime || t.mutex.last[key] != t {
			allowed = leastWriting
		}
	}
	return time.Since(writingSince) >= max(allowed, writingSince.Sub(t.began))
}
