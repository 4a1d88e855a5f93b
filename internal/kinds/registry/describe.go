package registry

import (
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/policy"
)

func (kind) Describe() control.Descriptor {
	return control.Descriptor{
		Name: family, Deletes: true, NoUndo: noUndo,
		Severity: policy.SeverityMedium,
		Audit: []control.AuditRule{{
			Actions: "org.update_integration_secret org.remove_integration_secret org.create_integration_secret",
			Fields:  control.AnyField, ResourceKey: "key",
		}},
	}
}

func (kind) Covers(spec policy.Registry, repo control.Repo) (bool, error) { return repo.In(spec.Repos) }

func (kind) HasSelection(spec policy.Registry) bool { return spec.Repos != nil }

// Weakens has nothing to say: a registry is owned whole, so its changes carry their own warnings.
func (kind) Weakens(_, _ policy.Registry) []string { return nil }

func secretsOf(spec policy.Registry) []control.SecretUse {
	if spec.Secret == "" {
		return nil
	}
	return []control.SecretUse{{Name: spec.Secret, URL: spec.URL}}
}
