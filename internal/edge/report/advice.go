package report

import (
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/store"
)

// Advise returns what fits the advice in an org's findings to a reader who is not on GitHub, and so must be told where to
// comment. A hold is released only where it has been shown. Without a report issue, that leaves the command line.
func (issue Issue) Advise(org string) func(plan.Plan) plan.Plan {
	command := "`plumbline apply --org " + org + "`"
	release := "An admin can release it with `/plumbline apply org` on the report issue, or with " + command + "."
	if issue.Number == 0 {
		release = "Release it with " + command + ", since the org has no report issue to comment on."
	}
	fit := strings.NewReplacer(
		store.HowToRelease("it"), release,
		"`/plumbline apply` or `plumbline apply`", "`/plumbline apply` on an issue in the repository, or with "+command,
		"`/plumbline apply org` or `plumbline apply`", "`/plumbline apply org` on an issue in the org, or with "+command,
	)
	return func(here plan.Plan) plan.Plan {
		here.Findings = slices.Clone(here.Findings)
		for i, finding := range here.Findings {
			here.Findings[i].Message = fit.Replace(finding.Message)
		}
		return here
	}
}
