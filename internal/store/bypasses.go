package store

import (
	"context"
	"time"
)

// Bypass is a push that went past a ruleset, in the fields of GitHub's rule suite.
type Bypass struct {
	ID     int64     `json:"id"`
	At     time.Time `json:"pushed_at"`
	Actor  string    `json:"actor_name"`
	Repo   string    `json:"repository_name"`
	Ref    string    `json:"ref"`
	Commit string    `json:"after_sha"`
}

// AddBypasses stores those of an org's bypasses that are not stored yet.
func (tx *Tx) AddBypasses(ctx context.Context, org int64, bypasses []Bypass) error {
	for _, b := range bypasses {
		err := tx.exec(ctx, `INSERT INTO bypasses (org, id, at, doc) VALUES ($1, $2, $3, $4) ON CONFLICT (org, id) DO NOTHING`,
			org, b.ID, millis(b.At), asJSON(&b))
		if err != nil {
			return err
		}
	}
	return nil
}

// Bypasses returns an org's bypasses in a period, the oldest first.
func (q Queries) Bypasses(ctx context.Context, org int64, since, until time.Time) ([]Bypass, error) {
	return all(ctx, q, oneDocument[Bypass],
		`SELECT doc FROM bypasses WHERE org = $1 AND at >= $2 AND at < $3 ORDER BY at, id`,
		org, millis(since), millis(until))
}
