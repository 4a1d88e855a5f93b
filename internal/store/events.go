package store

import "context"

// NumberedEntry is a journal entry with its place among those of all orgs. Numbers are given inside the one write
// transaction, so whoever can read a number can also read all lower ones.
type NumberedEntry struct {
	Number int64
	Hash   string
	Entry
}

// numberEntries numbers those of an org's entries that have no number yet.
func (tx *Tx) numberEntries(ctx context.Context, org int64) error {
	return tx.exec(ctx, `INSERT INTO events (id, org, seq)
		SELECT (SELECT COALESCE(MAX(id), 0) FROM events) + seq - (SELECT COALESCE(MAX(seq), 0) FROM events WHERE org = $1), org, seq
		FROM journal WHERE org = $1 AND seq > (SELECT COALESCE(MAX(seq), 0) FROM events WHERE org = $1)`, org)
}

// NumberLateEntries numbers what a replica of an earlier release has journaled since the schema was upgraded.
func (s *Store) NumberLateEntries(ctx context.Context) error {
	orgs, err := all(ctx, s.Queries, oneColumn[int64],
		`SELECT org FROM journal_heads h WHERE seq > (SELECT COALESCE(MAX(seq), 0) FROM events WHERE org = h.org) ORDER BY org`)
	for _, org := range orgs {
		if err == nil {
			err = s.Update(ctx, func(tx *Tx) error { return tx.numberEntries(ctx, org) })
		}
	}
	return err
}

// NumberedEntries returns the entries that follow a number, of some orgs and of the App itself.
func (q Queries) NumberedEntries(ctx context.Context, orgs OrgSet, after int64, limit int) ([]NumberedEntry, error) {
	condition := orgs.condition() + " OR org = 0"
	return all(ctx, q, func(e *NumberedEntry) []any { return []any{&e.Number, &e.Hash, asJSON(&e.Entry)} },
		`SELECT e.id, j.hash, j.doc FROM events e JOIN journal j ON j.org = e.org AND j.seq = e.seq
		WHERE e.id IN (SELECT id FROM events WHERE id > $1 AND `+unindexed(condition)+` ORDER BY id`+atMost(limit)+`)
		ORDER BY e.id`, after)
}

// EntryHash returns the hash of the entry with a number, or "" if there is none.
func (q Queries) EntryHash(ctx context.Context, number int64) (string, error) {
	return first(ctx, q, oneColumn[string],
		`SELECT j.hash FROM events e JOIN journal j ON j.org = e.org AND j.seq = e.seq WHERE e.id = $1`, number)
}

// LastNumber returns the number of the newest entry, or 0.
func (q Queries) LastNumber(ctx context.Context) (int64, error) {
	return first(ctx, q, oneColumn[int64], `SELECT COALESCE(MAX(id), 0) FROM events`)
}

// NumberAfter returns the number of the entry that follows one in an org's journal, or 0 if that is the last.
func (q Queries) NumberAfter(ctx context.Context, org, seq int64) (int64, error) {
	return first(ctx, q, oneColumn[int64], `SELECT id FROM events WHERE org = $1 AND seq > $2 ORDER BY seq LIMIT 1`, org, seq)
}
