package reconcile

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/gate"
	"github.com/plumbline-app/plumbline/internal/reconcile/inventory"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	// factLife is how long a scan trusts what GitHub has said about a repository, such as its name.
	factLife = 5 * time.Minute
	// mostReadsByID is how many repositories are read one by one before a write. For more, a listing is cheaper.
	mostReadsByID = 100
)

var (
	// errStaleFacts stops a write that was planned from what is no longer true of a repository.
	errStaleFacts = fmt.Errorf("%w: a repository has changed since it was last read", planner.ErrWait)
	// errListFirst stops a write until the repositories have been listed again.
	errListFirst = fmt.Errorf("%w: the repositories must be listed again first", planner.ErrWait)

	errUnreadRepo = &control.Problem{Status: plan.Unknown, Message: "A change waits, because GitHub does not show a repository " +
		"that it could leave uncovered. It is made once that repository can be read, or has been missing for a poll."}
)

// confirmFacts checks the stored facts that the next writes depend on, since a lost webhook leaves them out of date.
func (r *controlPass) confirmFacts(ctx context.Context, ev *planner.Evaluation, g gate.Gate, result control.RawResult) error {
	due := slices.DeleteFunc(slices.Clone(result.Changes), func(c plan.Change) bool { return !g.Decide(c).Allowed })
	switch err := r.pass.confirmTeams(ctx, ev, due); {
	case len(due) == 0 || err != nil:
		return err
	case ev.Repo == nil:
		return r.confirmList(ctx, ev, due)
	}
	f := r.pass.target
	removes := slices.ContainsFunc(due, func(c plan.Change) bool { return c.Risk == plan.Removes })
	// The id of what Plumbline owns was found under this name, so the name still leads to the same repository.
	// A grant has no id of its own.
	foundOwn := result.Resource != "" && result.Resource == r.Saved.Resource && !ev.Kind.Describe().ChangesAccess
	if f.readByID || !removes && (foundOwn || f.isNameCurrent()) {
		return nil
	}
	_, err := r.pass.confirmRepo(ctx)
	return err
}

// isNameCurrent reports whether GitHub has recently confirmed the repository's name, in the scan or the event that led here.
func (f target) isNameCurrent() bool {
	if f.cause.RepoName == f.repo.Name && !f.cause.Late && time.Since(f.cause.At) < factLife {
		return true
	}
	inScan := !f.scanStart.IsZero() && !f.repo.SeenAt.Before(f.scanStart.Truncate(time.Millisecond))
	return inScan && time.Since(f.repo.SeenAt) < factLife
}

// confirmRepo reads the pass's repository by id. It returns errStaleFacts if that is gone or differs from the stored copy.
func (ps *pass) confirmRepo(ctx context.Context) (*control.Repo, error) {
	repo, err := ps.Reader.ReadRepo(ctx, ps.Repo.ID, ps.Repo.Name)
	if err != nil {
		return nil, err
	}
	if repo == nil || !inventory.SameFacts(*ps.Repo, *repo) {
		return nil, errStaleFacts
	}
	ps.target.readByID = true
	return repo, nil
}

// dependsOnFields reports whether a control's change to the repository's own fields outdates the stored copy of them, or
// another control's result. A listing leaves out some fields, such as the merge settings, so they are seldom stored.
func (ps *pass) dependsOnFields(changed store.Control, change plan.Change) bool {
	var stored map[string]json.RawMessage
	if json.Unmarshal(ps.Repo.Fields, &stored) != nil || change.Part != "" {
		return true
	}
	isStored := func(d plan.Difference) bool {
		field, _, _ := strings.Cut(d.Path, ".")
		return stored[field] != nil
	}
	readsFields := func(c store.Control) bool {
		kind := ps.run.kinds.Of(c.ID)
		return c.ID != changed.ID && (kind.EditsRepo || kind.ReadsRepo) && ps.OrgStates[c.ID].AsksForRepos()
	}
	return slices.ContainsFunc(change.Diff, isStored) || slices.ContainsFunc(ps.Controls, readsFields)
}

// confirmList checks the stored repositories before a change to the org that could leave some of them unprotected.
func (r *controlPass) confirmList(ctx context.Context, ev *planner.Evaluation, due []plan.Change) error {
	var uncovered []int64
	var needsList, replaced bool
	// A list from before this process started may come from a backup, so it is used only if GitHub refuses a new one.
	_, unlistable := r.pass.run.unlistable.Load(ev.Org.ID)
	listIsUsable := unlistable || ev.Org.ListedAt.After(ev.Planner.Started)
	for _, change := range due {
		uncovered = append(uncovered, change.Uncovers...)
		// A repair puts back a list that was in force a moment ago, and must not wait for a listing.
		isRepair := r.IsDrift(change) && !change.Lifts && listIsUsable
		needsList = needsList || change.NeedsList && !isRepair
		replaced = replaced || change.Action == plan.Delete && (change.Order == plan.AfterRepos || ev.HasSuccessorsInRepos)
	}
	if needsList || replaced || len(uncovered) > mostReadsByID {
		if err := r.awaitListing(); err != nil {
			return err
		}
	}
	if replaced {
		// A repository that may be gone has been skipped, so it may lack the control that replaces the org's.
		doubted, err := ev.Planner.Store.DoubtedRepos(ctx, ev.Org.ID)
		if len(doubted) > 0 || err != nil {
			ev.UsesRepos = true
			return cmp.Or[error](err, errUnreadRepo)
		}
	}
	if len(uncovered) > mostReadsByID {
		return nil
	}
	// Unlike for listIsUsable, a sweep's listing counts here, or a server that has long been running would delay a repair.
	mayBeFromBackup := ev.UsesRepos && !unlistable && !ev.Org.LastListing.After(ev.Planner.Started)
	err := r.pass.run.confirmRepos(ctx, uncovered, ev.PlannedRepos, mayBeFromBackup)
	if mayBeFromBackup && control.IsLasting(err) {
		// The repository cannot be read, and what is stored about it may be old. Only a new listing can justify dropping it.
		r.askForListing()
		return err
	}
	// One repository that cannot be read must not keep all the others from being repaired.
	if control.IsLasting(err) && slices.ContainsFunc(due, func(c plan.Change) bool { return c.Tightens }) {
		return nil
	}
	return err
}

