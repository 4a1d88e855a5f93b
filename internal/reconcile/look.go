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
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/store"
)

// focus says what to look at.
type focus struct {
	repo     *control.Repo
	family   string
	resource string
	cause    store.Cause
	// batch, if set, collects the allowed changes that are sent together.
	batch *batch
	// surveying plans candidates, and repairs nothing.
	surveying bool
	// freshSince lets reads reuse the answers that are younger than it. It defaults to now.
	freshSince time.Time
	// passStart is when the walk began that has led here, if one has. readByID is set once repo has been read for this look.
	passStart time.Time
	readByID  bool
}

// sequel is what a look leaves to do.
type sequel struct {
	// err may pass, so the look should be repeated with back-off.
	err   error
	again time.Time
	// refresh is set if the repository's facts may be out of date.
	refresh bool
	// yielded is set if changes were left for the next look, to make way for other work.
	yielded bool
}

func (s *sequel) add(other sequel) {
	s.err, s.refresh = errors.Join(s.err, other.err), s.refresh || other.refresh
	s.yielded = s.yielded || other.yielded
	if s.again.IsZero() || !other.again.IsZero() && other.again.Before(s.again) {
		s.again = other.again
	}
}

// look is one pass over one family of controls in one place.
type look struct {
	*scene
	visit *Visit
	focus focus
	sequel

	ticket *ticket
	// These are when the look began the first repair, and the first other write, that GitHub has made or refused.
	repairingSince, writingSince time.Time

	needsSurvey, needsRollout bool
	// foundAhead is set when the place is first seen to be as a held version wants it.
	foundAhead bool
	// surveyedAt is set when a candidate has just been accepted, whose survey the rollout can reuse.
	surveyedAt time.Time
	// needsBatch is set when a change has been left to the batch task.
	needsBatch bool
}

func (v *Visit) look(ctx context.Context, f focus) (s sequel) {
	defer queue.Recover(&s.err)
	key := turn{family: f.family}
	if f.repo != nil {
		key.repo = f.repo.ID
	}
	if !slices.ContainsFunc(v.Controls(), func(c store.Control) bool { return v.Family(c.Kind) == f.family }) {
		return s
	}
	ticket := v.turns.take(key)
	defer ticket.release()

	scene, err := v.newScene(ctx, v.view.Load(), f.repo, v.storedRepos)
	if err != nil {
		return sequel{err: err}
	}
	l := &look{scene: scene, visit: v, focus: f, ticket: ticket}
	// What an event has just told of did not happen while nobody was looking.
	l.unwatched = l.unwatched && (f.cause.Event == "" || f.cause.Late)
	ctx = github.WithFreshSince(ctx, cmp.Or(f.freshSince, time.Now()))
	controls := slices.DeleteFunc(slices.Clone(l.controls), func(c store.Control) bool { return v.Family(c.Kind) != f.family })
	if i := slices.IndexFunc(controls, l.owns); i >= 0 {
		controls = controls[i : i+1]
	}
	for _, c := range controls {
		l.fail(ctx, l.at(ctx, c))
		if mustWait(l.err) {
			break
		}
	}
	l.fail(ctx, l.fanOut(ctx))
	l.fail(ctx, l.queueBatch(ctx))
	return l.sequel
}

// owns reports whether a control has the resource in focus.
func (l *look) owns(c store.Control) bool {
	return l.focus.resource != "" && l.states[c.ID].Resource == l.focus.resource
}

// at plans a control's candidate, and then brings its accepted version in line.
func (l *look) at(ctx context.Context, c store.Control) error {
	r := &record{look: l, control: c, saved: l.state(c), State: l.state(c)}
	if c.Candidate != nil && !l.owns(c) {
		if err := r.propose(ctx); err != nil {
			return err
		}
	}
	// The candidate may have been accepted just now, or replaced.
	c, kept := l.visit.view.Load().control(c.ID)
	r.control = c
	if !kept {
		return nil
	}
	if c.Candidate == nil {
		r.Candidate = nil
	}
	if c.Accepted != nil && !l.focus.surveying && r.isReached() {
		l.fail(ctx, r.mend(ctx))
	}
	if r.wrote && l.repo == nil && r.Candidate != nil && !l.owns(c) {
		// People and repositories go by the org's proposal, which must not describe what has just been repaired.
		l.fail(ctx, r.checkpoint(ctx, nil))
		_, err := r.foresee(github.WithFreshSince(ctx, time.Now()))
		l.fail(ctx, err)
	}
	if err := r.save(ctx); err != nil {
		return err
	}
	return r.releaseIfGone(ctx)
}

// fail notes what an error means for the look.
func (l *look) fail(ctx context.Context, err error) {
	switch {
	case err == nil:
	case errors.Is(err, errOvertaken):
		if err := l.visit.load(ctx); !errors.Is(err, errLeft) {
			l.add(sequel{err: err, again: time.Now()})
		}
	case errors.Is(err, errListFirst):
	case errors.Is(err, errStaleFacts) && l.repo != nil:
		l.refresh = true
	case errors.Is(err, errStaleFacts):
		l.add(sequel{again: time.Now().Add(time.Second)})
	case errors.Is(err, errNotListed):
		l.add(sequel{err: l.visit.startListing(ctx)})
	case github.IsSuspended(err) || github.IsUninstalled(err):
		l.add(sequel{err: errors.Join(err, l.visit.Store.Enqueue(ctx, Installation(strconv.FormatInt(l.org.Installation, 10))))})
	case isLasting(err):
		// The repository may have been deleted, moved or archived.
		l.refresh = l.refresh || l.repo != nil && (github.IsNotFound(err) || isArchivedRefusal(err))
	default:
		l.add(sequel{err: err})
	}
}

func isArchivedRefusal(err error) bool {
	refusal, is := errors.AsType[*github.Error](err)
	return is && strings.Contains(refusal.Message, "archived")
}

// fanOut starts the walks that the org's look has called for, once for the whole family.
func (l *look) fanOut(ctx context.Context) error {
	if !l.needsRollout && !l.needsSurvey && !l.foundAhead {
		return nil
	}
	return l.visit.Store.Update(ctx, func(tx *store.Tx) (err error) {
		if l.needsRollout {
			rollout := Rollout(l.org.ID, l.focus.family)
			rollout.Cause.At = l.surveyedAt
			err = tx.Enqueue(ctx, rollout)
		}
		if l.foundAhead {
			// The other repositories may be ahead too, and then the hold has nothing left to hold.
			err = errors.Join(err, tx.Schedule(ctx, Rollout(l.org.ID, l.focus.family)))
		}
		if l.needsSurvey {
			err = errors.Join(err, tx.Schedule(ctx, walkScope(l.org.ID, taskSurvey, l.focus.family)))
		}
		return err
	})
}

func (l *look) log(ctx context.Context, c store.Control) *zerolog.Logger {
	fields := zerolog.Ctx(ctx).With().Str("control", c.ID)
	if l.repo != nil {
		fields = fields.Str("repo", l.repo.Name)
	}
	return new(fields.Logger())
}
