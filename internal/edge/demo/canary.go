package demo

import (
	"context"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/edge/progress"
	"github.com/plumbline-app/plumbline/internal/reconcile/stages"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

const (
	mistypedCheck = `      - type: required_status_checks
        parameters: {required_status_checks: [{context: ci/buidl}]}
`
	canaryStage = `rollout:
  stages:
    - {name: canary, orgs: [acme], repos: {include: [payments]}, wait: 1d, halt_if_blocked: 1}
`
)

func haltAtCanary(ctx context.Context, p *player) (err error) {
	acme := p.sim.Org("acme")
	canary := acme.Repo("payments")
	hasChange := func(repo *simulator.Repo) bool { return slices.Contains(repo.ProtectedBy("main"), ruleset+" (next)") }

	const lastRule = "      - type: pull_request\n"
	p.act("Someone requires the check ci/buidl, a typo. The policy sends changes to a canary first:", func() {
		err = p.writePolicy(strings.Replace(policyText, lastRule, mistypedCheck+lastRule, 1) + canaryStage)
	})
	if err != nil {
		return err
	}
	p.printDim(canaryStage)
	if err := p.expect(ctx, "acme/payments has the new rule, and no other repository does", func() bool {
		other := func(repo *simulator.Repo) bool { return repo != canary && hasChange(repo) }
		return hasChange(canary) && !slices.ContainsFunc(acme.Repos(), other)
	}); err != nil {
		return err
	}

	p.act("dana tries twice to merge there, and is blocked.", func() {
		for range 2 {
			canary.JudgePush(time.Now(), "dana", "main", "required_status_checks")
		}
	})
	if err := p.expect(ctx, "The rollout halts at the canary", func() bool {
		rollouts, _ := progress.InAllOrgs(ctx, p.db.Queries)
		return slices.ContainsFunc(rollouts, func(r progress.Rollout) bool { return r.State == stages.Halted })
	}); err != nil {
		return err
	}

	p.act("olive writes: /plumbline rollback", func() { canary.OpenIssue("olive", "Nothing merges", "/plumbline rollback") })
	isBack := func() bool { return !hasChange(canary) && orgInLine(acme) }
	return p.expect(ctx, "The rule is gone, and the earlier policy is in force", isBack)
}

// writePolicy replaces the policy's file in one step, so that the server never reads half of it.
func (p *player) writePolicy(text string) error {
	if err := os.WriteFile(p.policyFile+".new", []byte(text), 0o600); err != nil {
		return err
	}
	return os.Rename(p.policyFile+".new", p.policyFile)
}
