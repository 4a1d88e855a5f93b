// Package command runs slash commands, and answers each comment exactly once.
//
// The webhook stores a comment's command lines. One task per org then takes each comment through its stages:
// admit the author, run the lines, post the answer. Each stage stores its progress, and a line's effect is
// committed together with its answer, so a crash anywhere repeats nothing.
package command

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/internal/base/backoff"
	"github.com/plumbline-app/plumbline/internal/edge/authority"
	"github.com/plumbline-app/plumbline/internal/edge/source"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/github/attest"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/reconcile/inventory"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/reconcile/waiver"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	// turn is how long the task works before it lets the worker decide what comes next.
	turn = time.Second
	// mostAttempts spans about an hour and a half. After that a comment is given up.
	mostAttempts = 20
	// An author with more than fewComments pending waits behind the others.
	fewComments = 3
)

// Config is what commands work with.
type Config struct {
	Source        *source.Source
	Revisions     revision.Reader
	Installations *inventory.Installations
	Planner       *planner.Planner
	Waivers       *waiver.Service
	Authority     *authority.Authority
	Verifier      *attest.Verifier
}

type service struct {
	Config
	outsiderLimiter outsiderLimiter
	slowReads       *slowReads
}

// Extension returns the task that answers an org's commands.
func Extension(config Config) reconcile.Extension {
	s := &service{Config: config, slowReads: newSlowReads()}
	item := work.Commands(0)
	// Polls find the commands that were stored before their org was, or during its suspension.
	return reconcile.Extension{Task: item.Task, Priority: item.Priority, OnPoll: true, Run: s.work}
}

// later puts a comment aside until a time. It is no failure.
type later time.Time

func (l later) Error() string { return "put aside until " + time.Time(l).String() }

// errIgnored finishes a comment without an answer.
var errIgnored = errors.New("the comment gets no answer")

func (s *service) work(ctx context.Context, env reconcile.Env, _ store.WorkItem) (next queue.Next, err error) {
	pending, err := env.Store.PendingCommands(ctx, env.Org().ID)
	end := time.Now().Add(turn)
	// stuck are the authors whose earlier comment waits for a retry. A `resume` must not overtake its `pause`.
	stuck := map[int64]bool{}
	var finished []string
	for _, stored := range fairly(pending) {
		if err != nil || stuck[stored.Author.ID] {
			continue
		}
		c := &call{service: s, env: env, Command: stored}
		var again time.Time
		again, err = c.attempt(ctx, end)
		if again.IsZero() && err == nil {
			finished = append(finished, c.ID)
		} else if next.At.IsZero() || again.Before(next.At) {
			next.At = again
		}
		stuck[c.Author.ID] = !again.IsZero() && c.Attempts > 0 && len(c.Steps) < len(c.Lines)
	}
	if len(finished) == 0 {
		return next, err
	}
	return next, errors.Join(err, env.Store.Update(context.WithoutCancel(ctx), func(tx *store.Tx) (err error) {
		for _, id := range finished {
			err = errors.Join(err, tx.FinishCommand(ctx, env.Org().ID, id))
		}
		return err
	}))
}

// fairly keeps the order in which comments were written, except that nobody's flood holds up another's `pause`.
func fairly(pending []store.Command) []store.Command {
	counts := map[int64]int{}
	for _, c := range pending {
		counts[c.Author.ID]++
	}
	slices.SortStableFunc(pending, func(a, b store.Command) int {
		return cmp.Compare(max(counts[a.Author.ID], fewComments), max(counts[b.Author.ID], fewComments))
	})
	return pending
}

// attempt takes a comment as far as it goes, and returns when to go on if it is not finished.
// An error concerns the whole org.
func (c *call) attempt(ctx context.Context, end time.Time) (again time.Time, err error) {
	if now := time.Now(); now.Before(c.NotBefore) {
		return c.NotBefore, nil
	} else if now.After(end) {
		return now, nil
	}
	log := zerolog.Ctx(ctx).With().Str("command", c.ID).Str("author", c.Author.Login).Logger()
	err = c.advance(log.WithContext(ctx))
	if until, isLater := errors.AsType[later](err); isLater {
		return time.Time(until), nil
	}
	switch {
	case err == nil || errors.Is(err, errIgnored):
		return time.Time{}, nil
	case concernsOrg(err):
		return time.Time{}, err
	case c.Attempts >= mostAttempts:
		log.Error().Err(err).Msg("gave up on a command")
		return time.Time{}, nil
	}
	c.Attempts++
	c.NotBefore = time.Now().Add(backoff.Delay(100*time.Millisecond, 14*time.Minute, c.Attempts))
	log.Warn().Err(err).Time("retry", c.NotBefore).Msg("a command failed, and will be tried again")
	return c.NotBefore, c.save(ctx)
}

func concernsOrg(err error) bool {
	_, limited := errors.AsType[*github.RateLimitError](err)
	return limited || errors.Is(err, context.Canceled) || github.IsSuspended(err) || github.IsUninstalled(err)
}
