package store

import (
	"context"
	"time"
)

// Revision is one valid policy with its secrets' fingerprints. The first is number 1.
type Revision struct {
	Number int64     `json:"number"`
	At     time.Time `json:"at"`
	// Source says where the files came from: a path, or a repository and commit.
	Source string `json:"source"`
	// Entry is the file that the policy starts from, and Digest identifies all of its files.
	Entry  string `json:"entry"`
	Digest string `json:"digest"`
	// Fingerprints are keyed by the secret's name.
	Fingerprints map[string]string `json:"fingerprints,omitempty"`
	// Rollback is set if the text is in force because a later one was taken back. It stays set when a secret is rotated.
	Rollback *Rollback `json:"rollback,omitempty"`
	// Pull is set if one pull request is known to have made all of the edit since the text before.
	Pull *PullRequest `json:"pull_request,omitempty"`
}

// PullRequest is one that was merged into the policy's repository.
type PullRequest struct {
	Number   int    `json:"number"`
	URL      string `json:"url"`
	Author   string `json:"author"`
	MergedBy string `json:"merged_by"`
}

// Head returns the newest revision, or the zero Revision if there is none.
func (q Queries) Head(ctx context.Context) (Revision, error) {
	return first(ctx, q, oneDocument[Revision], `SELECT doc FROM revisions ORDER BY number DESC LIMIT 1`)
}

// Revisions returns every revision, oldest first.
func (q Queries) Revisions(ctx context.Context) ([]Revision, error) {
	return all(ctx, q, oneDocument[Revision], `SELECT doc FROM revisions ORDER BY number`)
}

// RevisionFiles returns a revision's files by name.
func (q Queries) RevisionFiles(ctx context.Context, number int64) (map[string][]byte, error) {
	return first(ctx, q, oneDocument[map[string][]byte], `SELECT files FROM revisions WHERE number = $1`, number)
}

// AddRevision stores a revision under its number.
func (tx *Tx) AddRevision(ctx context.Context, revision Revision, files map[string][]byte) error {
	return tx.exec(ctx, `INSERT INTO revisions (number, doc, files) VALUES ($1, $2, $3)`,
		revision.Number, asJSON(&revision), asJSON(&files))
}
