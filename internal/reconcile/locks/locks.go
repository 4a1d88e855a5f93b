// Package locks keeps the concurrent tasks of one org run out of each other's way.
package locks

import (
	"sync"
	"time"
)

// Table has one lock for each family of controls in each place. Callers get a lock in the order in which they asked.
type Table struct {
	mu sync.Mutex
	// last is the most recent caller to ask for each lock.
	last map[Key]*Held
}

// Key names a family of controls in a repository, or in the org itself if Repo is 0.
type Key struct {
	Repo   int64
	Family string
}

// Held is the set of locks that one caller holds or is waiting for.
type Held struct {
	table    *Table
	keys     []Key
	began    time.Time
	released chan struct{}
}

// Lock waits for the locks of all the keys. It joins all their queues in one step, so two callers cannot deadlock.
func (t *Table) Lock(keys ...Key) *Held {
	mine := &Held{table: t, keys: keys, released: make(chan struct{})}
	var ahead []*Held
	t.mu.Lock()
	if t.last == nil {
		t.last = map[Key]*Held{}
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

// Unlock releases the locks.
func (h *Held) Unlock() {
	h.table.mu.Lock()
	defer h.table.mu.Unlock()
	close(h.released)
	for _, key := range h.keys {
		if h.table.last[key] == h {
			delete(h.table.last, key)
		}
	}
}

// A holder that has begun to write may go on for mostWriting. That drops to leastWriting if someone is waiting for one
// of its locks, or if its worker's time slice is over.
const (
	leastWriting = time.Second
	mostWriting  = 10 * time.Second
)

// ShouldYield reports whether a holder that has been writing since a time should leave the rest for later. Coming back
// means reading again, so it may always write for as long as it took to get to its first write.
func (h *Held) ShouldYield(writingSince time.Time, overtime bool) bool {
	if writingSince.IsZero() {
		return false
	}
	h.table.mu.Lock()
	defer h.table.mu.Unlock()
	allowed := mostWriting
	for _, key := range h.keys {
		if overtime || h.table.last[key] != h {
			allowed = leastWriting
		}
	}
	return time.Since(writingSince) >= max(allowed, writingSince.Sub(h.began))
}
