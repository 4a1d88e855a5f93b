package store

import (
	"context"
	"fmt"
	"strings"
	"time"
)

// Priority orders an org's work; the lowest goes first.
type Priority int

// The priorities.
const (
	Repair  Priority = iota // events and commands
	Routine                 // polls, retries and reports
	Rollout
	Sweep
)

// WorkKey says what a work item covers: a task in an org, narrowed to a repository, a family of controls or a resource.
type WorkKey struct {
	Org      int64
	Task     string
	Repo     int64
	Family   string
	Resource string
}

// WorkItem is something that must be reconciled again.
type WorkItem struct {
	WorkKey
	Priority  Priority
	NotBefore time.Time
	Cause     Cause

	// The store fills in the rest. Cursor is where unfinished work stopped, and Attempts counts failures in a row.
	Cursor   string
	Attempts int
	// The row's generation goes up each time that the item is enqueued. generation is its value when the work began, and
	// takenGeneration its value when the work was last resumed.
	generation, takenGeneration int64
}

// Cause is the latest event that enqueued a work item.
type Cause struct {
	Actor    string    `json:"actor,omitempty"`
	Event    string    `json:"event,omitempty"`
	Delivery string    `json:"delivery,omitempty"`
	At       time.Time `json:"at,omitzero"`
	// RepoName is what the event called the repository.
	RepoName string `json:"repo_name,omitempty"`
	// Fields are those of the repository that the event says it changed, with spaces between them.
	Fields string `json:"fields,omitempty"`
	// Late is set on a delivery that was caught up on. Anything may have happened since, so it explains nothing.
	Late bool `json:"late,omitempty"`
}

const (
	insertWork = `INSERT INTO scopes (org, task, repo, kind, resource, priority, not_before, cause)
		SELECT id, $2, $3, $4, $5, $6, $7, $8 FROM orgs WHERE id = $1 ON CONFLICT (org, task, repo, kind, resource) DO `
	sooner   = `not_before = CASE WHEN excluded.not_before < scopes.not_before THEN excluded.not_before ELSE scopes.not_before END`
	whereKey = ` WHERE org = $1 AND task = $2 AND repo = $3 AND kind = $4 AND resource = $5`
)

func (k WorkKey) args(more ...any) []any {
	return append([]any{k.Org, k.Task, k.Repo, k.Family, k.Resource}, more...)
}

// Enqueue adds work items, or merges them with those already queued. One that is running will run again. An item for an
// org that has never been seen is dropped, since a new org is reconciled whole.
func (tx *Tx) Enqueue(ctx context.Context, items ...WorkItem) error {
	for _, item := range items {
		keepsCause := `excluded.cause = '{}'`
		if item.Cause.Late {
			keepsCause = `scopes.cause <> '{}'`
		}
		err := tx.insert(ctx, item, `UPDATE SET generation = scopes.generation + 1, `+sooner+`,
			priority = CASE WHEN excluded.priority < scopes.priority THEN excluded.priority ELSE scopes.priority END,
			cause = CASE WHEN `+keepsCause+` THEN scopes.cause ELSE excluded.cause END`)
		if err != nil {
			return err
		}
	}
	return nil
}

// Schedule sets a timer, or brings it forward. Work that is under way keeps its place and is not repeated.
func (tx *Tx) Schedule(ctx context.Context, item WorkItem) error {
	return tx.insert(ctx, item, `UPDATE SET `+sooner)
}

func (tx *Tx) insert(ctx context.Context, item WorkItem, onConflict string) error {
	if now := time.Now(); !item.NotBefore.After(now) {
		item.NotBefore = now
		if priority, enqueued := tx.enqueued[item.Org]; !enqueued || item.Priority < priority {
			tx.enqueued[item.Org] = item.Priority
		}
	}
	return tx.exec(ctx, insertWork+onConflict, item.args(int(item.Priority), millis(item.NotBefore), asJSON(&item.Cause))...)
}

// Enqueue is [Tx.Enqueue] in a transaction of its own.
func (s *Store) Enqueue(ctx context.Context, items ...WorkItem) error {
	return s.Update(ctx, func(tx *Tx) error { return tx.Enqueue(ctx, items...) })
}

// Finish ends the work on a work item: for good, or until again if that is set. A work item that was enqueued since
// its work began stays due, and Finish reports that.
func (tx *Tx) Finish(ctx context.Context, item WorkItem, again time.Time) (requeued bool, err error) {
	query, args := `DELETE FROM scopes`, item.args(item.generation)
	if !again.IsZero() {
		query, args = `UPDATE scopes SET not_before = $7, cursor = '', attempts = 0, cause = '{}'`, append(args, millis(again))
	}
	result, err := tx.db.ExecContext(ctx, query+whereKey+` AND generation = $6`, args...)
	if err != nil {
		return false, err
	}
	if rows, err := result.RowsAffected(); rows > 0 || err != nil {
		return false, err
	}
	return true, tx.exec(ctx, `UPDATE scopes SET cursor = '', attempts = 0`+whereKey, item.args()...)
}

