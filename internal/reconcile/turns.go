package reconcile

import "sync"

// turns lets one look at a time at each family of controls in each place.
type turns struct {
	mu    sync.Mutex
	taken map[turn]chan struct{}
}

type turn struct {
	repo   int64
	family string
}

func (t *turns) take(key turn) (release func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for t.taken[key] != nil {
		over := t.taken[key]
		t.mu.Unlock()
		<-over
		t.mu.Lock()
	}
	if t.taken == nil {
		t.taken = map[turn]chan struct{}{}
	}
	t.taken[key] = make(chan struct{})
	return func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		close(t.taken[key])
		delete(t.taken, key)
	}
}
