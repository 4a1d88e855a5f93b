package policy

import "github.com/plumbline-app/plumbline/internal/shape"

// ClassicProtection is the control classic_protection, which retires classic branch protection in favour of rulesets.
// Its mode is above report only if the control itself says so.
type ClassicProtection struct {
	Mode  Mode      `json:"mode"`
	Repos *Selector `json:"repos,omitempty"`
}

func classicProtectionKeys() shape.Shape {
	return single("classic_protection", selectorKeys()).
		About("Reports classic branch protection. If its own mode is manual or enforce, it deletes the rules that rulesets cover.")
}