// Suspend puts unfinished work aside, with the work item's Cursor, Attempts and NotBefore. A work item that was enqueued
// during the attempt stays due, and Suspend reports that: its wait was chosen by what was known before.
func (tx *Tx) Suspend(ctx context.Context, item WorkItem) (requeued bool, err error) {
	if item.Attempts > 0 || item.NotBefore.After(time.Now()) {
		requeued, err = first(ctx, tx.Queries, oneColumn[bool],
			`SELECT generation <> $6 FROM scopes`+whereKey, item.args(item.takenGeneration)...)
	}
	if err != nil {
		return false, err
	}
	if requeued {
		item.NotBefore = time.Now()
	}
	return requeued, tx.exec(ctx, `UPDATE scopes SET cursor = $6, began = $7, attempts = $8, not_before = $9`+whereKey,
		item.args(item.Cursor, item.generation, item.Attempts, millis(item.NotBefore))...)
}

// DropWork removes all of an org's queued work.
func (tx *Tx) DropWork(ctx context.Context, org int64) error {
	return tx.exec(ctx, `DELETE FROM scopes WHERE org = $1`, org)
}

// IsQueued reports whether a work item is queued, due or not.
func (q Queries) IsQueued(ctx context.Context, key WorkKey) (bool, error) {
	return first(ctx, q, oneColumn[bool], `SELECT EXISTS (SELECT 1 FROM scopes`+whereKey+`)`, key.args()...)
}

// DueWork returns an org's most urgent work items of some tasks.
func (q Queries) DueWork(ctx context.Context, org int64, tasks []string, limit int) ([]WorkItem, error) {
	filter, args := among("task", tasks, org, millis(time.Now()))
	return all(ctx, q, func(s *WorkItem) []any {
		return []any{
			&s.Org, &s.Task, &s.Repo, &s.Family, &s.Resource, &s.Priority,
			timeColumn{&s.NotBefore}, asJSON(&s.Cause), &s.Cursor, &s.Attempts, &s.generation, &s.takenGeneration,
		}
	}, `SELECT org, task, repo, kind, resource, priority, not_before, cause, cursor, attempts,
			CASE WHEN cursor = '' THEN generation ELSE began END, generation
		FROM scopes WHERE org = $1 AND not_before <= $2 AND `+filter+` ORDER BY priority, not_before`+atMost(limit), args...)
}

// NextDue returns when an org next has work of some tasks, or the zero time if it has none.
func (q Queries) NextDue(ctx context.Context, org int64, tasks []string) (time.Time, error) {
	filter, args := among("task", tasks, org)
	return first(ctx, q, func(t *time.Time) []any { return []any{timeColumn{t}} },
		`SELECT MIN(not_before) FROM scopes WHERE org = $1 AND `+filter, args...)
}

// IsDue reports whether an org has work of some tasks that may be done now.
func (q Queries) IsDue(ctx context.Context, org int64, tasks []string) (bool, error) {
	filter, args := among("task", tasks, org, millis(time.Now()))
	return first(ctx, q, oneColumn[bool], `SELECT EXISTS (SELECT 1 FROM scopes JOIN orgs ON orgs.id = scopes.org
		WHERE org = $1 AND not_before <= $2 AND resume_at <= $2 AND `+filter+`)`, args...)
}

// Backlog is an org's work that is due.
type Backlog struct {
	Org      int64
	Priority Priority // the most urgent
	Items    int
	Oldest   time.Time
	// ResumeAt is in the future while the org waits for a rate limit.
	ResumeAt time.Time
}

// Backlogs returns the orgs that have work due, the most urgent first. If tasks are given, only those count.
func (q Queries) Backlogs(ctx context.Context, tasks ...string) ([]Backlog, error) {
	filter, args := among("task", tasks, millis(time.Now()))
	if len(tasks) == 0 {
		filter = "TRUE"
	}
	return all(ctx, q, func(b *Backlog) []any {
		return []any{&b.Org, &b.Priority, &b.Items, timeColumn{&b.Oldest}, timeColumn{&b.ResumeAt}}
	},
		`SELECT org, MIN(priority), COUNT(*), MIN(not_before), MAX(resume_at) FROM scopes JOIN orgs ON orgs.id = scopes.org
		WHERE not_before <= $1 AND `+filter+` GROUP BY org ORDER BY 2, 4`, args...)
}

// among returns the condition that column has one of the values, whose arguments follow args.
func among[T any](column string, values []T, args ...any) (string, []any) {
	placeholders := make([]string, len(values))
	for i, value := range values {
		args = append(args, value)
		placeholders[i] = fmt.Sprintf("$%d", len(args))
	}
	return column + " IN (" + strings.Join(placeholders, ", ") + ")", args
}
