package tokens

import "github.com/plumbline-app/plumbline/internal/control/scratch"

func (kind) Selftest() []scratch.Check {
	return []scratch.Check{
		scratch.Read(`tokens: {mode: report, max_lifetime: 366d}`),
		{Name: scratch.RoundTrip, Skip: "Every write would revoke someone's token."},
	}
}
