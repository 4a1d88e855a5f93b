package store

import (
	"context"
	"time"
)

// CoverageState says whether a control covers a repository.
type CoverageState string

// The states. All but the first two are ways of not being covered.
const (
	Covered         CoverageState = "covered"
	CoverageUnknown CoverageState = "unknown"
	Unselected      CoverageState = "unselected"
	Archived        CoverageState = "archived"    // it is selected, but takes no writes
	Unsupported     CoverageState = "unsupported" // it is selected, but the org's plan or the server lacks the feature there
	NotInForce      CoverageState = "off"         // the control is off, has left the policy, or has not come into force
	Absent          CoverageState = "absent"      // the repository did not exist, or was not the org's
)

// Coverage is how one control stands to one repository.
type Coverage struct {
	Control string        `json:"control"`
	State   CoverageState `json:"state"`
	// Why is a clause, such as "tier is production".
	Why string `json:"why"`
}

// Origin says what changed a control's coverage.
type Origin string

// The origins.
const (
	FromStart   Origin = "start"   // nothing did: the record began
	FromRepo    Origin = "repo"    // the repository's facts changed, or it came or went
	FromPolicy  Origin = "policy"  // the entry's Revision did
	FromSupport Origin = "support" // GitHub was found to offer the feature, or to lack it
)

// SelectionChange is the body of a [SelectionChanged] entry, whose Message says what happened: "tier changed to sandbox".
//
// If a webhook told of the change, the entry's Cause has who made it and when. If a read found it, the entry's Since
// is the last time at which it is known not to have happened, and an [Attribution] may follow.
type SelectionChange struct {
	// Was is empty if the control is new to the record, and Absent if the repository has just arrived.
	Was    CoverageState `json:"was,omitempty"`
	State  CoverageState `json:"state"`
	Origin Origin        `json:"origin"`
	// Repos has the ids if the entry is about several repositories, and Names what the first few were called. The entry's
	// place then has no repository.
	Repos []int64  `json:"repos,omitempty"`
	Names []string `json:"names,omitempty"`
}

// RepoAction is what happened to a repository.
type RepoAction string

// The actions.
const (
	RepoListed     RepoAction = "listed" // it was there when the record began
	RepoArrived    RepoAction = "arrived"
	RepoRenamed    RepoAction = "renamed"
	RepoPublicized RepoAction = "publicized"
	RepoDeparted   RepoAction = "departed" // it was deleted or transferred
	RepoHidden     RepoAction = "hidden"   // the installation no longer has it
)

// RepoChange is the body of a [RepoChanged] entry, whose Message, Cause and Since are as for a [SelectionChange].
type RepoChange struct {
	Action RepoAction `json:"action"`
	// CreatedAt is set if the repository has arrived.
	CreatedAt time.Time `json:"created_at,omitzero"`
	// Listed has some of the repositories with which the record began. Last is set in the entry that completes them.
	Listed []ListedRepo `json:"listed,omitempty"`
	Last   bool         `json:"last,omitempty"`
}

// ListedRepo is a repository that was there when the record began.
type ListedRepo struct {
	ID        int64     `json:"id"`
	Name      string    `json:"name"`
	CreatedAt time.Time `json:"created_at,omitzero"`
}

// CoverageOf returns how the org's controls that select repositories stand to one, in the policy's order. It returns none
// if the repository is not in the record.
func (q Queries) CoverageOf(ctx context.Context, org, repo int64) ([]Coverage, error) {
	return first(ctx, q, oneDocument[[]Coverage], `SELECT s.doc FROM coverage c
		JOIN coverage_sets s ON s.org = c.org AND s.digest = c.digest WHERE c.org = $1 AND c.repo = $2`, org, repo)
}
