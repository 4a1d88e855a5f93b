package review

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/plain"
	"github.com/plumbline-app/plumbline/policy"
)

// comparison is how two policies differ for one org, as far as their text tells.
type comparison struct {
	// changed has the ids of the controls that differ, and families those that must be planned.
	changed  map[string]bool
	families []string
	// reworded lists the controls that stay, with other terms.
	reworded []string
	cautions []caution
}

// caution is a warning about a control, or another key of the policy, in one org.
type caution struct {
	org, subject, message string
	// saidBy, if set, is a word by which a change's own warning is known to say the same.
	saidBy string
}

// compare takes nil for after if the org would no longer be managed.
func compare(kinds []control.Driver, org string, before, after *policy.Org) comparison {
	c := comparison{changed: map[string]bool{}}
	weakens := func(subject, format string, args ...any) {
		c.cautions = append(c.cautions, caution{org: org, subject: subject, message: "Weakens protection: " + fmt.Sprintf(format, args...) + "."})
	}
	if after == nil {
		weakens("orgs", "the org is no longer managed, so nothing there is repaired or reported")
		return c
	}
	// These bear on controls whose own text is the same.
	wide := before.NamedInFull != after.NamedInFull || !bytes.Equal(control.JSON(before.Limits), control.JSON(after.Limits)) ||
		before.Delegate != after.Delegate || before.Delegate && before.Mode != after.Mode
	for _, kind := range kinds {
		had, has, known := kind.Declared(before), kind.Declared(after), len(c.changed)
		for _, old := range had {
			i := slices.IndexFunc(has, func(d control.RawDeclared) bool { return d.ID == old.ID })
			if i < 0 {
				if c.changed[old.ID] = true; old.Mode != policy.Off {
					c.cautions = append(c.cautions, caution{org, old.ID, "Weakens protection: the control leaves the policy.", "is deleted"})
				}
				continue
			}
			if mode := has[i].Mode; mode.AtMost(old.Mode) != old.Mode {
				weakens(old.ID, "the mode goes from `%s` to `%s`", old.Mode, mode)
			} else if keys := relaxed(old, has[i]); len(keys) > 0 && old.Mode != policy.Off {
				caution := caution{org: org, subject: old.ID, message: "May weaken protection: it asks for less, or for something else, in " + plain.List(keys, 5) + "."}
				if isRuleset(old) {
					caution.saidBy = "protection: "
				}
				c.cautions = append(c.cautions, caution)
			} else if mode == old.Mode && mode != policy.Off && !bytes.Equal(has[i].Spec, old.Spec) {
				c.reworded = append(c.reworded, old.ID)
			}
		}
		for _, now := range has {
			if !slices.ContainsFunc(had, func(d control.RawDeclared) bool {
				return d.ID == now.ID && d.Mode == now.Mode && bytes.Equal(d.Spec, now.Spec)
			}) {
				c.changed[now.ID] = true
			}
		}
		if wide || len(c.changed) > known {
			c.families = append(c.families, kind.Info().Family)
		}
	}
	for _, loosened := range loosenings(before, after) {
		weakens(loosened.key, "%s", loosened.how)
	}
	return c
}

// relaxed lists the keys in which a control would ask for less, or of fewer. That needs no write, so no plan shows it.
func relaxed(before, after control.RawDeclared) (keys []string) {
	// A registry is owned whole, so its changes carry their own warnings.
	if strings.HasPrefix(before.ID, "registry/") {
		return nil
	}
	if isRuleset(before) {
		keys = relaxedRuleset(before, after)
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

// relaxedRuleset tells what it can from the text. Only an update warns of more, and a ruleset that is not on GitHub gets none.
func relaxedRuleset(before, after control.RawDeclared) (keys []string) {
	var had, has policy.Ruleset
	if json.Unmarshal(before.Spec, &had) != nil || json.Unmarshal(after.Spec, &has) != nil || had.Enforcement == "disabled" {
		return nil
	}
	isNew := func(actor policy.BypassActor) bool {
		return !slices.ContainsFunc(had.BypassActors, func(old policy.BypassActor) bool {
			if actor.BypassMode == "pull_request" || old.BypassMode == "exempt" {
				old.BypassMode = actor.BypassMode // It could only get stricter.
			}
			return old == actor
		})
	}
	if slices.ContainsFunc(has.BypassActors, isNew) {
		keys = append(keys, "`bypass_actors`")
	}
	if has.Enforcement != had.Enforcement && has.Enforcement != "active" {
		keys = append(keys, "`enforcement`")
	}
	for _, old := range had.Rules {
		if !slices.ContainsFunc(has.Rules, func(rule policy.Rule) bool { return rule.Type == old.Type }) {
			keys = append(keys, "`rules."+old.Type+"`")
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
		{gains(after.Limits.AlwaysHold, before.Limits.AlwaysHold), "limits.always_hold", "fewer kinds of change wait for an admin"},
		{has.Max > had.Max, "waivers.max", "waivers and pauses may last longer"},
		{has.Approvals < had.Approvals, "waivers.approvals", "waivers need fewer approvals"},
		{gains(had.Emergency.Who, has.Emergency.Who), "waivers.emergency.who", "more people may waive without approval"},
		{len(has.Emergency.Who) > 0 && has.Emergency.Max > had.Emergency.Max, "waivers.emergency.max", "waivers without approval may last longer"},
		{after.Delegate && !before.Delegate, "delegate", "the org's own repository may come to write rulesets"},
	}, func(l loosening) bool { return !l.applies })
}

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

// newOrgs names the entries that bring more orgs under the policy.
func newOrgs(inForce, proposed *policy.Policy) (cautions []caution) {
	named := proposed.NamedOrgs()
	for _, entry := range proposed.Orgs {
		listed := slices.ContainsFunc(inForce.Orgs, func(old string) bool { return strings.EqualFold(old, entry) })
		if !listed && (!slices.Contains(named, entry) || !inForce.Manages(entry)) {
			cautions = append(cautions, caution{org: entry, subject: "orgs", message: "Comes under the policy. It is not read before the merge, so its changes are not shown here."})
		}
	}
	return cautions
}

// newRecipients names each secret that would go to an org, or be used at a URL, that it has not before.
func newRecipients(inForce, proposed *policy.Policy) (cautions []caution) {
	for _, org := range proposed.NamedOrgs() {
		had := sendingRegistries(inForce.For(org))
		for _, r := range sendingRegistries(proposed.For(org)) {
			if !slices.ContainsFunc(had, func(old policy.Registry) bool { return old.Secret == r.Secret && old.URL == r.URL }) {
				cautions = append(cautions, caution{org, "registry/" + r.Name, fmt.Sprintf("Sends the secret `%s` to this org, for use at `%s`.", r.Secret, r.URL), r.Secret})
			}
		}
	}
	return cautions
}

func sendingRegistries(org *policy.Org) []policy.Registry {
	if org == nil || !org.NamedInFull {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(org.Registries), func(r policy.Registry) bool { return r.Secret == "" || !r.Mode.Writes() })
}
