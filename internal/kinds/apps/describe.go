package apps

import (
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/policy"
)

func (kind) Describe() control.Descriptor {
	return control.Descriptor{
		Name: name, Severity: policy.SeverityHigh, Audit: []control.AuditRule{{Actions: "integration_installation"}},
	}
}

func (kind) Weakens(before, after policy.Apps) []string {
	return control.Relaxed(before, after, map[string]control.Looser{
		"allow": control.Widens, "deny_permissions.*": fields.Scale{"read", "write", "admin"}.Loosens,
	})
}
