package members

import "github.com/plumbline-app/plumbline/internal/control/scratch"

func (kind) Selftest() []scratch.Check {
	return []scratch.Check{
		scratch.Read(`members: {mode: report, members: [], others: report}`),
		{Name: scratch.RoundTrip, Skip: "Every write would invite, remove, promote or demote someone."},
	}
}
