package store

import (
	"context"
	"time"
)

// Drift is one time that something left the policy.
type Drift struct {
	// At is when it was repaired, or when it was found and left unrepaired.
	At       time.Time
	Repaired bool
	// Took runs from the detection of the drift to the end of its repair.
	Took time.Duration
}

// Drifts returns the drift among the entries that a filter picks, the newest first.
func (q Queries) Drifts(ctx context.Context, f Filter) ([]Drift, error) {
	// LIKE passes over a rollout's many entries, and Go has the last word.
	where, args := f.where()
	query := `SELECT j.doc, o.at FROM journal j
		LEFT JOIN journal o ON o.org = j.org AND o.ref = j.seq AND o.type = 'outcome' AND o.doc LIKE '%"result":"applied"%'
		WHERE (j.type = 'intent' AND j.doc LIKE '%"reason":"repair"%'
			OR j.type = 'status' AND j.doc LIKE '%"status":"drifted"%') AND ` + where
	type row struct {
		entry struct {
			At     time.Time `json:"at"`
			Since  time.Time `json:"since"`
			Type   EntryType `json:"type"`
			Reason Reason    `json:"reason"`
		}
		done time.Time
	}
	columns := func(r *row) []any { return []any{asJSON(&r.entry), timeColumn{&r.done}} }
	rows, err := all(ctx, q, columns, query+` ORDER BY j.at DESC`+f.window(), args...)
	var drifts []Drift
	for _, r := range rows {
		switch {
		case r.entry.Type == StatusChanged:
			drifts = append(drifts, Drift{At: r.entry.At})
		case r.entry.Reason == ForRepair && !r.done.IsZero():
			drift := Drift{At: r.entry.At, Repaired: true}
			if !r.entry.Since.IsZero() {
				drift.Took = max(0, r.done.Sub(r.entry.Since))
			}
			drifts = append(drifts, drift)
		}
	}
	return drifts, err
}
