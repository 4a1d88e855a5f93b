package store

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/base/query"
)

// AuditEntry is an entry of GitHub's audit log.
type AuditEntry struct {
	query.Entry
	// ID is GitHub's. Old exports have none, and then Occurrence counts the earlier entries with the same fingerprint.
	ID         string
	Occurrence int
	// Doc is the entry as GitHub sent it, on one line.
	Doc json.RawMessage
}

// Fingerprint is equal for entries that nothing searchable tells apart.
func (e AuditEntry) Fingerprint() [16]byte {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q", e.identity()))
	return [16]byte(sum[:])
}

func (e AuditEntry) identity() []string {
	return []string{
		strconv.FormatInt(millis(e.Created), 10),
		searchable(e.Action), searchable(e.Actor), searchable(e.User), searchable(e.Repo),
	}
}

func (e AuditEntry) key() string {
	if e.ID != "" {
		return e.ID
	}
	return fmt.Sprintf("~%x.%d", e.Fingerprint(), e.Occurrence)
}

// searchable returns text as both databases can index it.
func searchable(text string) string {
	return prose.Cut(strings.ReplaceAll(strings.ToLower(text), "\x00", ""), 250)
}

// upToDot returns an action without its nth dot and what follows.
func upToDot(action string, n int) string {
	parts := strings.SplitN(action, ".", n+1)
	return strings.Join(parts[:min(n, len(parts))], ".")
}

// hashOf returns a negative number, which is no id of GitHub's and no number in a journal.
func hashOf(text string) int64 {
	sum := sha256.Sum256([]byte(text))
	return -1 - int64(binary.BigEndian.Uint64(sum[:])>>2)
}

// UnseenOrg returns what stands in for the id of an org whose exports are imported before Plumbline has seen it.
func UnseenOrg(login string) int64 { return hashOf(strings.ToLower(login)) }

// AddAuditEntries archives the entries that an org's archive lacks, and returns those.
func (tx *Tx) AddAuditEntries(ctx context.Context, org int64, entries []AuditEntry) (added []AuditEntry, err error) {
	// SQLite binds a statement's parameters in quadratic time, so statements stay small.
	for chunk := range slices.Chunk(entries, 20) {
		if chunk, err = tx.withoutArchivedDuplicates(ctx, org, chunk); err != nil {
			return nil, err
		}
		if chunk, err = tx.insertAuditEntries(ctx, org, chunk); err != nil {
			return nil, err
		}
		added = append(added, chunk...)
	}
	return added, tx.dropReplacedDuplicates(ctx, org, added)
}

func (tx *Tx) insertAuditEntries(ctx context.Context, org int64, entries []AuditEntry) (added []AuditEntry, err error) {
	if len(entries) == 0 {
		return nil, nil
	}
	var rows []string
	var args parameters
	for _, e := range entries {
		action := searchable(e.Action)
		rows = append(rows, args.list(org, e.key(), millis(e.Created), hashOf(e.key()), upToDot(action, 1), upToDot(action, 2), action,
			searchable(e.Actor), searchable(e.User), searchable(e.Repo), searchable(e.Operation), searchable(e.Country), string(e.Doc)))
	}
	keys, err := all(ctx, tx.Queries, oneColumn[string], `INSERT INTO audit_entries
		(org, id, at, tie, category, event, action, actor, subject, repo, operation, country, doc)
		VALUES `+strings.Join(rows, ", ")+` ON CONFLICT (org, id) DO NOTHING RETURNING id`, args...)
	for _, e := range entries {
		if i := slices.Index(keys, e.key()); i >= 0 {
			added, keys = append(added, e), slices.Delete(keys, i, i+1)
		}
	}
	return added, err
}

