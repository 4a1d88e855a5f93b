package control

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/policy"
)

// Abouts has what one org's policy says about its controls.
type Abouts struct {
	Kinds *Index
	// Stated is by the control's id, as in [policy.Org.About].
	Stated map[string]policy.About
}

// Of returns a control's `about`. Its severity is never empty: it is the policy's, or else the kind's. What belongs to no
// kind, such as the audit archive, is medium.
func (a Abouts) Of(id string) policy.About {
	about := a.stated(id)
	about.Severity = cmp.Or(about.Severity, a.Kinds.Of(id).Severity, policy.SeverityMedium)
	return about
}

// OfAlert returns the severity of the alert of `audit` with a name.
func (a Abouts) OfAlert(name string) policy.Severity {
	return cmp.Or(a.Stated["alert/"+name].Severity, policy.SeverityHigh)
}

// stated gives a trial the `about` of the control that it stands beside.
func (a Abouts) stated(id string) policy.About {
	if about, isStated := a.Stated[id]; isStated {
		return about
	}
	return a.Stated[strings.TrimSuffix(id, NextSuffix)]
}

// With adds what an org's policy says about the things that are not stored as controls, such as the audit archive.
func (a Abouts) With(org *policy.Org) Abouts {
	stated := map[string]policy.About{}
	maps.Copy(stated, a.Stated)
	maps.Copy(stated, org.About)
	return Abouts{Kinds: a.Kinds, Stated: stated}
}

// VariesBySetting reports whether the severity of a control's findings depends on which settings differ.
func (a Abouts) VariesBySetting(id string) bool {
	return a.stated(id).Severity == "" && len(a.Kinds.Of(id).Severities) > 0
}

func (a Abouts) ofSetting(id, path string) policy.Severity {
	if !a.VariesBySetting(id) {
		return a.Of(id).Severity
	}
	described := a.Kinds.Of(id)
	top, _, _ := strings.Cut(path, ".")
	return cmp.Or(described.Severities[top], described.Severity)
}

// OfChange returns the severity that the policy states for a change's control, or else that of the gravest setting in it.
func (a Abouts) OfChange(change plan.Change) (severity policy.Severity) {
	if len(change.Diff) == 0 || !a.VariesBySetting(change.Control) {
		return a.Of(change.Control).Severity
	}
	for _, difference := range change.Diff {
		severity = severity.Worst(a.ofSetting(change.Control, difference.Path))
	}
	return severity
}

// Rate returns what a plan has in one place, with the severities filled in. They are not stored with the plan, so that an
// edit of `about` shows at once, without another pass.
func (a Abouts) Rate(here plan.Plan) plan.Plan {
	here.Changes, here.Findings = slices.Clone(here.Changes), slices.Clone(here.Findings)
	var ofChanges policy.Severity
	for i, change := range here.Changes {
		here.Changes[i].Severity = a.OfChange(change)
		ofChanges = ofChanges.Worst(here.Changes[i].Severity)
	}
	// Where nothing restates the changes, the other findings say why those were not made.
	isRestated := slices.ContainsFunc(here.Findings, func(f plan.Finding) bool { return f.Restates })
	for i, f := range here.Findings {
		severity := a.Of(f.Control).Severity
		switch {
		case f.Setting != "":
			severity = a.ofSetting(f.Control, f.Setting)
		case ofChanges != "" && (f.Restates || !isRestated):
			severity = ofChanges
		case f.Status == plan.Unknown && a.Kinds.Of(f.Control).Name == "":
			// It is about more than one control, as when the App cannot reach an org.
			severity = cmp.Or(a.stated(f.Control).Severity, policy.SeverityHigh)
		}
		here.Findings[i].Severity = severity
	}
	return here
}
