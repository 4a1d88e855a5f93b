package queue

import (
	"sync"
	"time"
)

// maxOrgBackoff is the longest delay after a failed org run.
const maxOrgBackoff = time.Minute

// orgBackoffs delays the next run of an org whose last run failed. It is kept in memory, because a run fails when the
// store does: on a full disk every work item stays due, and GitHub would be read again each second.
type orgBackoffs struct {
	mu   sync.Mutex
	orgs map[int64]orgBackoff
}

type orgBackoff struct {
	failures int
	until    time.Time
}

func (b *orgBackoffs) recordFailure(org int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	failures := b.orgs[org].failures + 1
	b.orgs[org] = orgBackoff{failures, time.Now().Add(min(retryDelay(failures), maxOrgBackoff))}
}

func (b *orgBackoffs) reset(org int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.orgs, org)
}

func (b *orgBackoffs) isOver(org int64) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.orgs[org].until.Before(time.Now())
}
