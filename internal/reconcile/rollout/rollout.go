package rollout

import (
	"bytes"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// Versions names versions of controls: their digests, by the control's id.
type Versions map[string]string

// Propose makes a version a control's newest. One that cannot write needs no hold, and is accepted at once.
func Propose(c store.Control, version store.Version) store.Control {
	version.Digest = plan.Hash([]byte(version.Mode), version.Spec, control.JSON(version.Removed))
	if version.Delegated {
		version.Digest = plan.Hash([]byte(version.Digest))
	}
	if version.Partial {
		version.Digest = plan.Hash([]byte(version.Digest), []byte("partial"))
	}
	if c.Candidate != nil && c.Candidate.Digest == version.Digest {
		return c
	}
	var peak store.Impact
	if was := c.Candidate; was != nil && was.Removed == version.Removed && bytes.Equal(was.Spec, version.Spec) {
		// It is the same rollout, in another mode or with other repositories in sight.
		peak = c.Peak
		peak.Uncounted = peak.Uncounted && version.Partial
	}
	c.Candidate, c.ScannedAt, c.Hold, c.Peak = nil, time.Time{}, "", store.Impact{}
	switch {
	case c.Accepted != nil && c.Accepted.Digest == version.Digest:
	case version.Mode.Writes():
		c.Candidate, c.Peak = &version, peak
	default:
		c.Accepted = &version
	}
	return c
}

// Move is what happens next to a candidate.
type Move int

// The moves.
const (
	MoveWait   Move = iota // the org could not be read, so nothing can be decided
	MoveScan               // the repositories must be planned first
	MoveHold               // it waits for `apply`
	MoveAccept             // it comes into force
)

// Facts is what the next move depends on, apart from the control itself.
type Facts struct {
	// InOrg is the candidate's plan for the org itself.
	InOrg  *store.Assessment
	Limits policy.Limits
	// InRepos is set if the control has anything to do with single repositories.
	InRepos bool
	// Before the impact scan, Listed says that the repositories are known, and Repos counts them. After it, Size has its result.
	Listed bool
	Repos  int
	Size   Size
}

// NextMove decides on a candidate. With MoveHold it gives the reason.
func NextMove(c store.Control, f Facts) (move Move, reason string) {
	if IsUnreadable(f.InOrg) {
		return MoveWait, ""
	}
	if f.InRepos && c.ScannedAt.IsZero() {
		// The scan is left out if the limits would let even the worst that it could find pass.
		worst := store.Impact{Repos: f.Repos, Added: f.Repos, Creates: true, Deletes: true, Adopts: true, Subjects: true}
		if f.Listed && (Size{Impact: worst}).Hold(c, f.InOrg, f.Limits) == "" {
			return MoveAccept, ""
		}
		return MoveScan, ""
	}
	if reason := f.Size.Hold(c, f.InOrg, f.Limits); reason != "" {
		return MoveHold, reason
	}
	return MoveAccept, ""
}

// Accept puts a control's candidate in force.
func Accept(c *store.Control) {
	c.Accepted, c.Candidate, c.ScannedAt, c.Hold, c.Peak = c.Candidate, nil, time.Time{}, "", store.Impact{}
}

// ModeOf returns the mode that a version works in. A lower mode takes effect at once, even in a held version.
func ModeOf(c store.Control, version *store.Version) policy.Mode {
	return version.Mode.AtMost(c.Latest().Mode)
}

// Succeeds reports whether a control may be meant to replace one that has left the policy, as after a rename:
// it is of the same kind, it writes, and it came or changed with that removal or after it.
func Succeeds(c, removed store.Control) bool {
	next, last := c.Latest(), removed.Latest()
	return c.Kind == removed.Kind && last.Removed && !next.Removed && next.Mode.Writes() &&
		next.Revision >= last.Revision && next.Delegated == last.Delegated
}
