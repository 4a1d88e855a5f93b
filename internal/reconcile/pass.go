package reconcile

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/drift"
	"github.com/plumbline-app/plumbline/internal/reconcile/locks"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

// target says what to reconcile, and why. A nil repo means the org itself.
type target struct {
	repo     *control.Repo
	family   string
	resource string
	cause    store.Cause
	// batch, if set, collects the allowed changes that are sent together.
	batch *batch
	// dryRun plans candidates, and repairs nothing.
	dryRun bool
	// isSlowSweep is set for the passes of the sweep that takes a request for each repository.
	isSlowSweep bool
	// isPoll is set for the passes of the org's timer.
	isPoll bool
	// freshSince lets reads reuse the answers that are younger than it. It defaults to now.
	freshSince time.Time
	// batchedSince, if set, lets a batch that a scan has read since then say that the repository is in line.
	batchedSince time.Time
	// scanStart is when the scan that led to this pass began, if there is one.
	scanStart time.Time
	// readByID is set once repo has been read from GitHub by id for this pass.
	readByID bool
}

// followUp is the work that remains after a pass.
type followUp struct {
	// err is a failure that may be temporary, so the pass should be repeated with back-off.
	err     error
	againAt time.Time
	// refresh is set if the repository's facts may be out of date.
	refresh bool
	// yielded is set if changes were left for the next pass, to make way for other work.
	yielded bool
	// reread is the repository as a write to its topics or properties has left it, if there was one.
	reread *control.Repo
}

func (s *followUp) add(other followUp) {
	s.err, s.refresh = errors.Join(s.err, other.err), s.refresh || other.refresh
	s.yielded = s.yielded || other.yielded
	if s.againAt.IsZero() || !other.againAt.IsZero() && other.againAt.Before(s.againAt) {
		s.againAt = other.againAt
	}
}

// retry returns the item again if the pass has to be repeated: at once after a failure, and otherwise when it is due.
func (s followUp) retry(item store.WorkItem) []store.WorkItem {
	if s.err == nil && s.againAt.IsZero() {
		return nil
	}
	if s.err == nil {
		item.NotBefore = s.againAt
	}
	return []store.WorkItem{work.Routine(item)}
}

// pass reconciles one family of controls in one place: the org itself, or one repository.
type pass struct {
	*planner.PlaceState
	run    *orgRun
	target target
	followUp

	held *locks.Held
	// repairingSince is when the pass began its first repair, and writingSince its first other write. Only writes that
	// GitHub has made or refused count.
	repairingSince, writingSince time.Time

	needsImpactScan, needsRollout bool
	// foundAhead is set when the place is first seen to match a held version already.
	foundAhead bool
	// scannedAt is set when a candidate has just been accepted. The rollout can reuse what the impact scan has read since then.
	scannedAt time.Time
	// needsBatch is set when a change has been left to the batch task.
	needsBatch bool
	// awaitsRestoring is set once a control has waited for what a later one restores.
	awaitsRestoring bool
}

// reconcileFamily makes one pass, under the lock of its family and place.
func (run *orgRun) reconcileFamily(ctx context.Context, f target) (s followUp) {
	defer queue.Recover(&s.err)
	key := locks.Key{Family: f.family}
	if f.repo != nil {
		key.Repo = f.repo.ID
	}
	if !run.current.Load().Families[f.family] {
		return s
	}
	held := run.locks.Lock(key)
	defer held.Unlock()

	if err := run.prepareTeams(ctx, f); err != nil {
		return followUp{err: err}
	}
	place, err := run.loadPlace(ctx, f.repo)
	if err != nil {
		return followUp{err: err}
	}
	ps := &pass{PlaceState: place, run: run, target: f, held: held}
	ps.BatchedSince = f.batchedSince
	// A change that a timely event has just reported did not happen while the org was unwatched.
	ps.Unwatched = ps.Unwatched && (f.cause.Event == "" || f.cause.Late)
	ctx = github.WithFreshSince(ctx, cmp.Or(f.freshSince, time.Now()))
	controls := ps.ControlsHere(f.family)
	if i := slices.IndexFunc(controls, ps.owns); i >= 0 {
		controls = controls[i : i+1]
	}
	for _, c := range controls {
		if run.passesOver(ps.target, c.ID) {
			continue
		}
		ps.handle(ctx, ps.reconcile(ctx, c))
		if planner.MustWait(ps.err) {
			break
		}
	}
	ps.handle(ctx, ps.recordOrgGrants(ctx))
	ps.handle(ctx, ps.enqueueScans(ctx))
	ps.handle(ctx, ps.queueBatch(ctx))
	return ps.followUp
}

