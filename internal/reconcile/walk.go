package reconcile

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	// step is how long a walk goes on before it stores its place.
	step = 1500 * time.Millisecond
	// surveyLife is how long a rollout trusts what its survey read.
	surveyLife = 5 * time.Minute
	// sweepBatch repositories are swept at a time, and the batches are spread over most of the interval.
	sweepBatch = 100
)

// cursor is the place of a walk over an org's repositories.
type cursor struct {
	Began time.Time  `json:"began"`
	Page  pageCursor `json:"page,omitzero"`
	// Deselected is set if an event has said that repositories left the installation.
	Deselected bool `json:"deselected,omitempty"`
	// After is the id of the last repository done, and Count how many that makes.
	After int64 `json:"after,omitempty"`
	Count int   `json:"count,omitempty"`
	// Candidates are the digests of the versions that a survey is planning.
	Candidates []string `json:"candidates,omitempty"`
}

func resume(item store.WorkItem) (at cursor, err error) {
	if item.Cursor == "" {
		return cursor{Began: time.Now().UTC()}, nil
	}
	err = json.Unmarshal([]byte(item.Cursor), &at)
	return at, err
}

func (c cursor) next() queue.Next { return queue.Next{Cursor: string(control.JSON(c))} }

// walk looks at repositories from a cursor on: for one step, and at most limit of them.
// A repository that fails gets a scope of its own, and holds up no other.
func (v *Visit) walk(ctx context.Context, at *cursor, f focus, limit int) (done bool, err error) {
	var (
		looks sync.WaitGroup
		mu    sync.Mutex
		// halt is a rate limit or a shutdown. The walk then goes on from haltedAt, so that it leaves no repository out.
		halt     error
		haltedAt cursor
		retries  []store.WorkItem
	)
	width := v.Parallel
	if f.surveying {
		// A repair keeps its repository while it waits to write. A survey only reads, and must get past a backlog of those.
		width += queue.RepairsAtOnce
	}
	reached, slots, end := *at, make(chan struct{}, width), time.Now().Add(step)
	going := func() bool {
		mu.Lock()
		defer mu.Unlock()
		return halt == nil && err == nil && time.Now().Before(end) && reached.Count-at.Count < limit
	}
	for !done && going() {
		var repos []control.Repo
		repos, err = v.Store.ReposAfter(ctx, v.id, reached.After, 200)
		for _, repo := range repos {
			slots <- struct{}{}
			if !going() {
				break
			}
			f, before := f, reached
			reached.After, reached.Count = repo.ID, reached.Count+1
			f.repo = &repo
			looks.Go(func() {
				s := v.lookAtAll(ctx, f)
				mu.Lock()
				defer mu.Unlock()
				<-slots
				if !mustWait(s.err) {
					retries = append(retries, v.retries(repo, s)...)
				} else if halt == nil || before.Count < haltedAt.Count {
					halt, haltedAt = s.err, before
				}
			})
		}
		done = err == nil && len(repos) < 200 && (len(repos) == 0 || repos[len(repos)-1].ID == reached.After)
	}
	looks.Wait()
	if len(retries) > 0 {
		if err := v.Store.Enqueue(context.WithoutCancel(ctx), retries...); err != nil {
			return false, err
		}
	}
	*at = reached
	if halt != nil {
		*at = haltedAt
	}
	return done && halt == nil, errors.Join(err, halt)
}

// retries returns the scopes that finish what a look at a repository left.
func (v *Visit) retries(repo control.Repo, s sequel) []store.WorkItem {
	var items []store.WorkItem
	retry := routine(Check(v.id, repo.ID, "", ""))
	if s.err == nil {
		retry.NotBefore = s.again
	}
	if s.err != nil || !s.again.IsZero() {
		items = append(items, retry)
	}
	if s.refresh {
		items = append(items, routine(Repo(v.id, repo.ID)))
	}
	return items
}

// inRepos returns the controls that pick chooses, among those that have to do with single repositories.
func (v *Visit) inRepos(ctx context.Context, pick func(store.Control, store.State) (chosen, perRepo bool)) ([]store.Control, error) {
	states, err := v.statesAt(ctx, v.id, 0)
	var controls []store.Control
	for _, c := range v.Controls() {
		chosen, perRepo := pick(c, states[c.ID])
		if chosen && !perRepo && err == nil {
			perRepo, err = v.Store.InRepos(ctx, v.id, c.ID)
		}
		if chosen && perRepo {
			controls = append(controls, c)
		}
	}
	return controls, err
}

