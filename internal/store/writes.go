package store

import (
	"context"
	"fmt"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
)

// Write is an intent joined with its outcome and attribution: Result, Resource, Message and Cause are theirs.
type Write struct {
	// ID is how people name it within its org, such as C34.
	ID string `json:"id"`
	Entry
	DoneAt time.Time `json:"done_at,omitzero"`
}

// Why words the reason for a write, and who was behind it. The result is not yet safe to show.
func (w Write) Why() string {
	switch {
	case w.By != "":
		return fmt.Sprintf("%s by %s", w.Reason, w.By)
	case w.Reason == ForRepair && w.Cause.Actor != "":
		return "repair after " + w.Cause.Actor
	case w.Reason == ForRepair:
		return "repair, cause unknown"
	}
	return string(w.Reason)
}

// Writes returns the writes that a filter picks, the newest first.
func (q Queries) Writes(ctx context.Context, f Filter) ([]Write, error) {
	f.Types = []EntryType{Intent}
	intents, err := q.Entries(ctx, f)
	if err != nil {
		return nil, err
	}
	return q.WithOutcomes(ctx, intents)
}

// OpenIntents returns an org's intents that follow an entry and have no outcome, and the number of its last entry. It
// looks only at the end of the journal, which is where a killed process leaves them.
func (q Queries) OpenIntents(ctx context.Context, org, after int64) (intents []Entry, last int64, _ error) {
	const searched = 10_000
	head, err := q.journalHead(ctx, org)
	if err != nil || head.seq == after {
		return nil, after, err
	}
	after = max(after, head.seq-searched)
	intents, err = all(ctx, q, oneDocument[Entry], `SELECT doc FROM journal WHERE org = $1 AND seq > $2 AND type = 'intent'
		AND seq NOT IN (SELECT ref FROM journal WHERE org = $1 AND seq > $2 AND type = 'outcome') ORDER BY seq`, org, after)
	return intents, head.seq, err
}

// WithOutcomes joins intents, and drifts, with the entries that refer to them.
func (q Queries) WithOutcomes(ctx context.Context, entries []Entry) ([]Write, error) {
	writes := make([]Write, len(entries))
	for i, entry := range entries {
		w := &writes[i]
		w.Entry = entry
		if entry.Type == Intent {
			w.ID, w.Result = fmt.Sprintf("C%d", entry.Seq), Unconfirmed
		} else if entry.Status != plan.Drifted {
			continue
		}
		laterEntries, err := all(ctx, q, oneDocument[Entry],
			`SELECT doc FROM journal WHERE org = $1 AND ref = $2 ORDER BY seq + 0`, entry.OrgID, entry.Seq)
		if err != nil {
			return nil, err
		}
		for _, later := range laterEntries {
			w.Merge(later)
		}
	}
	return writes, nil
}

// Merge takes in an entry that refers to the write.
func (w *Write) Merge(later Entry) {
	if later.Type == Outcome {
		w.Result, w.Resource, w.Message, w.DoneAt = later.Result, later.Resource, later.Message, later.At
	} else if later.Type == Attribution {
		w.Cause = later.Cause
	}
}
