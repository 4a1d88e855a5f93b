package reconcile

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/store"
)

// poll is the org's timer. It takes up a new policy, and looks at every control in the org itself.
func (v *Visit) poll(ctx context.Context, _ store.WorkItem) (queue.Next, error) {
	if err := v.load(ctx); errors.Is(err, errLeft) {
		return queue.Next{}, nil
	} else if err != nil {
		return queue.Next{}, err
	}
	if err := v.closeSpent(ctx); err != nil {
		return queue.Next{}, err
	}
	began := time.Now()
	// The jitter spreads out orgs that started together.
	next := queue.Next{At: began.Add(v.Poll - rand.N(v.Poll/10+1)), Then: v.extensionScopes(v.id, time.Time{}, func(x Extension) bool { return x.OnPoll })}
	whole := true
	for _, family := range v.families {
		s := v.look(ctx, focus{family: family, freshSince: began})
		if mustWait(s.err) {
			return queue.Next{}, s.err
		}
		// A family that failed is tried again by itself, and does not delay the others' polls.
		if retry := routine(Check(v.id, 0, family, "")); s.err != nil {
			next.Then = append(next.Then, retry)
		} else if retry.NotBefore = s.again; !s.again.IsZero() {
			next.Then = append(next.Then, retry)
		}
		whole = whole && s.err == nil
	}
	sweep := mark(v.id, taskSweep, store.Sweep)
	sweep.NotBefore = began.Add(v.Sweep)
	if err := v.Store.Update(ctx, func(tx *store.Tx) error { return tx.Schedule(ctx, sweep) }); err != nil || !whole {
		return next, err
	}
	return next, v.notePoll(ctx, began.UTC())
}

// check looks at one place.
func (v *Visit) check(ctx context.Context, item store.WorkItem) (queue.Next, error) {
	f := focus{family: item.Family, resource: item.Resource, cause: item.Cause}
	if item.Repo != 0 {
		if !v.Org().Listing {
			return queue.Next{}, nil
		}
		repo, err := v.Store.Repo(ctx, v.id, item.Repo)
		if err != nil {
			return queue.Next{}, err
		}
		if repo.ID == 0 || !v.Org().Listed || item.Cause.RepoName != "" && item.Cause.RepoName != repo.Name {
			return v.refreshRepo(ctx, item)
		}
		f.repo = &repo
	}
	s := v.lookAtAll(ctx, f)
	next := queue.Next{At: s.again}
	if s.refresh {
		next.Then = append(next.Then, routine(Repo(v.id, item.Repo)))
	}
	return next, s.err
}

// lookAtAll looks at the family in focus, or else at each: in a repository all at once, and in the org in order.
func (v *Visit) lookAtAll(ctx context.Context, f focus) (all sequel) {
	if f.family != "" {
		return v.look(ctx, f)
	}
	if f.freshSince.IsZero() {
		f.freshSince = time.Now()
	}
	sequels := make([]sequel, len(v.families))
	var looks sync.WaitGroup
	for i, family := range v.families {
		f := f
		f.family = family
		looks.Go(func() { sequels[i] = v.look(ctx, f) })
		if f.repo == nil {
			looks.Wait()
		}
		if f.repo == nil && sequels[i].yielded {
			// The later families may need what this one has yet to make.
			break
		}
	}
	looks.Wait()
	for _, s := range sequels {
		all.add(s)
	}
	return all
}
