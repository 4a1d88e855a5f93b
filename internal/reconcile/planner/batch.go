package planner

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github/facts"
	"github.com/plumbline-app/plumbline/internal/reconcile/rollout"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

const (
	// ScanLife is how long a scan may use what it, or another scan, has read.
	ScanLife = 5 * time.Minute
	// mostBatched is for how many repositories the batches' answers are kept. That is two batches for each of 40 orgs.
	mostBatched = 80 * facts.BatchSize
)

// batchNeeds is what some controls need of a batch.
type batchNeeds struct {
	selections []facts.Selection
	families   []string
	// covers has the selection of repositories of each version that a batch can show.
	covers []func(control.Repo) (bool, error)
}

func (s *Scan) needsOf(controls []store.Control) (needs batchNeeds) {
	for _, c := range controls {
		kind := s.Planner.Kinds.Kind(c.Kind)
		for _, version := range []*store.Version{c.Accepted, c.Candidate} {
			if version == nil || version.Removed || rollout.ModeOf(c, version) == policy.Off {
				continue
			}
			selections := kind.Selections(version.Spec, s.Planner.batchPermissions(s.Snapshot.Org))
			if len(selections) > 0 {
				needs.selections = append(needs.selections, selections...)
				needs.families = append(needs.families, s.Planner.Kinds.Family(c.Kind))
				needs.covers = append(needs.covers, kind.Selection(version.Spec))
			}
		}
	}
	needs.selections = slices.Compact(slices.Sorted(slices.Values(needs.selections)))
	return needs
}

// concerns reports whether a batch could spare a read of the repository.
func (n batchNeeds) concerns(repo control.Repo) bool {
	return !repo.Archived && slices.ContainsFunc(n.covers, func(covers func(control.Repo) (bool, error)) bool {
		if covers == nil {
			return true
		}
		// A selection by team is decided later, when the teams have been read.
		covered, err := covers(repo)
		return covered || err != nil
	})
}

// lacksBatch reports whether a repository should be in the scan's next batch.
func (s *Scan) lacksBatch(repo control.Repo, needs batchNeeds) bool {
	if s.Since.IsZero() || !needs.concerns(repo) {
		return false
	}
	read, found := s.Planner.batches.find(s.Snapshot.Org.ID, repo, s.Since, needs.families...)
	wasLeftOut := func(selection facts.Selection) bool { return !slices.Contains(read.asked, selection) }
	return !found || slices.ContainsFunc(needs.selections, wasLeftOut)
}

// readBatch reads the first repositories that lack a batch. One query serves every kind.
func (s *Scan) readBatch(ctx context.Context, repos []control.Repo, needs batchNeeds) {
	var refs []facts.Ref
	for _, repo := range repos {
		if len(refs) < facts.BatchSize && s.lacksBatch(repo, needs) {
			refs = append(refs, facts.Ref{ID: repo.ID, Name: repo.Name})
		}
	}
	org, asked := s.Snapshot.Org, slices.Concat(needs.selections, s.needsOf(s.Others).selections)
	finish := s.Planner.batches.begin(org.ID, refs, asked)
	finish(s.Planner.batches.reader.Read(ctx, s.Snapshot.Client, org.Login, refs, asked))
}

// batches keeps what the latest batches showed of each repository, so that the scans of several families, and the steps
// of one scan, share a query. The zero value is ready, and safe for concurrent use.
type batches struct {
	reader facts.Reader

	mu     sync.Mutex
	byRepo *simplelru.LRU[repoKey, *batchRead]
	// rereads has an entry for each org.
	rereads map[int64]rereads
}

// rereads counts the places that the scan which began at a time has read again.
type rereads struct {
	scan  time.Time
	count int
}

// mayReread counts a place against its scan's [mostRereads], and reports whether it is within those.
func (b *batches) mayReread(org int64, scan time.Time) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.rereads == nil {
		b.rereads = map[int64]rereads{}
	}
	count := 1
	if b.rereads[org].scan.Equal(scan) {
		count += b.rereads[org].count
	}
	b.rereads[org] = rereads{scan, count}
	return count <= mostRereads
}

type repoKey struct{ org, repo int64 }

// batchRead is one repository's part of a batch.
type batchRead struct {
	name  string
	began time.Time
	asked []facts.Selection
	// shown is empty until the answer has come, and if the query failed.
	shown facts.Repo
	// outdated has the families that have written to the repository since the batch began.
	outdated []string
}

// begin notes a batch before it is sent, so that a write that overtakes the answer outdates it too.
func (b *batches) begin(org int64, refs []facts.Ref, asked []facts.Selection) (finish func(map[int64]facts.Repo)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.byRepo == nil {
		b.byRepo, _ = simplelru.NewLRU[repoKey, *batchRead](mostBatched, nil) // fails only for a size of 0
	}
	reads := map[int64]*batchRead{}
	for _, ref := range refs {
		reads[ref.ID] = &batchRead{name: ref.Name, began: time.Now(), asked: asked}
		b.byRepo.Add(repoKey{org, ref.ID}, reads[ref.ID])
	}
	return func(shown map[int64]facts.Repo) {
		b.mu.Lock()
		defer b.mu.Unlock()
		for id, read := range reads {
			read.shown = shown[id]
		}
	}
}

// find returns a repository's part of a recent batch that began no earlier than since, unless it is outdated for one of
// the families.
func (b *batches) find(org int64, repo control.Repo, since time.Time, families ...string) (_ batchRead, found bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	read := b.latest(org, repo.ID)
	if read == nil || read.name != repo.Name || read.began.Before(since) || time.Since(read.began) > ScanLife ||
		slices.ContainsFunc(families, func(family string) bool { return slices.Contains(read.outdated, family) }) {
		return batchRead{}, false
	}
	return *read, true
}

func (b *batches) outdate(org, repo int64, family string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	read := b.latest(org, repo)
	if read != nil && !slices.Contains(read.outdated, family) {
		read.outdated = append(read.outdated, family)
	}
}

func (b *batches) latest(org, repo int64) *batchRead {
	if b.byRepo == nil {
		return nil
	}
	read, _ := b.byRepo.Get(repoKey{org, repo})
	return read
}

// OutdateBatch must follow each attempt to write here. The batches so far then say nothing of this family in this place.
func (ev *Evaluation) OutdateBatch() {
	ev.Planner.batches.outdate(ev.Org.ID, ev.repoID(), ev.Planner.Kinds.Family(ev.Control.Kind))
}
