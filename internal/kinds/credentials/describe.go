package credentials

import (
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/policy"
)

func (kind) Describe() control.Descriptor {
	return control.Descriptor{
		Name: name, Revokes: true, NoUndo: noUndo, Audit: []control.AuditRule{{Actions: "org_credential_authorization"}},
		Severity: policy.SeverityHigh,
	}
}

func (kind) Weakens(before, after policy.Credentials) []string {
	return control.Relaxed(before, after, map[string]control.Looser{
		"max_age":     control.Longer(before.MaxAge, after.MaxAge),
		"max_unused":  control.Longer(before.MaxUnused, after.MaxUnused),
		"deny_scopes": control.Shrinks,
		"except":      control.Grows,
	})
}
