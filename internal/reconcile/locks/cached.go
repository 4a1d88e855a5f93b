package locks

import (
	"sync"
	"sync/atomic"
)

// Cached keeps something that was read from the store, until this org run changes it there.
type Cached[T any] struct {
	// mu is locked exclusively to fill the cache, and shared by callers that change the store.
	mu    sync.RWMutex
	value atomic.Pointer[T]
}

// Get returns the value, which the caller must not change.
func (c *Cached[T]) Get(load func() (T, error)) (T, error) {
	if value := c.value.Load(); value != nil {
		return *value, nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if value := c.value.Load(); value != nil {
		return *value, nil
	}
	value, err := load()
	if err == nil {
		c.value.Store(&value)
	}
	return value, err
}

// Change runs a commit that outdates the value. The commit can start other work at once, and that work must not get
// the old value, so the cache stays empty until the commit is over.
func (c *Cached[T]) Change(commit func() error) error {
	c.mu.RLock()
	defer c.mu.RUnlock()
	c.value.Store(nil)
	return commit()
}
