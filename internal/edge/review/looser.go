package review

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/kinds/ruleset"
	"github.com/plumbline-app/plumbline/policy"
)

// lesser warns of how a control would ask for less.
func lesser(before, after control.RawDeclared) (warnings []string) {
	var had, has policy.Ruleset
	if isRuleset(before) && json.Unmarshal(before.Spec, &had) == nil && json.Unmarshal(after.Spec, &has) == nil {
		warnings = ruleset.Weakenings(had, has)
	}
	if keys := relaxed(before, after); len(keys) > 0 {
		warnings = append(warnings, "May weaken protection: it asks for less, or for something else, in "+prose.List(keys, 5)+".")
	}
	return warnings
}

// relaxed lists the keys in which a control would ask for less, or of fewer. That needs no write, so no plan shows it.
func relaxed(before, after control.RawDeclared) (keys []string) {
	// A registry is owned whole, so its changes carry their own warnings.
	if strings.HasPrefix(before.ID, "registry/") {
		return nil
	}
	had, has := fields.Of(before.Spec), fields.Of(after.Spec)
	for _, key := range had.With(has).Paths() {
		old, _ := had[key].([]any)
		now, _ := has[key].([]any)
		less := !has.Has(key)
		switch differs := had.Has(key) && !fields.Same(had[key], has[key]); {
		case isRuleset(before) && !strings.HasPrefix(key, "repos."):
			continue
		case key == "except" || strings.HasPrefix(key, "repos.exclude"):
			less = gains(old, now)
		case key == "assets" || strings.HasPrefix(key, "repos."):
			less = has.Has(key) && (!had.Has(key) || gains(now, old))
		case key == "allow" || key == "settings.visibility":
			less = less || had.Has(key) && gains(old, now)
		case key == "deny_scopes":
			less = gains(now, old)
		case key == "max_age" || key == "max_unused":
			less = less || differs && duration(has[key]) > duration(had[key])
		case strings.HasPrefix(key, "deny_permissions."):
			levels := []any{"read", "write", "admin"}
			less = less || differs && slices.Index(levels, has[key]) > slices.Index(levels, had[key])
		case key == "read_only.two_factor_requirement_enabled":
			less = less || differs && had[key] == true
		case strings.HasPrefix(key, "read_only.members_can_"):
			less = less || differs && had[key] == false
		case key == "expr" || key == "signer_workflow" || key == "predicate_type":
			less = differs
		}
		if less {
			keys = append(keys, "`"+strings.NewReplacer("settings.", "", "read_only.", "", "definition.", "").Replace(key)+"`")
		}
	}
	return keys
}

func isRuleset(d control.RawDeclared) bool { return strings.HasPrefix(d.ID, "ruleset/") }

func duration(text any) (d policy.Duration) {
	_ = d.UnmarshalText(fmt.Append(nil, text)) // It is from a valid policy.
	return d
}

type loosening struct {
	applies  bool
	key, how string
}

// loosenings lists the safeguards that would give way.
func loosenings(before, after *policy.Org) []loosening {
	had, has := before.Waivers, after.Waivers
	was, is := auditOf(before), auditOf(after)
	return slices.DeleteFunc([]loosening{
		{was.Mode != policy.Off && is.Mode == policy.Off, "audit", "the audit log is no longer archived"},
		{was.Mode != policy.Off && is.Retention != 0 && (was.Retention == 0 || is.Retention < was.Retention), "audit.retention", "archived entries are deleted sooner"},
		{gains(is.Alerts, was.Alerts), "audit.alerts", "an alert is removed or changed"},
		{!strings.EqualFold(before.Report.Repo, after.Report.Repo), "report.repo", "whoever can read that repository sees the org's weak spots"},
		{after.Limits.MaxChanges > before.Limits.MaxChanges, "limits.max_changes", "larger rollouts go ahead without an admin"},
		{isRaised(before.Limits.MaxAdditions, after.Limits.MaxAdditions), "limits.max_additions",
			"larger additions go ahead without an admin"},
		{gains(after.Limits.AlwaysHold, before.Limits.AlwaysHold), "limits.always_hold", "fewer kinds of change wait for an admin"},
		{has.Max > had.Max, "waivers.max", "waivers and pauses may last longer"},
		{has.Approvals < had.Approvals, "waivers.approvals", "waivers need fewer approvals"},
		{gains(had.Emergency.Who, has.Emergency.Who), "waivers.emergency.who", "more people may waive without approval"},
		{len(has.Emergency.Who) > 0 && has.Emergency.Max > had.Emergency.Max, "waivers.emergency.max", "waivers without approval may last longer"},
		{after.Delegate && !before.Delegate, "delegate", "the org's own repository may come to write rulesets"},
	}, func(l loosening) bool { return !l.applies })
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
