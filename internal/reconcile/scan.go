package reconcile

import (
	"cmp"
	"context"
	"encoding/json"
	"slices"
	"sync"
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/inventory"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/reconcile/rollout"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	// scanStep is how long a scan goes on before it stores its cursor.
	scanStep = 1500 * time.Millisecond
	// mostInStep is how many repositories one step may reach.
	mostInStep = 400
)

// cursor is the position of a scan or a listing in an org's repositories.
type cursor struct {
	Began time.Time `json:"began"`
	// Due is when the work became due. The batches that other families' scans have read since then serve it too.
	Due  time.Time            `json:"due,omitzero"`
	Page inventory.PageCursor `json:"page,omitzero"`
	// Deselected is set if an event has said that repositories left the installation.
	Deselected bool `json:"deselected,omitempty"`
	work.Position
	// Candidates are the digests of the versions that an impact scan is planning.
	Candidates []string `json:"candidates,omitempty"`
	// SlowSweep is set once a sweep has asked for the slow one.
	SlowSweep bool `json:"slow_sweep,omitempty"`
}

func resume(item store.WorkItem) (at cursor, err error) {
	if item.Cursor == "" {
		return cursor{Began: time.Now().UTC(), Due: item.NotBefore}, nil
	}
	err = json.Unmarshal([]byte(item.Cursor), &at)
	return at, err
}

func (c cursor) next() queue.Next { return queue.Next{Cursor: string(control.JSON(c))} }

// scan reconciles some families in up to limit repositories from a cursor on, and starts none after scanStep has passed.
// A repository that fails gets a work item of its own, so it holds up no other.
func (run *orgRun) scan(ctx context.Context, at *cursor, t target, families []string, limit int) (done bool, err error) {
	orgStates, err := run.statesInOrg(ctx)
	if err != nil {
		return false, err
	}
	// One more than the limit tells whether these are the last.
	repos, err := run.Store.ReposAfter(ctx, run.id, at.After, limit+1)
	if err != nil {
		return false, err
	}
	scan := planner.Scan{
		Planner: run.Planner, Snapshot: run.current.Load(), Since: t.batchedSince, Width: run.Parallel, Step: scanStep,
	}
	for _, c := range scan.Snapshot.Controls {
		switch {
		case !orgStates[c.ID].AsksForRepos():
		case slices.Contains(families, run.kinds.Family(c.Kind)):
			scan.Controls = append(scan.Controls, c)
		default:
			scan.Others = append(scan.Others, c)
		}
	}
	if t.dryRun {
		// A repair holds its repository's lock while it waits to write. An impact scan only reads, and needs extra slots
		// to get past a backlog of repairs.
		scan.Width += queue.RepairsAtOnce
	}
	if t.isSlowSweep {
		// If its requests hang, they leave half of those that may be in flight to other work.
		scan.Width = min(scan.Width, run.GitHub().Concurrency()/2)
	}
	var mu sync.Mutex
	var retries []store.WorkItem
	scan.Visit = func(ctx context.Context, repo control.Repo) error {
		t := t
		t.repo, t.freshSince = &repo, run.planReads.freshSince(repo, t.freshSince, time.Now())
		left := run.reconcileFamilies(ctx, t, families)
		if planner.MustWait(left.err) {
			return left.err
		}
		mu.Lock()
		defer mu.Unlock()
		retries = append(retries, run.followUpWork(repo, left)...)
		return nil
	}
	count, err := scan.Run(ctx, repos[:min(limit, len(repos))])
	if len(retries) > 0 {
		if err := run.Store.Enqueue(context.WithoutCancel(ctx), retries...); err != nil {
			return false, err
		}
	}
	if count > 0 {
		at.After, at.Count = repos[count-1].ID, at.Count+count
	}
	return count == len(repos), err
}

// followUpWork returns the work items that finish what a pass over a repository has left to do.
func (run *orgRun) followUpWork(repo control.Repo, left followUp) []store.WorkItem {
	items := left.retry(work.Check(run.id, repo.ID, "", ""))
	if left.refresh {
		items = append(items, work.Routine(work.Repo(run.id, repo.ID)))
	}
	return items
}

// controlsInRepos returns the controls that pick chooses, among those that have to do with single repositories.
func (run *orgRun) controlsInRepos(
	ctx context.Context, pick func(store.Control, store.State) (chosen, perRepo bool),
) ([]store.Control, error) {
	states, err := run.Planner.StatesAt(ctx, run.id, 0)
	var controls []store.Control
	for _, c := range run.Controls() {
		chosen, perRepo := pick(c, states[c.ID])
		if chosen && !perRepo && err == nil {
			perRepo, err = run.Store.InRepos(ctx, run.id, c.ID)
		}
		if chosen && perRepo {
			controls = append(controls, c)
		}
	}
	return controls, err
}

