package store

import (
	"context"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
)

// Bypass is a push that went past a ruleset, in the fields of GitHub's rule suite.
type Bypass struct {
	ID     int64     `json:"id"`
	At     time.Time `json:"pushed_at"`
	Actor  string    `json:"actor_name"`
	Repo   string    `json:"repository_name"`
	Ref    string    `json:"ref"`
	Commit string    `json:"after_sha"`
	// Rules are those that the push broke. They take a request of their own, and RulesRead is set once that was made.
	Rules     BypassedRules `json:"rules,omitempty"`
	RulesRead bool          `json:"rules_read,omitempty"`
}

// BypassedRule is a rule's type, and the name that its ruleset had at the time.
type BypassedRule struct {
	Ruleset string `json:"ruleset"`
	Rule    string `json:"rule"`
}

// BypassedRules are the rules that one push went past.
type BypassedRules []BypassedRule

// String lists them, such as "production: pull_request, tags: deletion".
func (rules BypassedRules) String() string {
	var names []string
	for _, r := range rules {
		names = append(names, r.Ruleset+": "+r.Rule)
	}
	return strings.Join(names, ", ")
}

// SetBypassedRules completes a stored bypass and journals it, unless that has been done.
func (tx *Tx) SetBypassedRules(ctx context.Context, org Org, id int64, rules BypassedRules) error {
	b, err := first(ctx, tx.Queries, oneDocument[Bypass], `SELECT doc FROM bypasses WHERE org = $1 AND id = $2`, org.ID, id)
	if err != nil || b.ID == 0 || b.RulesRead {
		return err
	}
	b.Rules, b.RulesRead = rules, true
	if err := tx.exec(ctx, `UPDATE bypasses SET doc = $1 WHERE org = $2 AND id = $3`, asJSON(&b), org.ID, id); err != nil {
		return err
	}
	_, err = tx.Append(ctx, org.ID, Entry{
		Type: Bypassed, Place: plan.Place{Org: org.Login, Repo: b.Repo}, Cause: Cause{Actor: b.Actor, At: b.At}, Bypass: &b,
	})
	return err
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