// survey plans a family's candidates in every repository, so that they can be accepted or held.
func (v *Visit) survey(ctx context.Context, item store.WorkItem) (queue.Next, error) {
	w, spared := v.view.Load(), false
	repos, err := v.Store.CountRepos(ctx, v.id)
	if err != nil {
		return queue.Next{}, err
	}
	controls, err := v.inRepos(ctx, func(c store.Control, inOrg store.State) (bool, bool) {
		planned := c.Candidate != nil && inOrg.Candidate != nil && inOrg.Candidate.Version == c.Candidate.Digest
		due := planned && c.ScannedAt.IsZero() && v.Family(c.Kind) == item.Family
		if due && w.passesAtWorst(c, inOrg.Candidate, repos) {
			// The survey was asked for before the repositories had been counted.
			due, spared = false, true
		}
		return due, planned && inOrg.Candidate.PerRepo
	})
	decide := queue.Next{Then: []store.WorkItem{routine(Check(v.id, 0, item.Family, ""))}}
	if len(controls) == 0 && spared && err == nil {
		return decide, nil
	}
	if len(controls) == 0 || err != nil {
		return queue.Next{}, err
	}
	if !v.Org().Listed {
		return queue.Next{}, v.startListing(ctx)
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
		at = cursor{Began: time.Now().UTC(), Candidates: candidates}
	}
	if done, err := v.walk(ctx, &at, focus{family: item.Family, surveying: true}, 1<<30); !done {
		return at.next(), err
	}
	for _, c := range controls {
		if err := v.editCandidate(ctx, c, func(c *store.Control) { c.ScannedAt = at.Began }); err != nil {
			return at.next(), err
		}
	}
	return decide, nil
}

// rollout brings a family's accepted versions in line in every repository, and plans its held ones again.
func (v *Visit) rollout(ctx context.Context, item store.WorkItem) (queue.Next, error) {
	var listAskedAt time.Time
	controls, err := v.inRepos(ctx, func(c store.Control, inOrg store.State) (bool, bool) {
		inFamily := v.Family(c.Kind) == item.Family
		if inFamily && inOrg.ListAskedAt.After(listAskedAt) {
			listAskedAt = inOrg.ListAskedAt
		}
		return inFamily && (c.Accepted != nil || c.Hold != ""), inOrg.PerRepo
	})
	if len(controls) == 0 && listAskedAt.IsZero() || err != nil {
		return queue.Next{}, err
	}
	if !v.Org().Listed {
		return queue.Next{}, v.startListing(ctx)
	}
	at, err := resume(item)
	if err != nil {
		return queue.Next{}, err
	}
	f := focus{family: item.Family, passStart: at.Began}
	if time.Since(item.Cause.At) < surveyLife {
		// The pass began with the survey or listing that led here, or with the new policy before those.
		f.freshSince, f.passStart = item.Cause.At, v.view.Load().revision.At
		if f.freshSince.Before(f.passStart) || time.Since(f.passStart) > factLife {
			f.passStart = f.freshSince
		}
	}
	awaited := v.Org().ListedAt.Before(listAskedAt)
	if at.Count == 0 && (awaited || v.Org().ListedAt.Before(f.passStart)) {
		// A listing checks a hundred names in one request. If it fails, each repository is read before its first write instead.
		err := v.listPages(ctx, &at)
		if !at.Page.Done && (err == nil || awaited || mustWait(err)) {
			return at.next(), err
		}
	}
	if len(controls) > 0 {
		if done, err := v.walk(ctx, &at, f, 1<<30); !done {
			return at.next(), err
		}
	}
	return v.settle(ctx, item.Family)
}

// settle has the org looked at after a walk, if something there may have been waiting for it.
func (v *Visit) settle(ctx context.Context, family string) (next queue.Next, err error) {
	states, err := v.statesAt(ctx, v.id, 0)
	for _, c := range v.Controls() {
		inOrg := states[c.ID]
		waits := len(inOrg.Plan.Changes) > 0 || !inOrg.ListAskedAt.IsZero() || c.Latest().Removed || c.Hold != ""
		if waits && v.Family(c.Kind) == family {
			next.Then = []store.WorkItem{routine(Check(v.id, 0, family, ""))}
		}
	}
	return next, err
}

// sweep is the org's slow timer. It lists the repositories and looks at each, to find what no event told of.
func (v *Visit) sweep(ctx context.Context, item store.WorkItem) (queue.Next, error) {
	at, err := resume(item)
	if err != nil {
		return queue.Next{}, err
	}
	if v.Org().Listing && (item.Cursor == "" || item.Attempts > 0) {
		if err := v.stopListingIfIdle(ctx); err != nil {
			return queue.Next{}, err
		}
	}
	if v.Org().Listed {
		at.Page.Once = true
		if err := v.listPages(ctx, &at); err != nil || !at.Page.Done {
			return at.next(), err
		}
		total, err := v.Store.CountRepos(ctx, v.id)
		if err != nil {
			return at.next(), err
		}
		if done, err := v.walk(ctx, &at, focus{passStart: at.Began}, sweepBatch-at.Count%sweepBatch); !done {
			next := at.next()
			next.At = at.Began.Add(time.Duration(0.8 * float64(v.Sweep) * float64(at.Count-at.Count%sweepBatch) / float64(total+1)))
			return next, err
		}
	}
	return queue.Next{At: at.Began.Add(v.Sweep)}, v.edit(ctx, func(w *view) { w.org.SweptAt = time.Now().UTC() })
}