// loadPlace reads what is stored about the org, or about one of its repositories.
func (run *orgRun) loadPlace(ctx context.Context, repo *control.Repo) (_ *planner.PlaceState, err error) {
	var orgStates map[string]store.State
	if repo != nil {
		orgStates, err = run.statesInOrg(ctx)
	}
	if err != nil {
		return nil, err
	}
	return run.Planner.LoadPlace(ctx, run.current.Load(), repo, orgStates, run.storedRepos)
}

// statesInOrg returns the states of the controls in the org itself, which the caller must not change.
func (run *orgRun) statesInOrg(ctx context.Context) (map[string]store.State, error) {
	return run.orgStates.Get(func() (map[string]store.State, error) { return run.Planner.StatesAt(ctx, run.id, 0) })
}

// owns reports whether the pass targets a single resource, and that resource belongs to the control.
func (ps *pass) owns(c store.Control) bool {
	return ps.target.resource != "" && ps.States[c.ID].Resource == ps.target.resource
}

// reconcile plans a control's candidate version, and then enforces its accepted version.
func (ps *pass) reconcile(ctx context.Context, c store.Control) error {
	c = ps.Here(c)
	r := &controlPass{pass: ps, stored: c, Tracker: drift.Track(ps.State(c))}
	if c.Candidate != nil && !ps.owns(c) {
		if err := r.planCandidate(ctx); err != nil {
			return err
		}
	}
	// The candidate may have been accepted just now, or replaced.
	c, kept := ps.run.current.Load().Control(c.ID)
	c = ps.Here(c)
	r.stored = c
	if !kept {
		return nil
	}
	if c.Candidate == nil {
		r.Candidate = nil
	}
	if c.Accepted != nil && !ps.target.dryRun && r.isInRollout() {
		ps.handle(ctx, r.enforce(ctx))
	}
	if r.wrote && ps.Repo == nil && r.Candidate != nil && !ps.owns(c) {
		// People and repositories rely on the org's candidate plan, so it must not list what has just been repaired.
		ps.handle(ctx, r.checkpoint(ctx, nil))
		_, err := r.dryRunCandidate(github.WithFreshSince(ctx, time.Now()))
		ps.handle(ctx, err)
	}
	if err := r.save(ctx); err != nil {
		return err
	}
	return r.releaseIfGone(ctx)
}

// handle turns an error into the follow-up work that it calls for.
func (ps *pass) handle(ctx context.Context, err error) {
	switch {
	case err == nil:
	case errors.Is(err, errOvertaken):
		if err := ps.run.load(ctx); !errors.Is(err, errLeft) {
			ps.add(followUp{err: err, againAt: time.Now()})
		}
	case errors.Is(err, errListFirst):
	case errors.Is(err, errStaleFacts) && ps.Repo != nil:
		ps.refresh = true
	case errors.Is(err, errStaleFacts):
		ps.add(followUp{againAt: time.Now().Add(time.Second)})
	case errors.Is(err, planner.ErrNotListed):
		ps.add(followUp{err: ps.run.startListing(ctx)})
	case github.IsSuspended(err) || github.IsUninstalled(err):
		recheck := work.Installation(strconv.FormatInt(ps.Org.Installation, 10))
		ps.add(followUp{err: errors.Join(err, ps.run.Store.Enqueue(ctx, recheck))})
	case control.IsLasting(err):
		// The repository may have been deleted, moved or archived.
		ps.refresh = ps.refresh || ps.Repo != nil && (github.IsNotFound(err) || isArchivedRefusal(err))
	default:
		ps.add(followUp{err: err})
	}
}

func isArchivedRefusal(err error) bool {
	refusal, is := errors.AsType[*github.Error](err)
	return is && strings.Contains(refusal.Message, "archived")
}

// enqueueScans enqueues the rollout and the impact scan that the pass has asked for, once for the whole family.
func (ps *pass) enqueueScans(ctx context.Context) error {
	if !ps.needsRollout && !ps.needsImpactScan && !ps.foundAhead {
		return nil
	}
	return ps.run.Store.Update(ctx, func(tx *store.Tx) (err error) {
		if ps.needsRollout {
			item := work.Rollout(ps.Org.ID, ps.target.family)
			item.Cause.At = ps.scannedAt
			err = tx.Enqueue(ctx, item)
		}
		if ps.foundAhead {
			// The other repositories may match the held version too, and then there is nothing left to hold.
			err = errors.Join(err, tx.Schedule(ctx, work.Rollout(ps.Org.ID, ps.target.family)))
		}
		if ps.needsImpactScan {
			err = errors.Join(err, tx.Schedule(ctx, work.ScanItem(ps.Org.ID, work.TaskImpactScan, ps.target.family)))
		}
		return err
	})
}

func (ps *pass) log(ctx context.Context, c store.Control) *zerolog.Logger {
	fields := zerolog.Ctx(ctx).With().Str("control", c.ID)
	if ps.Repo != nil {
		fields = fields.Str("repo", ps.Repo.Name)
	}
	return new(fields.Logger())
}
