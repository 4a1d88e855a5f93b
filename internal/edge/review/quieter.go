package review

import (
	"bytes"
	"fmt"
	"maps"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/policy"
)

// routeChanges says which routes of `notify` would get less, and which would take the events somewhere new.
func routeChanges(org string, before, after []policy.Route) (cautions []caution) {
	say := func(route policy.Route, format string, args ...any) {
		message := fmt.Sprintf(format, append([]any{escape.Code(route.Name)}, args...)...)
		cautions = append(cautions, caution{org: org, subject: "notify", message: message})
	}
	for _, old := range before {
		i := slices.IndexFunc(after, func(r policy.Route) bool { return r.Name == old.Name })
		if i < 0 {
			say(old, "Weakens protection: the route %s is removed, and will not be told so.")
			continue
		}
		now := after[i]
		if lost := typesOnlyIn(old, now); len(lost) > 0 {
			say(old, "Weakens protection: the route %s no longer gets %s.", prose.List(lost, len(lost)))
		}
		if now.Severity.Compare(old.Severity.Worst(policy.SeverityLow)) > 0 {
			say(old, "Weakens protection: the route %s no longer gets events below `%s`.", now.Severity)
		}
		if now.URLSecret != old.URLSecret || now.SigningSecret != old.SigningSecret || now.Format != old.Format {
			say(old, "The route %s gets another address, signature or format.")
		}
	}
	for _, now := range after {
		if !slices.ContainsFunc(before, func(r policy.Route) bool { return r.Name == now.Name }) {
			say(now, "The new route %s posts the events of every org to the address in the secret %s.", escape.Code(now.URLSecret))
		}
	}
	return cautions
}

// typesOnlyIn names the types of event that one route takes, and another does not.
func typesOnlyIn(route, other policy.Route) (types []string) {
	for _, t := range policy.EventTypes() {
		if route.Takes(t, policy.SeverityCritical) && !other.Takes(t, policy.SeverityCritical) {
			types = append(types, escape.Code(string(t)))
		}
	}
	return types
}

// lowerSeverities lists what would matter less. That moves it down every list, and can keep it from a route.
func lowerSeverities(kinds []control.Driver, before, after *policy.Org) (lowered []loosening) {
	index := control.NewIndex(kinds)
	had, has := control.Abouts{Kinds: index, Stated: before.About}, control.Abouts{Kinds: index, Stated: after.About}
	compare := func(id, what string, was, is policy.Severity) bool {
		if is.Compare(was) >= 0 {
			return false
		}
		lowered = append(lowered, loosening{key: id, how: fmt.Sprintf("the severity%s goes from `%s` to `%s`", what, was, is)})
		return true
	}
	for _, kind := range kinds {
		old := kind.Declared(before)
		for _, now := range kind.Declared(after) {
			stays := slices.ContainsFunc(old, func(d control.RawDeclared) bool { return d.ID == now.ID && d.Mode != policy.Off })
			if !stays || compare(now.ID, "", had.Of(now.ID).Severity, has.Of(now.ID).Severity) {
				continue
			}
			// A stated severity replaces those of single settings too: `high` is a step down for two-factor authentication.
			for _, setting := range slices.Sorted(maps.Keys(kind.Describe().Severities)) {
				if bytes.Contains(now.Spec, control.JSON(setting)) {
					change := plan.Change{Place: plan.Place{Control: now.ID}, Diff: []plan.Difference{{Path: setting}}}
					compare(now.ID, " of "+escape.Code(setting), had.OfChange(change), has.OfChange(change))
				}
			}
		}
	}
	if before.Audit == nil || after.Audit == nil {
		return lowered
	}
	compare("audit", "", had.Of("audit").Severity, has.Of("audit").Severity)
	for _, alert := range after.Audit.Alerts {
		// An alert is known by its query, since it can be renamed in the edit that lowers it.
		if i := slices.IndexFunc(before.Audit.Alerts, func(old policy.Alert) bool { return old.Query == alert.Query }); i >= 0 {
			compare("audit.alerts", " of "+escape.Code(alert.Name), had.OfAlert(before.Audit.Alerts[i].Name), has.OfAlert(alert.Name))
		}
	}
	return lowered
}
