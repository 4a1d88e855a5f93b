package fields

import (
	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/shape/settingspec"
)

// Withhold takes out of want what GitHub is known to refuse, and reports it. A field that is in line needs no write, and stays.
func Withhold(want, live Set, refusals []settingspec.Refusal) (Set, []plan.Finding) {
	var findings []plan.Finding
	for _, refusal := range refusals {
		if !Same(want[refusal.Key], live[refusal.Key]) {
			want, findings = want.Without(refusal.Key), append(findings, Refused(refusal)...)
		}
	}
	return want, findings
}

// Refused returns a finding for each refusal.
func Refused(refusals ...settingspec.Refusal) []plan.Finding {
	var findings []plan.Finding
	for _, refusal := range refusals {
		findings = append(findings, plan.Finding{Status: plan.Drifted, Message: refusal.Reason + ". Until then this is not sent."})
	}
	return findings
}