// impactScan plans a family's candidates in every repository, so that they can be accepted or held.
func (run *orgRun) impactScan(ctx context.Context, item store.WorkItem) (queue.Next, error) {
	snap, spared := run.current.Load(), false
	repos, err := run.Store.CountRepos(ctx, run.id)
	if err != nil {
		return queue.Next{}, err
	}
	controls, err := run.controlsInRepos(ctx, func(c store.Control, inOrg store.State) (bool, bool) {
		planned := c.Candidate != nil && inOrg.Candidate != nil && inOrg.Candidate.Version == c.Candidate.Digest
		due := planned && c.Staging == nil && c.ScannedAt.IsZero() && run.kinds.Family(c.Kind) == item.Family
		if due {
			// The scan may have been asked for before the repositories were counted, and not be needed after all.
			move, _ := rollout.NextMove(c, rollout.Facts{
				InOrg: inOrg.Candidate, Limits: snap.Policy.Limits, InRepos: true, Listed: snap.Org.Listed, Repos: repos,
				ChangesAccess: run.mayChangeAccess(c),
			})
			due, spared = move != rollout.MoveAccept, spared || move == rollout.MoveAccept
		}
		return due, planned && inOrg.Candidate.PerRepo
	})
	decide := queue.Next{Then: []store.WorkItem{work.Routine(work.Check(run.id, 0, item.Family, ""))}}
	if len(controls) == 0 && spared && err == nil {
		return decide, nil
	}
	if len(controls) == 0 || err != nil {
		return queue.Next{}, err
	}
	if !run.Org().Listed {
		return queue.Next{}, run.startListing(ctx)
	}
	at, err := resume(item)
	if err != nil {
		return queue.Next{}, err
	}
	var candidates []string
	for _, c := range controls {
		candidates = append(candidates, c.Candidate.Digest)
	}
	if !slices.Equal(at.Candidates, candidates) {
		at = cursor{Began: time.Now().UTC(), Due: item.NotBefore, Candidates: candidates}
	}
	t := target{dryRun: true, batchedSince: cmp.Or(at.Due, at.Began)}
	if done, err := run.scan(ctx, &at, t, []string{item.Family}, mostInStep); !done {
		return at.next(), err
	}
	for _, c := range controls {
		if err := run.editCandidate(ctx, c, func(c *store.Control) { c.ScannedAt = at.Began }); err != nil {
			return at.next(), err
		}
	}
	return decide, nil
}

// rollout enforces a family's accepted versions in every repository, and plans its held versions again.
func (run *orgRun) rollout(ctx context.Context, item store.WorkItem) (queue.Next, error) {
	var listAskedAt time.Time
	controls, err := run.controlsInRepos(ctx, func(c store.Control, inOrg store.State) (bool, bool) {
		inFamily := run.kinds.Family(c.Kind) == item.Family
		if inFamily && inOrg.ListAskedAt.After(listAskedAt) {
			listAskedAt = inOrg.ListAskedAt
		}
		if c.Staging != nil {
			return inFamily, inOrg.AsksForRepos()
		}
		return inFamily && (c.Accepted != nil || c.Hold != ""), inOrg.PerRepo
	})
	if len(controls) == 0 && listAskedAt.IsZero() || err != nil {
		return queue.Next{}, err
	}
	if !run.Org().Listed {
		return queue.Next{}, run.startListing(ctx)
	}
	at, err := resume(item)
	if err != nil {
		return queue.Next{}, err
	}
	if waits, err := run.awaitsValues(ctx, controls...); waits || err != nil {
		return queue.Next{Cursor: item.Cursor, At: time.Now().Add(settersRecheck)}, err
	}
	t := target{scanStart: at.Began, batchedSince: cmp.Or(at.Due, at.Began)}
	if time.Since(item.Cause.At) < planner.ScanLife {
		// Recent reads can be reused: the scan counts as having begun with the impact scan or listing that led here,
		// or with the new policy before those.
		t.freshSince, t.scanStart = item.Cause.At, run.current.Load().Revision.At
		t.batchedSince = earlier(t.batchedSince, item.Cause.At)
		if t.freshSince.Before(t.scanStart) || time.Since(t.scanStart) > factLife {
			t.scanStart = t.freshSince
		}
	}
	awaited := run.Org().ListedAt.Before(listAskedAt)
	if at.Count == 0 && (awaited || run.Org().ListedAt.Before(t.scanStart)) {
		// A listing checks a hundred names in one request. If it fails, each repository is read before its first write instead.
		err := run.listPages(ctx, &at)
		if !at.Page.Done && (err == nil || awaited || planner.MustWait(err)) {
			return at.next(), err
		}
	}
	if len(controls) > 0 {
		if done, err := run.scan(ctx, &at, t, []string{item.Family}, mostInStep); !done {
			return at.next(), err
		}
	}
	return run.recheckOrg(ctx, item.Family)
}

// recheckOrg asks for a check of the org after a scan, if something there may have been waiting for the scan.
func (run *orgRun) recheckOrg(ctx context.Context, family string) (next queue.Next, err error) {
	if run.setsValues(family) {
		return queue.Next{Then: []store.WorkItem{work.Routine(work.Check(run.id, 0, "", ""))}}, nil
	}
	states, err := run.Planner.StatesAt(ctx, run.id, 0)
	for _, c := range run.Controls() {
		inOrg := states[c.ID]
		waits := len(inOrg.Plan.Changes) > 0 || !inOrg.ListAskedAt.IsZero() || c.Latest().Removed || c.Hold != ""
		if waits && run.kinds.Family(c.Kind) == family {
			next.Then = []store.WorkItem{work.Routine(work.Check(run.id, 0, family, ""))}
		}
	}
	return next, err
}
