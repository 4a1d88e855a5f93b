// Package rollout decides when a new version of a control comes into force in an org. It does no I/O.
//
// A control has an accepted version, which is the one enforced, and at most one newer candidate, which is only planned.
// A new control has no accepted version at first. The state follows from the fields of [store.Control] and from the
// candidate's plan for the org:
//
//	State          Candidate  What is happening
//	accepted only  none       Drift from the accepted version is repaired.
//	waiting        set        The org could not be read, so the candidate's impact is unknown.
//	scanning       set        The impact scan plans it in each repository, and then sets ScannedAt.
//	deferred       set        It takes access away, and waits until the org's other candidates are measured too.
//	held           set        Its impact is over the policy's limits, and Hold says why.
//	rolling out    none       It has just been accepted, and queued work is applying it.
//
// The moves between them are these, where "candidate" is any of waiting, scanning, deferred and held:
//
//	From         Move                                            To
//	any          Propose, with a new version that can write      candidate
//	any          Propose, with a version that cannot write       accepted only (that version)
//	candidate    Propose, with the accepted version again        accepted only
//	candidate    NextMove gives MoveWait                         waiting (a stored hold stays)
//	candidate    NextMove gives MoveScan                         scanning
//	candidate    NextMove gives MoveDefer                        deferred
//	candidate    NextMove gives MoveHold                         held
//	candidate    NextMove gives MoveAccept; Accept               rolling out
//	candidate    an admin approves its plan by `apply`; Accept   rolling out
//	rolling out  the queued work ends                            accepted only
//
// The engine calls [Propose] when it takes up a policy, and [NextMove] each time it has planned a candidate in the org.
// It stores the hold, or calls [Accept]. The accepted version goes on being repaired while a candidate waits.
// If the policy has `rollout`, package stages comes between a candidate's release and [Accept].
package rollout

import (
	"bytes"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// Versions maps the ids of controls to the digest of one version of each.
type Versions map[string]string

// Propose returns the control with a version as its newest. One that can write becomes the candidate. One that cannot
// needs no hold, and is accepted at once.
func Propose(c store.Control, version store.Version) store.Control {
	version.Digest = plan.Hash([]byte(version.Mode), version.Spec, control.JSON(version.Removed))
	if version.Delegated {
		version.Digest = plan.Hash([]byte(version.Digest))
	}
	if version.RestoreOnly {
		version.Digest = plan.Hash([]byte(version.Digest), []byte("restore"))
	}
	if version.Partial {
		version.Digest = plan.Hash([]byte(version.Digest), []byte("partial"))
	}
	if version.Basis != "" {
		version.Digest = plan.Hash([]byte(version.Digest), []byte(version.Basis))
	}
	if c.Candidate != nil && c.Candidate.Digest == version.Digest {
		return c
	}
	var peak store.Impact
	was := c.Candidate
	if was != nil && was.Removed == version.Removed && was.Basis == version.Basis && bytes.Equal(was.Spec, version.Spec) {
		// Only the mode or the App's access to repositories has changed. It is the same rollout, so its peak carries over.
		peak = c.Peak
		peak.Uncounted = peak.Uncounted && version.Partial
	}
	dropCandidate(&c)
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

// The moves that [NextMove] chooses from.
const (
	MoveWait   Move = iota // the org could not be read, so nothing can be decided
	MoveScan               // the repositories must be planned first
	MoveDefer              // the other candidates that may take access away must be measured first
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
	// ChangesAccess is set if the control's kind can give or take access.
	ChangesAccess bool
	// Listed is set if the org's repositories are known, and Repos counts them. They matter only before the impact scan.
	// After it, Size has the scan's result.
	Listed bool
	Repos  int
	Size   Size
}

// NextMove decides what happens next to a control's candidate. With [MoveHold] it also gives the reason.
func NextMove(c store.Control, f Facts) (move Move, reason string) {
	if IsUnreadable(f.InOrg) {
		return MoveWait, ""
	}
	if f.InRepos && c.ScannedAt.IsZero() {
		// The impact scan is skipped if even the worst that it could find would be within the limits.
		// With access there is no such bound: one repository can account for any number of people.
		worst := store.Impact{Repos: f.Repos, Added: f.Repos, Creates: true, Deletes: true, Adopts: true, Subjects: true}
		// What holds a rollback is not its size, so that is always scanned.
		if f.Listed && !f.ChangesAccess && !c.Latest().Rollback && (Size{Impact: worst}).Hold(c, f.InOrg, f.Limits) == "" {
			return MoveAccept, ""
		}
		return MoveScan, ""
	}
	if reason := f.Size.Hold(c, f.InOrg, f.Limits); reason != "" {
		return MoveHold, reason
	}
	if f.Size.Removals.Incomplete && len(f.Size.Counted(c, f.InOrg, f.Limits).Losing) > 0 {
		return MoveDefer, ""
	}
	return MoveAccept, ""
}

// Accept puts a control's candidate in force.
func Accept(c *store.Control) {
	c.Accepted = c.Candidate
	dropCandidate(c)
}

func dropCandidate(c *store.Control) {
	c.Candidate, c.ScannedAt, c.Hold, c.Peak, c.Unreadable = nil, time.Time{}, "", store.Impact{}, false
	c.Staging = nil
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
		next.Revision >= last.Revision && next.Delegated == last.Delegated && c.TrialOf == "" && removed.TrialOf == ""
}
