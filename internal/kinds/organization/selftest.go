package organization

import "github.com/plumbline-app/plumbline/internal/control/scratch"

// Selftest changes a setting that protects nothing, and that no repository inherits.
func (kind) Selftest() []scratch.Check {
	return []scratch.Check{{
		Name: scratch.RoundTrip, Policy: `organization: {has_organization_projects: $OTHER}`,
		Changes: &scratch.Setting{
			Noun: "whether the organization has projects", Method: "PATCH", Path: "{org}", Field: "has_organization_projects",
		},
	}}
}
