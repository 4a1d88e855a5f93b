package control

import (
	"encoding/json"
	"math/bits"

	"github.com/plumbline-app/plumbline/policy"
)

// NextSuffix ends the id of a trial, and the name of what it makes. A trial is a control that stands beside one of the
// policy's while that is rolled out in stages, and gives the new version to some repositories.
const NextSuffix = " (next)"

// Stager is a kind whose resources on an org add up, so that a second one can try a new version.
type Stager interface {
	// Trial returns the spec of that second resource, or nil if this version does not have one on the org. orgMemory is from
	// the version's plan for the org. With evaluate, the trial is to block nobody.
	Trial(spec, orgMemory json.RawMessage, evaluate bool) json.RawMessage
}

// Share is the repositories of one org that a staged rollout has reached.
type Share struct {
	// Parts add up.
	Parts []SharePart `json:"parts,omitempty"`
	// NewFrom, unless it is 0, is the lowest id of a repository that was made after the rollout began. Those do not wait.
	NewFrom int64 `json:"new_from,omitempty"`
}

// SharePart has the repositories for which both of its fields hold. The zero value has all.
type SharePart struct {
	Percent int              `json:"percent,omitempty"`
	Repos   *policy.Selector `json:"repos,omitempty"`
}

// IsAll reports whether the share has every repository, whatever its facts.
func (s Share) IsAll() bool { return len(s.Parts) == 1 && s.Parts[0] == SharePart{} }

// Has reports whether a repository is in the share.
func (s Share) Has(repo Repo) (has bool, unknown error) {
	if s.NewFrom != 0 && repo.ID >= s.NewFrom {
		return true, nil
	}
	for _, part := range s.Parts {
		if part.Percent != 0 && percentile(repo.ID) >= part.Percent {
			continue
		}
		picked, err := repo.In(part.Repos)
		if picked {
			return true, nil
		}
		if err != nil {
			unknown = err
		}
	}
	return false, unknown
}

// percentile gives a repository a lasting number from 0 to 99. The golden ratio spreads even consecutive ids evenly.
func percentile(id int64) int {
	const goldenRatio = 0x9E3779B97F4A7C15
	number, _ := bits.Mul64(uint64(id)*goldenRatio, 100) //nolint:gosec // An id is not negative.
	return int(number)                                   //nolint:gosec // It is less than 100.
}
