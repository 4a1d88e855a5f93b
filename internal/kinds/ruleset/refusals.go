package ruleset

import (
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/shape/rulespec"
	"github.com/plumbline-app/plumbline/policy"
)

const notWritten = ". Until then this ruleset is not written."

// reasonsToRefuse lists why GitHub would refuse a ruleset, as far as that is known with the given certainty.
func reasonsToRefuse(doc document, inRepo bool, least rulespec.Certainty) []string {
	var reasons []string
	for _, refusal := range rulespec.Refusals(convert[object](doc), inRepo) {
		if refusal.Certainty >= least {
			reasons = append(reasons, refusal.Reason)
		}
	}
	return reasons
}

// checkFitsRepos stops, at the org, a ruleset that no repository can have. A new version of the policy is then not
// accepted, so the one before it stays in force.
func checkFitsRepos(spec policy.Ruleset) error {
	reasons := reasonsToRefuse(document{Conditions: spec.Conditions, Rules: spec.Rules}, true, rulespec.Impossible)
	switch {
	case len(reasons) == 0:
		return nil
	case fixedLevel(spec) == policy.LevelAuto:
		return &control.Problem{Status: plan.Unsupported, Message: "The organization's plan has no organization rulesets, and " +
			"GitHub has the rule workflows only in an organization's ruleset. Upgrade, or take the rule out in an override" + notWritten}
	}
	return &control.Problem{Status: plan.Drifted, Message: reasons[0] + notWritten}
}

// dropIfRefused turns the change that was just added into findings, if GitHub is known to refuse it. What the ruleset
// had before is no reason, since GitHub has taken that once.
func (p *planner) dropIfRefused(before *document) {
	reasons := reasonsToRefuse(*p.now, p.Repo != nil, rulespec.Reported)
	if before != nil && len(reasons) > 0 {
		reasons = without(reasons, reasonsToRefuse(*before, p.Repo != nil, rulespec.Reported))
	}
	if len(reasons) == 0 {
		return
	}
	p.v.Changes, p.now = p.v.Changes[:len(p.v.Changes)-1], before
	if p.v.Resource != p.Resource {
		// With no change left, the loop would take a ruleset that is not in line for one to adopt as it is.
		p.v.Resource, p.v.Displaces, p.v.Changes, p.now = "", false, nil, nil
	}
	for _, reason := range slices.Compact(reasons) {
		p.report(plan.Drifted, "%s", reason+notWritten)
	}
}
