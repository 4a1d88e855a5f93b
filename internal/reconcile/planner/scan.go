package planner

import (
	"context"
	"sync"
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/store"
)

// Scan goes through an org's repositories for some controls, of any kinds. It reads them ahead in batches, and gives
// each to Visit, which compares it with the controls. Previews, impact scans, rollouts and sweeps differ only in Visit.
type Scan struct {
	Planner  *Planner
	Snapshot *Snapshot
	Controls []store.Control
	// Others are controls whose own scans may follow closely. A batch is read for them too, and so serves those scans.
	Others []store.Control
	// Since lets the scan use the batches that any scan has read since then. Visit sets [PlaceState.BatchedSince] to it.
	// If it is zero, no batch is read.
	Since time.Time
	// Width is how many repositories are visited at once.
	Width int
	// Step, if set, is the time after which Run starts no more visits. Reading a batch does not count toward it.
	Step time.Duration
	// Visit's error stops the scan.
	Visit func(context.Context, control.Repo) error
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
	needs := s.needsOf(s.Controls)
	for i, repo := range repos {
		slots <- struct{}{}
		if !stops() && s.lacksBatch(repo, needs) {
			began := time.Now()
			s.readBatch(ctx, repos[i:], needs)
			end = end.Add(time.Since(began))
		}
		fail(i, ctx.Err())
		if stops() {
			break
		}
		done++
		visits.Go(func() {
			fail(i, s.Visit(ctx, repo))
			<-slots
		})
	}
	visits.Wait()
	return min(done, failedAt), err
}
