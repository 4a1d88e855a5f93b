package store

import (
	"context"
	"errors"
	"slices"
	"time"
)

// How long things are kept. docs/operations.md says why the rest stays.
const (
	day           = 24 * time.Hour
	exceptionLife = 90 * day
	goneOrgLife   = 90 * day
	// revisionLife is long because a stored revision is what keeps a replica with an old policy from bringing it back.
	revisionLife = 400 * day
)

// SecretHosts starts the names of the notes that say where a secret has been sent. They guard it, and are never pruned.
const SecretHosts = "secret-hosts/"

// Perishable is embedded in a note of which there can be any number. Prune deletes the note after KeepUntil.
type Perishable struct {
	KeepUntil time.Time `json:"keep_until,omitzero"`
}

// goneSince is when Prune first found an org unmanaged.
const goneSince Note[time.Time] = "gone_since"

// Prune deletes what has outlived its use by now. It never touches the journal, or pins.
func (s *Store) Prune(ctx context.Context, now time.Time) error {
	err := s.Update(ctx, func(tx *Tx) error {
		return errors.Join(
			// Each org's last exception stays, because the next is numbered after it.
			tx.exec(ctx, `DELETE FROM exceptions WHERE closed_at > 0 AND closed_at < $1
				AND id < (SELECT MAX(id) FROM exceptions last WHERE last.org = exceptions.org)`, millis(now.Add(-exceptionLife))),
			tx.exec(ctx, `DELETE FROM failed_deliveries WHERE at < $1`, millis(now.Add(-DeliveryLife-day))),
			tx.PruneCommands(ctx),
			tx.pruneRevisions(ctx, now),
			tx.pruneNotes(ctx, now),
		)
	})
	if err != nil {
		return err
	}
	orgs, err := s.Orgs(ctx)
	err = errors.Join(err, s.pruneArchives(ctx, orgs, now))
	for batch := range slices.Chunk(orgs, 100) {
		err = errors.Join(err, s.Update(ctx, func(tx *Tx) error {
			for _, org := range batch {
				if err := errors.Join(tx.pruneCoverage(ctx, org.ID, now), tx.pruneOrg(ctx, org.ID, now)); err != nil {
					return err
				}
			}
			return nil
		}))
	}
	return err
}

// pruneRevisions counts a revision's age from when the next one replaced it.
func (tx *Tx) pruneRevisions(ctx context.Context, now time.Time) error {
	revisions, err := tx.Revisions(ctx)
	if err != nil {
		return err
	}
	var oldestKept int64
	for _, revision := range revisions {
		if now.Sub(revision.At) > revisionLife {
			oldestKept = revision.Number
		}
	}
	return tx.exec(ctx, `DELETE FROM revisions WHERE number < $1`, oldestKept)
}

func (tx *Tx) pruneNotes(ctx context.Context, now time.Time) error {
	type note struct {
		org  int64
		name string
		Perishable
	}
	notes, err := all(ctx, tx.Queries, func(n *note) []any { return []any{&n.org, &n.name, asJSON(&n.Perishable)} },
		`SELECT org, name, doc FROM notes WHERE doc LIKE '{%"keep_until":%'`)
	for _, n := range notes {
		if err == nil && !n.KeepUntil.IsZero() && n.KeepUntil.Before(now) {
			err = Note[Perishable](n.name).Delete(ctx, tx, n.org)
		}
	}
	return err
}

func (tx *Tx) pruneOrg(ctx context.Context, id int64, now time.Time) error {
	org, err := tx.Org(ctx, id)
	since, sinceErr := goneSince.Get(ctx, tx.Queries, id)
	err = errors.Join(err, sinceErr)
	switch {
	case err != nil:
		return err
	case org.Name != "":
		return goneSince.Delete(ctx, tx, id)
	case since.IsZero():
		return goneSince.Put(ctx, tx, id, now)
	case now.Sub(since) < goneOrgLife:
		return nil
	}
	err = tx.exec(ctx, `DELETE FROM notes WHERE org = $1 AND name NOT LIKE $2 AND name <> $3`,
		id, SecretHosts+"%", string(AuditRetention))
	if err != nil || org.Installation != 0 {
		return err
	}
	// An org with a journal or an archive keeps its row, by which `history --org` finds it.
	return errors.Join(tx.DropWork(ctx, id),
		tx.exec(ctx, `DELETE FROM orgs WHERE id = $1 AND NOT EXISTS (SELECT 1 FROM journal_heads WHERE org = $1)
			AND NOT EXISTS (SELECT 1 FROM audit_entries WHERE org = $1)`, id))
}
