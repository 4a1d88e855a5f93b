package audit

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// The tasks. Their names are stored.
const (
	taskFollow    = "audit"
	taskReread    = "audit_reread"
	taskBypasses  = "audit_bypasses"
	taskAlerts    = "audit_alerts"
	taskAttribute = "attribute"
)

// subject stands in for a control in what is said of the archive.
const subject = "audit"

const (
	// Entries arrive late, so the recent past is read again: by each poll, by each sweep, and once a day.
	pollOverlap  = 5 * time.Minute
	sweepOverlap = 3 * time.Hour
	dailyOverlap = 3 * day
	day          = 24 * time.Hour

	// GitHub allows 1,750 requests an hour. One every requestGap and a burst make 1,700, of which polls get the last 50.
	requestGap  = 3 * time.Second
	followBurst = 500 * requestGap
	rereadBurst = 450 * requestGap

	failuresToReport = 4
)

// Extensions returns the tasks that archive, alert and attribute. None of them shares a lane with repairs.
func Extensions() []reconcile.Extension {
	return []reconcile.Extension{
		{Task: taskFollow, Priority: store.Routine, Run: reportingFailure("latest", follow), OnPoll: true},
		{Task: taskReread, Priority: store.Sweep, Run: reportingFailure("earlier", reread)},
		{Task: taskBypasses, Priority: store.Sweep, Run: keepBypasses},
		{Task: taskAlerts, Priority: store.Routine, Run: tellAlerts},
		{Task: taskAttribute, Priority: store.Routine, Run: attribute, OnPoll: true},
	}
}

type runner = func(context.Context, reconcile.Env, store.WorkItem) (queue.Next, error)

// reportingFailure has the report say that a task keeps failing: what the archive misses, GitHub deletes in time.
func reportingFailure(which string, run runner) runner {
	return func(ctx context.Context, env reconcile.Env, item store.WorkItem) (queue.Next, error) {
		next, err := run(ctx, env, item)
		var message string
		if err != nil && item.Attempts+1 >= failuresToReport {
			message = "The audit log's " + which + " entries cannot be archived, so searches and alerts miss them. " +
				"Plumbline keeps trying, and the server's log says why."
		}
		return next, errors.Join(err, env.SetNotice(ctx, subject+"/"+which, plan.Unknown, message))
	}
}

// archiveState is how far an org's archive has come.
type archiveState struct {
	// Active is set while the policy asks for an archive and GitHub gives one.
	Active bool `json:"active,omitempty"`
	// Since is when the policy asked, or GitHub last refused a first reading. What happened before is no news.
	Since time.Time `json:"since,omitzero"`
	// From is how far back the archive is whole. The others are when the last whole pass of each kind began.
	From       time.Time `json:"from,omitzero"`
	FollowedAt time.Time `json:"followed_at,omitzero"`
	SweptAt    time.Time `json:"swept_at,omitzero"`
	DailyAt    time.Time `json:"daily_at,omitzero"`
	// ShortenedTo is a shorter retention that the policy has asked for since ShortenedAt.
	ShortenedTo policy.Duration `json:"shortened_to,omitzero"`
	ShortenedAt time.Time       `json:"shortened_at,omitzero"`
	// RestedAt is when the requests so far will have been paid for, at one per requestGap.
	RestedAt time.Time `json:"rested_at,omitzero"`
}

const archiveNote store.Note[archiveState] = "audit"

// refuse notes that GitHub gives no log. Should it give a first one later, all that is in it by then is backfill.
func (s *archiveState) refuse() {
	s.Active = false
	if s.FollowedAt.IsZero() {
		s.Since = time.Now().UTC().Truncate(time.Millisecond)
	}
}

// IsArchived reports whether an org's audit log is being archived.
func IsArchived(ctx context.Context, q store.Queries, org int64) (bool, error) {
	state, err := archiveNote.Get(ctx, q, org)
	return state.Active, err
}

// revise changes a note inside a transaction, since several tasks share it.
func revise[T any](ctx context.Context, tx *store.Tx, note store.Note[T], org int64, change func(*T)) error {
	value, err := note.Get(ctx, tx.Queries, org)
	if err != nil {
		return err
	}
	change(&value)
	return note.Put(ctx, tx, org, value)
}

// archive is one org's archive during one task.
type archive struct {
	reconcile.Env
	org   int64
	state archiveState
	// spec is nil if the policy wants no archive.
	spec *policy.Audit
	// waiting is a shorter retention that is not in force yet. Until it is, spec has the one before.
	waiting policy.Duration
}

func openArchive(ctx context.Context, env reconcile.Env) (a *archive, err error) {
	a = &archive{Env: env, org: env.Org().ID}
	if spec := env.OrgPolicy().Audit; spec != nil && spec.Mode != policy.Off {
		a.spec = spec
	}
	a.state, err = archiveNote.Get(ctx, env.Store.Queries, a.org)
	if a.spec == nil || err != nil {
		return a, err
	}
	return a, a.delayShortening(ctx)
}

