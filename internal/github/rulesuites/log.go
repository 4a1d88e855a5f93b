package rulesuites

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/github"
)

const (
	day = 24 * time.Hour
	// month is how far back GitHub lists rule suites. It does not say how long a month is, so this is the shortest.
	month = 28 * day
	// lag is how long a push may take to show in the list.
	lag = 10 * time.Minute
)

// limits bound the requests of one update, and the size of a log.
type limits struct{ pages, details, pushes int }

// Log has an org's failed pushes, whichever rulesets failed them. It is plain JSON, and the zero value is ready for use.
// A log that is stored between updates reads the rules of each push only once.
type Log struct {
	// Since is the earliest time that has been asked for. From WholeSince until Through, no failed push is missing.
	Since      time.Time `json:"since,omitzero"`
	WholeSince time.Time `json:"whole_since,omitzero"`
	Through    time.Time `json:"through,omitzero"`
	// Pushes has the newest first.
	Pushes []Push `json:"pushes,omitempty"`
	// Problem says why the last update failed, if it did.
	Problem string `json:"problem,omitempty"`
}

// Push is a push that GitHub stopped, or would have stopped if the rulesets in `evaluate` were active.
type Push struct {
	ID    int64     `json:"id"`
	At    time.Time `json:"pushed_at"`
	Actor string    `json:"actor_name"`
	Repo  string    `json:"repository_name"`
	// Result is by the active rules alone: pass, fail or bypass.
	Result string `json:"result"`
	// Failures is empty until they have been read.
	Failures []Failure `json:"failures,omitempty"`
	// MissedAt is when GitHub last failed to show them.
	MissedAt time.Time `json:"missed_at,omitzero"`
}

// Update adds the pushes that have failed since a time, and forgets those that GitHub no longer lists. The log is valid
// after an error too, and its counts then say that they are incomplete.
func (l *Log) Update(ctx context.Context, client *github.Client, org string, since, now time.Time) error {
	return l.update(ctx, client, org, since, now, limits{pages: 50, details: 100, pushes: 5000})
}

func (l *Log) update(ctx context.Context, client *github.Client, org string, since, now time.Time, most limits) error {
	// GitHub's times have whole seconds.
	err := l.list(ctx, client, org, since.Truncate(time.Second), now, most.pages)
	l.trim(now, most.pushes)
	if err == nil {
		err = l.readFailures(ctx, client, org, now, most.details)
	}
	l.Problem = explain(err)
	return err
}

// list reads every page, because GitHub promises no order. Its filter by result looks at the active rules alone.
func (l *Log) list(ctx context.Context, client *github.Client, org string, since, now time.Time, pages int) error {
	type suite struct {
		Push
		IfAllActive string `json:"evaluation_result"`
	}
	next, from := *l, l.Through.Add(-lag)
	// Callers with different starts share a log. So it starts anew only to reach further back, or to skip a long gap.
	if since.Before(l.Since) || since.Sub(l.Through) > day {
		next.Since, next.WholeSince, from = since, since, since
	}
	if oldest := now.Add(-month); from.Before(oldest) {
		next.WholeSince = oldest
	}
	known := map[int64]bool{}
	for _, push := range l.Pushes {
		known[push.ID] = true
	}
	path := github.Path("/orgs/%s/rulesets/rule-suites?time_period=%s", org, periodOf(now.Sub(from)))
	for ; path != "" && pages > 0; pages-- {
		suites, rest, err := github.Page[suite](github.WithoutCache(ctx), client, path, "")
		if err != nil {
			return err
		}
		for _, s := range suites {
			if (s.Result == "fail" || s.IfAllActive == "fail") && !known[s.ID] && !s.At.Before(next.Since) {
				next.Pushes, known[s.ID] = append(next.Pushes, s.Push), true
			}
		}
		path = rest
	}
	if path != "" {
		next.WholeSince = now
	}
	next.Through = now
	*l = next
	return nil
}

// periodOf returns the shortest of GitHub's periods that reaches back so far.
func periodOf(age time.Duration) string {
	// The request is sent a little later than now, and GitHub's clock may differ.
	switch age += time.Minute; {
	case age < time.Hour:
		return "hour"
	case age < day:
		return "day"
	case age < 7*day:
		return "week"
	}
	return "month"
}

func (l *Log) trim(now time.Time, most int) {
	slices.SortFunc(l.Pushes, func(a, b Push) int { return cmp.Or(b.At.Compare(a.At), cmp.Compare(b.ID, a.ID)) })
	for i, push := range l.Pushes {
		if i == most || now.Sub(push.At) > month {
			if !push.At.Before(l.WholeSince) {
				l.WholeSince = push.At.Add(time.Second)
			}
			l.Pushes = l.Pushes[:i]
			return
		}
	}
}

// readFailures leaves a push unread if GitHub does not show its rules, so that it is never taken for one that broke none.
// Such a push is asked for again after all others, and less often as it gets older.
func (l *Log) readFailures(ctx context.Context, client *github.Client, org string, now time.Time, requests int) error {
	var due []*Push
	for i, push := range l.Pushes {
		waits := !push.MissedAt.IsZero() && now.Sub(push.MissedAt) < min(push.MissedAt.Sub(push.At), time.Hour)
		if len(push.Failures) == 0 && !waits {
			due = append(due, &l.Pushes[i])
		}
	}
	slices.SortStableFunc(due, func(a, b *Push) int { return a.MissedAt.Compare(b.MissedAt) })
	for _, push := range due[:min(len(due), requests)] {
		failures, err := Failures(ctx, client, org, push.ID)
		if err != nil && !github.IsNotFound(err) {
			return err
		}
		push.Failures, push.MissedAt = failures, time.Time{}
		if len(failures) == 0 {
			push.MissedAt = now
		}
	}
	return nil
}

func explain(err error) string {
	switch {
	case err == nil:
		return ""
	case github.IsUnsupported(err), github.IsNotFound(err):
		return "GitHub shows no rule suites for this org"
	case github.IsForbidden(err):
		return "reading rule suites takes the permission `organization_administration: write`"
	}
	return "the rule suites could not be read (" + err.Error() + ")"
}
