package reconcile

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	// factLife is how long a pass trusts what GitHub has said of a repository, such as its name.
	factLife = 5 * time.Minute
	// mostReadsByID is how many repositories are read one by one before a write. For more, a listing is cheaper.
	mostReadsByID = 100
)

var (
	// errStaleFacts stops a write that was planned from what is no longer true of a repository.
	errStaleFacts = errors.New("a repository has changed since it was last read")
	// errListFirst stops a write until the repositories have been listed again.
	errListFirst = errors.New("the repositories must be listed again first")

	errUnreadRepo = &control.Problem{Status: plan.Unknown, Message: "A change waits, because GitHub does not show a repository " +
		"that it could leave uncovered. It is made once that repository can be read, or has been missing for a poll."}
)

// confirmFacts checks the stored facts that the next writes rest on, since a lost webhook leaves them out of date.
func (r *record) confirmFacts(ctx context.Context, q *inquiry, gate gate, verdict control.RawResult) error {
	due := slices.DeleteFunc(slices.Clone(verdict.Changes), func(c plan.Change) bool { return !gate.rule(c).allowed })
	switch {
	case len(due) == 0:
		return nil
	case q.repo == nil:
		return r.confirmList(ctx, q, due)
	}
	f := r.look.focus
	removes := slices.ContainsFunc(due, func(c plan.Change) bool { return c.Risk == plan.Removes })
	// The id of what Plumbline owns was found under this name, so the name still leads to the same repository.
	foundOwn := verdict.Resource != "" && verdict.Resource == r.saved.Resource
	if f.readByID || !removes && (foundOwn || f.isNameCurrent()) {
		return nil
	}
	_, err := r.look.confirmRepo(ctx)
	return err
}

// isNameCurrent reports whether GitHub has given the repository's name in this pass, or in the event that began it.
func (f focus) isNameCurrent() bool {
	if f.cause.RepoName == f.repo.Name && !f.cause.Late && time.Since(f.cause.At) < factLife {
		return true
	}
	inPass := !f.passStart.IsZero() && !f.repo.SeenAt.Before(f.passStart.Truncate(time.Millisecond))
	return inPass && time.Since(f.repo.SeenAt) < factLife
}

// confirmRepo reads the look's repository by id. It returns errStaleFacts unless that is as it was stored.
func (l *look) confirmRepo(ctx context.Context) (*control.Repo, error) {
	repo, err := l.readRepo(ctx, l.repo.ID, l.repo.Name)
	if err != nil {
		return nil, err
	}
	if repo == nil || !sameFacts(*l.repo, *repo) {
		return nil, errStaleFacts
	}
	l.focus.readByID = true
	return repo, nil
}

// confirmList checks what a change to the org takes away from repositories.
func (r *record) confirmList(ctx context.Context, q *inquiry, due []plan.Change) error {
	var uncovered []int64
	var needsList, replaced bool
	// A list from before this process started may be a backup's, and is used only if no other can be had.
	listIsOwn := q.org.ListedAt.After(q.engine.started) || q.org.SweptAt.After(q.engine.started) || q.org.ListFailure != ""
	for _, change := range due {
		uncovered = append(uncovered, change.Uncovers...)
		// A repair puts back a list that was in force a moment ago, and must not wait for a listing.
		isRepair := r.isDrift(change) && !change.Lifts && listIsOwn
		needsList = needsList || change.NeedsList && !isRepair
		replaced = replaced || change.Action == plan.Delete && (change.Order == plan.AfterRepos || q.hasSuccessorsInRepos)
	}
	if needsList || replaced || len(uncovered) > mostReadsByID {
		if err := r.awaitListing(); err != nil {
			return err
		}
	}
	if replaced {
		// A repository that is in doubt has been passed over, so it may lack what replaces the org's control.
		if doubted, err := q.engine.Store.DoubtedRepos(ctx, q.org.ID); len(doubted) > 0 || err != nil {
			q.usesRepos = true
			return cmp.Or[error](err, errUnreadRepo)
		}
	}
	if len(uncovered) > mostReadsByID {
		return nil
	}
	err := r.look.visit.confirmRepos(ctx, uncovered)
	// One repository that cannot be read must not keep all the others from being repaired.
	if isLasting(err) && slices.ContainsFunc(due, func(c plan.Change) bool { return c.Tightens }) {
		return nil
	}
	return err
}

// awaitListing returns errListFirst until a listing has ended that began after the first call.
func (r *record) awaitListing() error {
	if r.ListAskedAt.IsZero() {
		r.ListAskedAt = time.Now().UTC()
	}
	org := r.look.org
	if org.ListedAt.After(r.ListAskedAt) {
		return nil
	}
	// A rollout begins with the listing, and then gives what it finds the control too.
	r.look.needsRollout = true
	if org.ListFailure != "" {
		return listProblem(org)
	}
	return errListFirst
}

// forgetListing makes a later change ask for a listing of its own, unless the rollout that began with this one goes on.
func (r *record) forgetListing(ctx context.Context) error {
	if r.ListAskedAt.IsZero() || r.look.org.ListedAt.Before(r.ListAskedAt) {
		return nil
	}
	underWay, err := r.look.engine.Store.IsQueued(ctx, Rollout(r.look.org.ID, r.look.focus.family).WorkKey)
	if err == nil && !underWay {
		r.ListAskedAt = time.Time{}
	}
	return err
}

// confirmRepos reads repositories by id, and stores them. It returns errStaleFacts if any is not as it was stored.
func (v *Visit) confirmRepos(ctx context.Context, ids []int64) error {
	if len(ids) == 0 {
		return nil
	}
	doubted, err := v.Store.DoubtedRepos(ctx, v.id)
	if err != nil {
		return err
	}
	var stale atomic.Bool
	var group errgroup.Group
	group.SetLimit(v.Parallel)
	for _, id := range ids {
		group.Go(func() error {
			known, err := v.Store.Repo(ctx, v.id, id)
			if err != nil {
				return err
			}
			repo, err := v.view.Load().readRepo(ctx, id, known.Name)
			switch {
			case err != nil:
				return fmt.Errorf("read a repository that would lose the control: %w", err)
			case repo == nil && known.ID == 0 && !slices.Contains(doubted, id):
				// Neither the listing nor this read has found it.
				return nil
			case repo != nil && sameFacts(known, *repo):
				return nil
			}
			if err := v.Store.Update(ctx, func(tx *store.Tx) error { return tx.Schedule(ctx, routine(Repo(v.id, id))) }); err != nil {
				return err
			}
			if repo == nil {
				return errUnreadRepo
			}
			stale.Store(true)
			_, err = v.putRepos(ctx, *repo)
			return err
		})
	}
	err = group.Wait()
	if stale.Load() {
		return errStaleFacts
	}
	return err
}

// recheckRefusedList follows a refusal of a change that names repositories by id. GitHub refuses the id of a deleted
// one, so a repository that is in doubt and still cannot be read is gone. If none is in doubt, a listing may find one.
func (r *record) recheckRefusedList(ctx context.Context) error {
	v := r.look.visit
	doubted, err := v.Store.DoubtedRepos(ctx, v.id)
	if err != nil {
		return err
	}
	if len(doubted) == 0 && len(r.saved.Retries) == 0 {
		r.ListAskedAt = time.Now().UTC()
		r.look.needsRollout = true
	}
	for _, id := range doubted {
		repo, err := r.look.readRepo(ctx, id, "")
		if err == nil && repo == nil {
			err = v.forgetRepo(ctx, id)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
