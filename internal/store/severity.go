package store

import (
	"context"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/policy"
)

// OrgControl names one control of one org.
type OrgControl struct {
	Org     int64
	Control string
}

// CountBySeverity splits by severity the places among some tallies that need attention. It reads the places themselves
// only for the controls whose severity depends on the setting.
func (q Queries) CountBySeverity(ctx context.Context, kinds *control.Index, tallies []Tally) (
	map[OrgControl]plan.Severities, error,
) {
	stated, err := q.statedSeverities(ctx)
	if err != nil {
		return nil, err
	}
	places := map[OrgControl]int{}
	for _, tally := range tallies {
		if tally.Status.NeedsAttention() {
			places[OrgControl{tally.Org, tally.Control}] += tally.Places
		}
	}
	counts := map[OrgControl]plan.Severities{}
	for c, rest := range places {
		abouts, found := control.Abouts{Kinds: kinds, Stated: stated[c.Org]}, plan.Severities{}
		if abouts.VariesBySetting(c.Control) {
			err := each(ctx, q, stateColumns, func(state State) {
				var worst policy.Severity
				for _, finding := range abouts.Rate(state.Shown()).Findings {
					worst = worst.Worst(finding.Urgency())
				}
				found.Add(worst, 1)
				rest--
			}, selectStates+`WHERE org = $1 AND control = $2 AND status IN ('drifted', 'held', 'unknown')`, c.Org, c.Control)
			if err != nil {
				return nil, err
			}
		}
		if rest > 0 {
			found.Add(abouts.Of(c.Control).Severity, rest)
		}
		counts[c] = found
	}
	return counts, nil
}

// statedSeverities returns, by org and control, each `about` that has a severity.
func (q Queries) statedSeverities(ctx context.Context) (map[int64]map[string]policy.About, error) {
	type row struct {
		OrgControl `json:"-"`
		About      policy.About `json:"about"`
	}
	stated := map[int64]map[string]policy.About{}
	err := each(ctx, q, func(r *row) []any { return []any{&r.Org, &r.Control, asJSON(r)} }, func(r row) {
		if stated[r.Org] == nil {
			stated[r.Org] = map[string]policy.About{}
		}
		stated[r.Org][r.Control] = r.About
	}, `SELECT org, id, doc FROM controls WHERE doc LIKE '%"severity":%'`)
	return stated, err
}
