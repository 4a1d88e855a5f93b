package review

import (
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/policy"
)

type loosening struct {
	applies  bool
	key, how string
}

// loosenings lists the safeguards that would give way.
func loosenings(before, after *policy.Org) []loosening {
	had, has := before.Waivers, after.Waivers
	was, is := auditOf(before), auditOf(after)
	return slices.DeleteFunc(append([]loosening{
		{was.Mode != policy.Off && is.Mode == policy.Off, "audit", "the audit log is no longer archived"},
		{was.Mode != policy.Off && is.Retention != 0 && (was.Retention == 0 || is.Retention < was.Retention),
			"audit.retention", "archived entries are deleted sooner"},
		{gains(is.Alerts, was.Alerts), "audit.alerts", "an alert is removed or changed"},
		{!strings.EqualFold(before.Report.Repo, after.Report.Repo),
			"report.repo", "whoever can read that repository sees the org's weak spots"},
		{after.Limits.MaxChanges > before.Limits.MaxChanges, "limits.max_changes", "larger rollouts go ahead without an admin"},
		{isRaised(before.Limits.MaxAdditions, after.Limits.MaxAdditions), "limits.max_additions",
			"larger additions go ahead without an admin"},
		{after.Limits.MaxRemovals > before.Limits.MaxRemovals, "limits.max_removals", "more people can lose access without an admin"},
		{gains(after.Limits.AlwaysHold, before.Limits.AlwaysHold), "limits.always_hold", "fewer kinds of change wait for an admin"},
		{has.Max > had.Max, "waivers.max", "waivers and pauses may last longer"},
		{has.Approvals < had.Approvals, "waivers.approvals", "waivers need fewer approvals"},
		{has.Ask == policy.AskWriters && had.Ask != has.Ask, "waivers.ask", "anyone with write access may ask for a waiver"},
		{has.Emergency.Repos == policy.AllRepos && had.Emergency.Repos != has.Emergency.Repos,
			"waivers.emergency.repos", "emergency contacts may waive without approval in every repository"},
		{gains(had.Emergency.Who, has.Emergency.Who), "waivers.emergency.who", "more people may waive without approval"},
		{len(has.Emergency.Who) > 0 && has.Emergency.Max > had.Emergency.Max,
			"waivers.emergency.max", "waivers without approval may last longer"},
		{after.Delegate && !before.Delegate, "delegate", "the org's own repository may come to write rulesets"},
	}, looserStages(before.Rollout, after.Rollout)...), func(l loosening) bool { return !l.applies })
}

// isRaised compares two limits, of which nil is none.
func isRaised(before, after *int) bool { return before != nil && (after == nil || *after > *before) }

// auditOf returns what is in effect of an org's `audit`.
func auditOf(org *policy.Org) policy.Audit {
	if org.Audit == nil || org.Audit.Mode == policy.Off {
		return policy.Audit{Mode: policy.Off}
	}
	audit := policy.Audit{Mode: org.Audit.Mode, Retention: org.Audit.Retention}
	for _, alert := range org.Audit.Alerts {
		if alert.Mode != policy.Off {
			audit.Alerts = append(audit.Alerts, policy.Alert{Query: alert.Query})
		}
	}
	return audit
}

// gains reports whether to has something that from lacks.
func gains[T comparable](from, to []T) bool {
	return slices.ContainsFunc(to, func(item T) bool { return !slices.Contains(from, item) })
}