// askForListing reports whether a listing has ended that began after the first call. If none has, it asks for one.
func (r *controlPass) askForListing() (isDone bool) {
	// A request from before this process started may come from a backup, along with the listing that answered it.
	if r.ListAskedAt.Before(r.pass.Planner.Started) {
		r.ListAskedAt = time.Now().UTC()
	}
	isDone = r.pass.Org.ListedAt.After(r.ListAskedAt)
	// A rollout begins with a listing, and then also applies the control to any repositories that are new.
	r.pass.needsRollout = r.pass.needsRollout || !isDone
	return isDone
}

// awaitListing returns errListFirst until a listing has ended that began after the first call.
func (r *controlPass) awaitListing() error {
	if r.askForListing() {
		return nil
	}
	org := r.pass.Org
	if org.ListFailure != "" {
		return planner.ListProblem(org)
	}
	return errListFirst
}

// forgetListing makes the next change ask for a new listing, unless the rollout that began with the last one is under way.
func (r *controlPass) forgetListing(ctx context.Context) error {
	if r.pass.Org.ListFailure != "" {
		// The pass has done without the listing, so the family's rollout must not go on waiting for it.
		r.ListAskedAt = time.Time{}
	}
	if r.ListAskedAt.IsZero() || r.pass.Org.ListedAt.Before(r.ListAskedAt) {
		return nil
	}
	underWay, err := r.pass.run.Store.IsQueued(ctx, work.Rollout(r.pass.Org.ID, r.pass.target.family).WorkKey)
	if err == nil && !underWay {
		r.ListAskedAt = time.Time{}
	}
	return err
}

// confirmRepos reads repositories by id, and stores those that have changed. It returns errStaleFacts if any has.
// They are compared with the list that the change was planned from, since a listing may have updated the store meanwhile.
// A repository that answers 404 and is not on that list counts as gone, unless the list may be from a backup.
func (run *orgRun) confirmRepos(ctx context.Context, ids []int64, planned []control.Repo, mayBeFromBackup bool) error {
	if len(ids) == 0 {
		return nil
	}
	doubted, err := run.Store.DoubtedRepos(ctx, run.id)
	if err != nil {
		return err
	}
	if planned == nil {
		// The policy names the ids itself, so the kind did not ask for the list.
		if planned, err = run.Store.Repos(ctx, run.id); err != nil {
			return err
		}
	}
	var stale atomic.Bool
	var group errgroup.Group
	group.SetLimit(run.Parallel)
	for _, id := range ids {
		group.Go(func() error {
			var known control.Repo
			if i := slices.IndexFunc(planned, func(repo control.Repo) bool { return repo.ID == id }); i >= 0 {
				known = planned[i]
			}
			repo, err := run.current.Load().Reader.ReadRepo(ctx, id, known.Name)
			switch {
			case err != nil:
				return fmt.Errorf("read a repository that would lose the control: %w", err)
			case repo == nil && mayBeFromBackup:
				return errUnreadRepo
			case repo == nil && known.ID == 0 && !slices.Contains(doubted, id):
				// Neither the listing nor this read has found it.
				return nil
			case repo != nil && inventory.SameFacts(known, *repo):
				return nil
			}
			refresh := work.Routine(work.Repo(run.id, id))
			if err := run.Store.Update(ctx, func(tx *store.Tx) error { return tx.Schedule(ctx, refresh) }); err != nil {
				return err
			}
			if repo == nil {
				return errUnreadRepo
			}
			stale.Store(true)
			_, err = run.putRepos(ctx, *repo)
			return err
		})
	}
	err = group.Wait()
	if stale.Load() {
		return errStaleFacts
	}
	return err
}

// recheckRefusedList handles the refusal of a change that names repositories by id. GitHub refuses the id of a deleted
// repository, so one that was already missing and still cannot be read is forgotten. If none was missing, it asks for a
// listing, which may show that one is.
func (r *controlPass) recheckRefusedList(ctx context.Context) error {
	run := r.pass.run
	doubted, err := run.Store.DoubtedRepos(ctx, run.id)
	if err != nil {
		return err
	}
	if len(doubted) == 0 && len(r.Saved.Retries) == 0 {
		r.ListAskedAt = time.Now().UTC()
		r.pass.needsRollout = true
	}
	for _, id := range doubted {
		repo, err := r.pass.Reader.ReadRepo(ctx, id, "")
		if err == nil && repo == nil {
			err = run.forgetRepo(ctx, id)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
