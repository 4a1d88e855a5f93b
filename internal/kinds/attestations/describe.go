package attestations

import (
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github/attest"
	"github.com/plumbline-app/plumbline/policy"
)

func (kind) Describe() control.Descriptor {
	// GitHub ties the event to the permission contents, which this kind needs too.
	return control.Descriptor{
		Name:     name,
		Severity: policy.SeverityHigh,
		Events:   []control.Event{{Name: "release", With: []string{"attestations"}}},
	}
}

func (kind) Covers(spec policy.Attestations, repo control.Repo) (bool, error) {
	return repo.In(spec.Repos)
}

func (kind) Weakens(before, after policy.Attestations) []string {
	return control.Relaxed(before, after, map[string]control.Looser{
		"assets": control.Narrows, "signer_workflow": control.Changed, "predicate_type": control.Changed,
	})
}

// ExpectOfRelease adds to origin what an org's policy demands of a release, and returns the globs of the assets to verify.
func (kind) ExpectOfRelease(org *policy.Org, origin *attest.Origin) (assets []string) {
	spec := org.Attestations
	if spec == nil {
		return nil
	}
	origin.SignerWorkflow, origin.PredicateType = spec.SignerWorkflow, spec.PredicateType
	return spec.Assets
}
