package queue

import (
	"sync"
	"time"
)

// longestRest is how long scans pass over an org at most.
const longestRest = time.Minute

// rests spaces out the visits to orgs whose last ones failed. It is kept in memory, since what fails a visit is the store:
// on a full disk every scope stays due, and each scan would read GitHub again.
type rests struct {
	mu   sync.Mutex
	orgs map[int64]rest
}

type rest struct {
	failures int
	until    time.Time
}

func (r *rests) lengthen(org int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	failures := r.orgs[org].failures + 1
	r.orgs[org] = rest{failures, time.Now().Add(min(backOff(failures), longestRest))}
}

func (r *rests) end(org int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.orgs, org)
}

func (r *rests) isOver(org int64) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.orgs[org].until.Before(time.Now())
}
