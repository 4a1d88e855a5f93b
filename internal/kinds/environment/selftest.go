package environment

import (
	"cmp"
	"context"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control/scratch"
)

const putScratch = "PUT {repo}/environments/$NAME"

func scratchEnvironment() scratch.Thing {
	return scratch.Thing{Noun: "an environment", List: "{repo}/environments", Envelope: "environments", AddressField: "name"}
}

func (kind) Selftest() []scratch.Check {
	makes := []scratch.Thing{scratchEnvironment()}
	return []scratch.Check{
		{
			Name: scratch.RoundTrip, Makes: makes, Tamper: scratch.Request(putScratch, `{"deployment_branch_policy": null}`),
			Policy: `environments: [{name: $NAME, repos: {include: ["$REPO"]}, branches: [$NAME]}]`,
		},
		{Name: "put", Makes: makes, Probe: probePut},
		{Name: "admins-bypass", Makes: makes, Prepare: addToScratch, Probe: probeAdminsBypass},
		{Name: "plan", Makes: makes, Prepare: addToScratch, Probe: probePlan},
		{Name: "reviewer-role", Makes: []scratch.Thing{scratchEnvironment(), scratch.Team()}, Probe: probeReviewerRole},
	}
}

func unmanagedChecks() []scratch.Check {
	return scratch.Stray(`unmanaged: {environments: delete}`, scratchEnvironment(), addToScratch)
}

func addToScratch(ctx context.Context, o scratch.Org) error {
	made, err := o.Object(ctx, putScratch, "{}")
	if err == nil && made["name"] == nil {
		return scratch.Dropped("the environment")
	}
	return err
}

func probePut(ctx context.Context, o scratch.Org) (string, error) {
	const field = "deployment_branch_policy.custom_branch_policies"
	before, err := o.Object(ctx, putScratch,
		`{"deployment_branch_policy": {"protected_branches": false, "custom_branch_policies": true}}`)
	if before[field] != true {
		return "", cmp.Or(err, scratch.Dropped("the environment's branch policy"))
	}
	after, err := o.Object(ctx, putScratch, "{}")
	return scratch.Either(after[field] == true,
		"A PUT keeps the fields that it leaves out.", "A PUT resets the fields that it leaves out."), err
}

func probeAdminsBypass(ctx context.Context, o scratch.Org) (string, error) {
	made, err := o.Object(ctx, "GET {repo}/environments/$NAME", "")
	return scratch.Either(made["can_admins_bypass"] != nil, "can_admins_bypass is shown.", "can_admins_bypass is left out."), err
}

// scratchRules is what the probes need of an environment's protection.
type scratchRules struct {
	Rules []struct {
		Reviewers []struct{} `json:"reviewers"`
	} `json:"protection_rules"`
}

const lacksRules = "The plan lacks protection rules here, and "

func probePlan(ctx context.Context, o scratch.Org) (string, error) {
	made, err := scratch.Ask[scratchRules](ctx, o, putScratch, `{"wait_timer": 1}`)
	switch {
	case strings.Contains(scratch.Message(err), "billing plan"):
		return lacksRules + "the refusal names the billing plan.", nil
	case err == nil && len(made.Rules) > 0:
		return "", scratch.Skip("The plan has protection rules here, so GitHub refuses none.")
	}
	return lacksRules + "GitHub drops them in silence.", err
}

func probeReviewerRole(ctx context.Context, o scratch.Org) (string, error) {
	team, err := scratch.TeamWithRead(ctx, o)
	if err != nil {
		return "", err
	}
	// The timer shows whether the plan has such rules at all.
	made, err := scratch.Ask[scratchRules](ctx, o, putScratch, `{"wait_timer": 1, "reviewers": [{"type": "Team", "id": `+team+`}]}`)
	if strings.Contains(scratch.Message(err), "billing plan") || err == nil && len(made.Rules) == 0 {
		return "", scratch.Skip("The plan lacks required reviewers here.")
	}
	for _, rule := range made.Rules {
		if len(rule.Reviewers) > 0 {
			return "A reviewer with the read role is kept.", nil
		}
	}
	return "A reviewer with the read role is dropped.", err
}
