package check

import "github.com/plumbline-app/plumbline/internal/control/scratch"

func (kind) Selftest() []scratch.Check {
	return []scratch.Check{scratch.Read(`checks: [{name: $NAME, repos: {include: ["$REPO"]}, expr: 'repo.name != ""'}]`)}
}
