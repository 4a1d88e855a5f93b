package attestations

import (
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github/facts"
	"github.com/plumbline-app/plumbline/policy"
)

const anyRelease facts.Selection = "releases(first: 1) { nodes { isDraft } pageInfo { hasNextPage } }"

// Selections implements [control.BatchReader].
func (kind) Selections(_ policy.Attestations, granted map[string]string) []facts.Selection {
	if granted["contents"] == "" {
		return nil
	}
	return []facts.Selection{anyRelease}
}

// FromBatch implements [control.BatchReader]. Attestations are read by REST, so a batch can only tell that a repository
// has no release.
func (kind) FromBatch(s input, shown facts.Repo) (*live, time.Duration) {
	selected, _ := s.Repo.In(s.Spec.Repos)
	releases, whole := facts.Get[facts.List[struct{}]](shown, anyRelease)
	if !selected || !whole || len(releases) > 0 {
		return nil, 0
	}
	return &live{}, control.TrustShown
}
