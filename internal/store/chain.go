package store

import (
	"context"
	"encoding/json"
	"fmt"
	"iter"
	"time"
)

// journalRow is an entry as it is stored.
type journalRow struct {
	seq, at, ref             int64
	kind, control, doc, hash string
}

func (q Queries) journalRows(ctx context.Context, org, after int64) iter.Seq2[journalRow, error] {
	const pageSize = 500
	return func(yield func(journalRow, error) bool) {
		for after := after; ; {
			columns := func(r *journalRow) []any { return []any{&r.seq, &r.at, &r.ref, &r.kind, &r.control, &r.doc, &r.hash} }
			page, err := all(ctx, q, columns,
				fmt.Sprintf(`SELECT seq, at, ref, type, control, doc, hash FROM journal
					WHERE org = $1 AND seq > $2 ORDER BY seq LIMIT %d`, pageSize), org, after)
			if err != nil {
				yield(journalRow{}, err)
				return
			}
			for _, row := range page {
				after = row.seq
				if !yield(row, nil) {
					return
				}
			}
			if len(page) < pageSize {
				return
			}
		}
	}
}

// decode returns the entry, and whether the columns that queries go by say the same as the document, which the hash covers.
func (r journalRow) decode(org int64) (e Entry, agrees bool) {
	agrees = json.Unmarshal([]byte(r.doc), &e) == nil && e.OrgID == org && e.Seq == r.seq && e.At.Equal(time.UnixMilli(r.at)) &&
		e.Ref == r.ref && string(e.Type) == r.kind && e.Control == r.control
	return e, agrees
}

// Chain is what checking an org's journal has found.
type Chain struct {
	Entries int64 `json:"entries"`
	// Head is the hash of the last entry, which covers all before it.
	Head   string   `json:"head"`
	Faults []string `json:"faults"`
}

// JournaledOrgs returns the orgs that have, or have had, a journal. The App is not among them.
func (q Queries) JournaledOrgs(ctx context.Context) ([]int64, error) {
	return all(ctx, q, oneColumn[int64],
		`SELECT org FROM journal_heads UNION SELECT org FROM journal UNION SELECT org FROM controls EXCEPT SELECT 0 ORDER BY 1`)
}

// CheckChain finds the entries of an org's journal that were edited or removed. seen is told of each hash.
func (q Queries) CheckChain(ctx context.Context, org int64, seen func(hash string)) (Chain, error) {
	return q.ReadChain(ctx, org, func(_ Entry, hash string) { seen(hash) })
}

// ReadChain is [Queries.CheckChain] for a caller that also reads the entries, which are then exactly those that were checked.
func (q Queries) ReadChain(ctx context.Context, org int64, seen func(entry Entry, hash string)) (Chain, error) {
	// The head is read first and last, since a server may be appending meanwhile.
	head, err := q.journalHead(ctx, org)
	if err != nil {
		return Chain{}, err
	}
	found, last := Chain{Faults: []string{}}, int64(0)
	fault := func(format string, args ...any) { found.Faults = append(found.Faults, fmt.Sprintf(format, args...)) }
	removed := func(from, to int64) {
		if from == to {
			fault("entry %d was removed", from)
		} else {
			fault("entries %d to %d were removed", from, to)
		}
	}
	for row, err := range q.journalRows(ctx, org, 0) {
		if err != nil {
			return Chain{}, err
		}
		follows := row.seq == last+1
		if !follows {
			removed(last+1, row.seq-1)
		}
		entry, agrees := row.decode(org)
		if !agrees || follows && chain(found.Head, row.doc) != row.hash || row.seq == head.seq && row.hash != head.hash {
			fault("entry %d was edited, or the hash of the one before it", row.seq)
		}
		seen(entry, row.hash)
		found.Entries, found.Head, last = found.Entries+1, row.hash, row.seq
	}
	if last < head.seq {
		removed(last+1, head.seq)
	}
	head, err = q.journalHead(ctx, org)
	if head.seq < last {
		fault("the journal ends at entry %d, but its head is recorded as %d", last, head.seq)
	}
	return found, err
}
