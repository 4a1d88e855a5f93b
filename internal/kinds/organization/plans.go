package organization

import (
	"strings"

	"github.com/plumbline-app/plumbline/internal/control/fields"
)

const (
	privateOnlyNeedsEnterprise = "Letting members create private repositories but not public ones needs GitHub Enterprise. " +
		"On this plan, set `" + createPrivate + ": false` as well, so that only owners create repositories. " +
		"Or allow public ones, or upgrade."
	internalNeedsEnterprise = "Internal repositories need GitHub Enterprise. " +
		"Take `" + createInternal + "` out of the policy, or upgrade."
)

// beyondPlan says why the organization's plan rules out what is wanted for creating repositories, or returns "".
// GitHub shows the plan only to an owner's token, and to an App with the permission to read it.
func beyondPlan(want, live fields.Set) string {
	if live["plan.name"] != "free" && live["plan.name"] != "team" {
		return ""
	}
	after := live.With(want)
	isPrivateOnly := func(settings fields.Set) bool {
		return settings[createPrivate] == true && settings[createPublic] == false
	}
	switch {
	case want[createInternal] == true && live[createInternal] == false:
		return internalNeedsEnterprise
	case isPrivateOnly(after) && !isPrivateOnly(live):
		return privateOnlyNeedsEnterprise
	}
	return ""
}

// refusedForPlan recognizes the same limit in GitHub's refusal, for when the plan cannot be read.
func refusedForPlan(reason string) string {
	if strings.Contains(strings.ToLower(reason), "private-only repository creation") {
		return privateOnlyNeedsEnterprise
	}
	return ""
}
