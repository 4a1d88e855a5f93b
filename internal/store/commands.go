package store

import (
	"context"
	"time"
)

// CommandLife is how long after it was written a command is still taken. GitHub redelivers for a week at most.
const CommandLife = 8 * 24 * time.Hour

// Person is someone whom GitHub has identified. The operator has no ID.
type Person struct {
	ID    int64  `json:"id"`
	Login string `json:"login"`
}

// Issue is an issue or a pull request.
type Issue struct {
	Repo     int64  `json:"repo"`
	RepoName string `json:"repo_name"`
	Number   int    `json:"number"`
}

// Command is one comment that the App owes to an issue: the answer to some slash commands, or a notice.
type Command struct {
	// ID is unique in the org, and the same in every delivery.
	ID        string    `json:"id"`
	Issue     Issue     `json:"issue"`
	WrittenAt time.Time `json:"written_at"`

	// Comment is 0 if the lines are in the issue itself. Merged is set on a pull request that had been merged.
	Comment int64    `json:"comment,omitempty"`
	Merged  bool     `json:"merged,omitempty"`
	Author  Person   `json:"author,omitzero"`
	Lines   []string `json:"lines,omitempty"`
	// Familiar is set if the event suggests that the author belongs here. It grants nothing.
	Familiar bool `json:"familiar,omitempty"`

	// Notice is the exception to tell of. A notice has no author and no lines.
	Notice *Exception `json:"notice,omitempty"`

	// Admitted is set once the author is known to be no outsider, and Detailed once a step has been written for
	// a repository that was not public.
	Admitted bool `json:"admitted,omitempty"`
	Detailed bool `json:"detailed,omitempty"`
	// Steps has one entry for each line that has run.
	Steps []Step `json:"steps,omitempty"`
	// PostedAt is set before the comment is sent, so that it is looked for before it is sent again.
	PostedAt time.Time `json:"posted_at,omitzero"`
	// Attempts counts failures in a row, after which the command waits until NotBefore.
	Attempts  int       `json:"attempts,omitempty"`
	NotBefore time.Time `json:"not_before,omitzero"`
}

// Step is a line's answer. It is stored together with the line's effect.
type Step struct {
	Answer string    `json:"answer"`
	At     time.Time `json:"at"`
	// Open is set while the answer waits for the loop to carry the effect out.
	Open bool `json:"open,omitempty"`
	// Exception is what the line asked for or started, if anything.
	Exception *Exception `json:"exception,omitempty"`
	// Shows is what the answer shows as held. It counts once the answer has been posted.
	Shows []DisplayedHolds `json:"shows,omitempty"`
}

// AddCommand stores a command, unless it has been seen before.
func (tx *Tx) AddCommand(ctx context.Context, org int64, c Command) error {
	return tx.exec(ctx, `INSERT INTO commands (org, id, written_at, comment, finished_at, doc) VALUES ($1, $2, $3, $4, 0, $5)
		ON CONFLICT DO NOTHING`, org, c.ID, millis(c.WrittenAt), c.Comment, asJSON(&c))
}

// PutCommand stores a command's progress.
func (tx *Tx) PutCommand(ctx context.Context, org int64, c Command) error {
	return tx.exec(ctx, `UPDATE commands SET doc = $3 WHERE org = $1 AND id = $2 AND finished_at = 0`, org, c.ID, asJSON(&c))
}

// FinishCommand drops all of a command but its id.
func (tx *Tx) FinishCommand(ctx context.Context, org int64, id string) error {
	return tx.exec(ctx, `UPDATE commands SET finished_at = $3, doc = '{}' WHERE org = $1 AND id = $2`, org, id, millis(time.Now()))
}

// PendingCommands returns an org's unfinished commands, in the order in which they were written.
func (q Queries) PendingCommands(ctx context.Context, org int64) ([]Command, error) {
	return all(ctx, q, oneDocument[Command],
		`SELECT doc FROM commands WHERE org = $1 AND finished_at = 0 ORDER BY written_at, comment, id`, org)
}

// PruneCommands forgets the commands that are too old to be taken again.
func (tx *Tx) PruneCommands(ctx context.Context) error {
	return tx.exec(ctx, `DELETE FROM commands WHERE written_at < $1`, millis(time.Now().Add(-CommandLife)))
}
