package oidc

import (
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/policy"
)

func (kind) Describe() control.Descriptor {
	return control.Descriptor{
		Name:     "oidc",
		Severity: policy.SeverityHigh,
		// GraphQL has no field for a repository's template.
		SweptSlowly: true,
		Audit: []control.AuditRule{
			// GitHub documents no entries for these two. They are used if they come.
			{Actions: "org.update_actions_oidc_sub_claim repo.update_actions_oidc_sub_claim", Fields: control.AnyField},
		},
	}
}

func (kind) Covers(spec policy.OIDC, repo control.Repo) (bool, error) { return repo.In(spec.Repos) }
