package store

import (
	"context"
	"time"

	"github.com/plumbline-app/plumbline/policy"
)

// Exception is a waiver or a pause. It is open from when it is asked for until its end has been dealt with.
type Exception struct {
	// ID is numbered in each org.
	ID    int64 `json:"id"`
	Pause bool  `json:"pause,omitempty"`
	// An empty Control means every control, and a Repo of 0 the whole org.
	Control  string `json:"control,omitempty"`
	Repo     int64  `json:"repo,omitempty"`
	RepoName string `json:"repo_name,omitempty"`
	// Rule is the type of the one rule that a waiver lifts. The control's other rules are enforced as ever.
	Rule string `json:"rule,omitempty"`
	// Declared is the [policy.Exception.Key] of a waiver that the policy grants. EndsSoon is set in its last week.
	Declared string `json:"declared,omitempty"`
	EndsSoon bool   `json:"ends_soon,omitempty"`

	Asker     string   `json:"asker"`
	Reason    string   `json:"reason,omitempty"`
	Approvers []string `json:"approvers,omitempty"`
	// AskerID and ApproverIDs tell people apart whatever their logins become.
	AskerID     int64   `json:"asker_id,omitempty"`
	ApproverIDs []int64 `json:"approver_ids,omitempty"`
	// Issue is where it was asked for, unless that was on the command line.
	Issue     Issue     `json:"issue,omitzero"`
	AskedAt   time.Time `json:"asked_at,omitzero"`
	Emergency bool      `json:"emergency,omitempty"`
	// Lifts is set for a waiver that takes its control off a repository, and so has no effect until GitHub is changed.
	Lifts bool `json:"lifts,omitempty"`
	// Unlifted says why such a waiver has not taken effect. It is never stored: see [Queries.CheckedExceptions].
	Unlifted string `json:"unlifted,omitempty"`
	// Lasts counts from the start.
	Lasts policy.Duration `json:"lasts,omitzero"`

	// Start is zero while a waiver waits for approval. End is zero for a pause that lasts until `resume`.
	Start time.Time `json:"start,omitzero"`
	End   time.Time `json:"end,omitzero"`
	// Version, if set, ends it as soon as the policy states another version of the control.
	Version  string    `json:"version,omitempty"`
	ClosedAt time.Time `json:"closed_at,omitzero"`
	// ClosedBy is empty if it ran out by itself.
	ClosedBy string `json:"closed_by,omitempty"`
}

// InForce reports whether the exception has started and not run out.
func (e Exception) InForce(now time.Time) bool {
	return e.ClosedAt.IsZero() && !e.Start.IsZero() && (e.End.IsZero() || now.Before(e.End))
}

// OpenExceptions returns an org's open waivers and pauses, oldest first.
func (q Queries) OpenExceptions(ctx context.Context, org int64) ([]Exception, error) {
	return all(ctx, q, oneDocument[Exception], `SELECT doc FROM exceptions WHERE org = $1 AND closed_at = 0 ORDER BY id`, org)
}

// PutException replaces an exception, or adds it if it has no ID yet. It returns the exception as stored.
func (tx *Tx) PutException(ctx context.Context, org int64, e Exception) (_ Exception, err error) {
	if e.ID == 0 {
		const next = `SELECT COALESCE(MAX(id), 0) + 1 FROM exceptions WHERE org = $1`
		if e.ID, err = first(ctx, tx.Queries, oneColumn[int64], next, org); err != nil {
			return e, err
		}
	}
	return e, tx.exec(ctx, `INSERT INTO exceptions (org, id, closed_at, doc) VALUES ($1, $2, $3, $4)
		ON CONFLICT (org, id) DO UPDATE SET closed_at = excluded.closed_at, doc = excluded.doc`,
		org, e.ID, millis(e.ClosedAt), asJSON(&e))
}