// withoutArchivedDuplicates leaves out the entries without an id that the archive has under GitHub's.
func (tx *Tx) withoutArchivedDuplicates(ctx context.Context, org int64, entries []AuditEntry) (kept []AuditEntry, err error) {
	for _, e := range entries {
		archived := 0
		if e.ID == "" {
			archived, err = first(ctx, tx.Queries, oneColumn[int], `SELECT COUNT(*) FROM audit_entries
				WHERE org = $1 AND at = $2 AND `+unindexed(`action = $3 AND actor = $4 AND subject = $5 AND repo = $6`),
				org, millis(e.Created), searchable(e.Action), searchable(e.Actor), searchable(e.User), searchable(e.Repo))
		}
		if err != nil {
			return nil, err
		}
		if e.Occurrence >= archived {
			kept = append(kept, e)
		}
	}
	return kept, nil
}

// dropReplacedDuplicates removes the entries without an id that have just come again with one.
func (tx *Tx) dropReplacedDuplicates(ctx context.Context, org int64, added []AuditEntry) error {
	var keys []string
	occurrences := map[[16]byte]int{}
	for _, e := range added {
		if fingerprint := e.Fingerprint(); e.ID != "" {
			keys = append(keys, AuditEntry{Entry: e.Entry, Occurrence: occurrences[fingerprint]}.key())
			occurrences[fingerprint]++
		}
	}
	for chunk := range slices.Chunk(keys, 100) {
		condition, args := among("id", chunk, org)
		if err := tx.exec(ctx, `DELETE FROM audit_entries WHERE org = $1 AND `+condition, args...); err != nil {
			return err
		}
	}
	return nil
}

// AuditRetention is how long the policy last said to keep an org's entries. Zero is for good.
const AuditRetention Note[time.Duration] = "audit_retention"

// AuditDropped is the time before which a retention has deleted an org's entries and bypasses.
const AuditDropped Note[time.Time] = "audit_dropped"

// pruneArchives applies the last known retention to orgs that are unmanaged or suspended, where no org run does it.
func (s *Store) pruneArchives(ctx context.Context, orgs []Org, now time.Time) error {
	retentions, err := AuditRetention.All(ctx, s.Queries)
	for _, org := range orgs {
		for more := retentions[org.ID] > 0 && (org.Name == "" || org.Suspended); more && err == nil; {
			err = s.Update(ctx, func(tx *Tx) (err error) {
				more, err = tx.DropAuditEntries(ctx, org.ID, now.Add(-retentions[org.ID]), 200)
				return err
			})
		}
	}
	return err
}

// DropAuditEntries removes an org's bypasses up to a time, and about limit of its oldest entries. It reports whether
// more are left.
func (tx *Tx) DropAuditEntries(ctx context.Context, org int64, before time.Time, limit int) (more bool, err error) {
	end, err := first(ctx, tx.Queries, oneColumn[int64],
		`SELECT at + 1 FROM audit_entries WHERE org = $1 AND at < $2 ORDER BY at LIMIT 1 OFFSET $3`,
		org, millis(before), limit)
	if err != nil {
		return false, err
	}
	more = end != 0
	if !more {
		end = millis(before)
	}
	dropped, err := AuditDropped.Get(ctx, tx.Queries, org)
	if err == nil && dropped.Before(before) {
		err = AuditDropped.Put(ctx, tx, org, before)
	}
	return more, errors.Join(err, tx.exec(ctx, `DELETE FROM bypasses WHERE org = $1 AND at < $2`, org, millis(before)),
		tx.exec(ctx, `DELETE FROM audit_entries WHERE org = $1 AND at < $2`, org, end))
}

// RemoveAuditEntries removes some of an org's entries.
func (tx *Tx) RemoveAuditEntries(ctx context.Context, org int64, rows []AuditRow) error {
	for _, row := range rows {
		if err := tx.exec(ctx, `DELETE FROM audit_entries WHERE org = $1 AND at = $2 AND tie = $3`, org, row.At, row.Tie); err != nil {
			return err
		}
	}
	return nil
}