func (a *archive) save(ctx context.Context, change func(*archiveState)) error {
	change(&a.state)
	return a.Store.Update(ctx, func(tx *store.Tx) error { return revise(ctx, tx, archiveNote, a.org, change) })
}

// follow copies what is new since the last poll, and wakes the tasks that do the rest.
func follow(ctx context.Context, env reconcile.Env, item store.WorkItem) (next queue.Next, err error) {
	a, err := openArchive(ctx, env)
	if err != nil || a.spec == nil && a.state.Since.IsZero() {
		return next, err
	}
	if err := a.noteRetention(ctx); err != nil {
		return next, err
	}
	if a.spec == nil {
		return next, errors.Join(
			env.SetNotice(ctx, subject, plan.OK, ""),
			a.save(ctx, func(s *archiveState) { s.Active, s.Since = false, time.Time{} }),
		)
	}
	if a.state.Since.IsZero() {
		now := time.Now().UTC().Truncate(time.Millisecond)
		if err := a.save(ctx, func(s *archiveState) { s.Since = now }); err != nil {
			return next, err
		}
	}
	p := resumePass(item, cmp.Or(a.state.FollowedAt, a.state.Since).Add(-pollOverlap))
	next, err = a.step(ctx, &p, followBurst, func(s *archiveState) { s.Active, s.FollowedAt = true, p.Began })
	status, message := explain(err)
	if message != "" {
		next, err = queue.Next{}, a.save(ctx, (*archiveState).refuse)
	}
	if err != nil {
		return next, err
	}
	next.Then, err = a.dueTasks(ctx)
	if err != nil || next.Cursor != "" {
		return next, err
	}
	return next, env.SetNotice(ctx, subject, status, message)
}

// explain words a failure that trying again will not cure.
func explain(err error) (plan.Status, string) {
	switch {
	case github.IsNotFound(err) || github.IsUnsupported(err):
		return plan.Unsupported, "GitHub gives this org no audit log API, which needs GitHub Enterprise. " +
			"Plumbline's journal can be searched instead, and `plumbline audit import` reads exports."
	case github.IsForbidden(err):
		return plan.Unknown, "The App may not read the audit log. Grant it `organization_administration: read`."
	}
	return plan.OK, ""
}

func (a *archive) dueTasks(ctx context.Context) ([]store.WorkItem, error) {
	due := []store.WorkItem{work.NewItem(a.org, taskAlerts, store.Routine)}
	// These set their own timers once they have run.
	for _, name := range []string{taskReread, taskBypasses} {
		item := work.NewItem(a.org, name, store.Sweep)
		queued, err := a.Store.IsQueued(ctx, item.WorkKey)
		if err != nil {
			return nil, err
		}
		if !queued || name == taskReread && a.state.Active && a.needsBackfill() {
			due = append(due, item)
		}
	}
	return due, nil
}

func (a *archive) needsBackfill() bool {
	return a.state.From.IsZero() || a.horizon().Before(a.state.From)
}

// reread makes the backfill, looks for entries that came very late, and lets go of those that are too old.
func reread(ctx context.Context, env reconcile.Env, item store.WorkItem) (next queue.Next, err error) {
	a, err := openArchive(ctx, env)
	if err != nil || a.spec == nil {
		return next, err
	}
	if more, err := a.tidy(ctx); more || err != nil {
		return queue.Next{Cursor: item.Cursor, At: time.Now()}, err
	}
	from, due := a.state.SweptAt.Add(-sweepOverlap), a.state.SweptAt.Add(env.Sweep)
	switch {
	case !a.state.Active:
		return queue.Next{At: time.Now().Add(env.Sweep)}, nil
	case a.needsBackfill():
		from = a.horizon()
	case item.Cursor == "" && time.Now().Before(due):
		return queue.Next{At: due}, nil
	case time.Since(a.state.DailyAt) > day:
		from = a.state.DailyAt.Add(-dailyOverlap)
	}
	p := resumePass(item, from)
	next, err = a.step(ctx, &p, rereadBurst, func(s *archiveState) {
		if s.From.IsZero() || p.From.Before(s.From) {
			s.From = p.From
		}
		if s.DailyAt.IsZero() || !p.From.After(s.DailyAt.Add(-dailyOverlap)) {
			s.DailyAt = p.Began
		}
		s.SweptAt = p.Began
	})
	if next.Cursor == "" {
		next.At = time.Now().Add(env.Sweep)
	}
	return next, err
}

// tidy does a little of the work that needs no request, and reports whether there is more.
func (a *archive) tidy(ctx context.Context) (more bool, err error) {
	more, err = claim(ctx, a.Store, a.org, a.Org().Name)
	if more || err != nil || a.spec.Retention == 0 {
		return more, err
	}
	return a.dropExpired(ctx)
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
