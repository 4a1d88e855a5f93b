package actions

import "github.com/plumbline-app/plumbline/internal/control/scratch"

// Selftest changes a setting that has an address to itself, so that a PUT can reset no other.
func (kind) Selftest() []scratch.Check {
	return []scratch.Check{{
		Name: scratch.RoundTrip, Policy: `actions: {artifact_and_log_retention_days: $OTHER}`,
		Changes: &scratch.Setting{
			Noun:   "how long the organization keeps new artifacts and logs, by one day",
			Method: "PUT", Path: "{org}" + basePath + "/artifact-and-log-retention", Field: "days",
			// The present value may be the most that is allowed.
			Other: func(days float64) float64 {
				if days <= 1 {
					return 2
				}
				return days - 1
			},
		},
	}}
}
