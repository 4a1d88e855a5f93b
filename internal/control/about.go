package control

import (
	"cmp"
	"strings"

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

// stated gives a trial the `about` of the control that it stands beside.
func (a Abouts) stated(id string) policy.About {
	if about, isStated := a.Stated[id]; isStated {
		return about
	}
	return a.Stated[strings.TrimSuffix(id, NextSuffix)]
}
