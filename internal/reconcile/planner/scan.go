package planner

import (
	"context"
	"sync"
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/store"
)

// batchSize is how many repositories a scan reads ahead.
const batchSize = 100

// Scan goes through an org's repositories for some controls, of any kinds. It reads them ahead in batches, and gives
// each to Visit, which compares it with the controls. Previews, impact scans, rollouts and sweeps differ only in Visit.
type Scan struct {
	Planner  *Planner
	Snapshot *Snapshot
	Controls []store.Control
	// Width is how many repositories are visited at once.
	Width int
	// Step, if set, is the time after which Run starts no more visits. Reading a batch does not count toward it.
	Step time.Duration
	// Visit's error stops the scan.
	Visit func(context.Context, control.Repo, *Batch) error
	// Batch is the one that was read last. A scan that goes on in another step keeps it, so that it is not read twice.
	Batch *Batch
}

// Run visits repositories in order. It returns how many are done: none of those has failed, so a scan that goes on
// after them skips no repository.
func (s *Scan) Run(ctx context.Context, repos []control.Repo) (done int, err error) {
	var (
		visits   sync.WaitGroup
		mu       sync.Mutex
		failedAt = len(repos)
	)
	fail := func(i int, failure error) {
		mu.Lock()
		defer mu.Unlock()
		if failure != nil && i < failedAt {
			failedAt, err = i, failure
		}
	}
	slots, end := make(chan struct{}, max(s.Width, 1)), time.Now().Add(s.Step)
	stops := func() bool {
		mu.Lock()
		defer mu.Unlock()
		return err != nil || s.Step > 0 && time.Now().After(end)
	}
	for i, repo := range repos {
		slots <- struct{}{}
		if !stops() && !s.Batch.has(repo) {
			began := time.Now()
			s.Batch = s.readBatch(ctx, repos[i:min(i+batchSize, len(repos))])
			end = end.Add(time.Since(began))
		}
		fail(i, ctx.Err())
		if stops() {
			break
		}
		batch := s.Batch
		done++
		visits.Go(func() {
			fail(i, s.Visit(ctx, repo, batch))
			<-slots
		})
	}
	visits.Wait()
	return min(done, failedAt), err
}
