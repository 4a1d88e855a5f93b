package codesecurity

import (
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/policy"
)

func (kind) Describe() control.Descriptor {
	const nameKey = "security_configuration_name"
	return control.Descriptor{
		Name:     "code_security",
		Severity: policy.SeverityHigh,
		// GraphQL has no field for a repository's configuration.
		SweptSlowly: true,
		Audit: []control.AuditRule{
			{Actions: "security_configuration", Fields: control.AnyField, NameKey: nameKey},
			{Actions: "security_configuration_policy", Fields: "enforcement", NameKey: nameKey},
			{Actions: "security_configuration_default", Fields: "default_for_new_repos", NameKey: nameKey},
			{Actions: "repository_security_configuration.failed"},
			{Actions: "repository_security_configuration", Fields: "configuration"},
		},
	}
}

func (kind) Covers(spec spec, repo control.Repo) (bool, error) { return repo.In(spec.Repos) }
