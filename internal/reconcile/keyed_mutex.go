package reconcile

import (
	"sync"
	"time"
)

// keyedMutex has one lock for each family of controls in each place. Callers get a lock in the order in which they asked.
type keyedMutex struct {
	mu sync.Mutex
	// last is the most recent caller to ask for each lock.
	last map[lockKey]*heldKeys
}

type lockKey struct {
	repo   int64
	family string
}

// heldKeys is the set of locks that one caller holds or is waiting for.
type heldKeys struct {
	mutex    *keyedMutex
	keys     []lockKey
	began    time.Time
	released chan struct{}
}

// lock waits for the locks of all the keys. It joins all their queues in one step, so two callers cannot deadlock.
func (t *keyedMutex) lock(keys ...lockKey) *heldKeys {
	mine := &heldKeys{mutex: t, keys: keys, released: make(chan struct{})}
	var ahead []*heldKeys
	t.mu.Lock()
	if t.last == nil {
		t.last = map[lockKey]*heldKeys{}
	}
	for _, key := range keys {
		other := t.last[key]
		if other != nil && other != mine {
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

// A holder that has begun to write may go on for mostWriting. That drops to leastWriting if someone is waiting for one
// of its locks, or if its worker's time slice is over.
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
