package store

import (
	"fmt"
	"time"
)

// Rollback is the taking back of one edit of the policy's text.
type Rollback struct {
	// From and Until are the first and the last revision that had the text. They differ if a secret was rotated meanwhile.
	From  int64 `json:"from"`
	Until int64 `json:"until"`
	// Since is when From came into force.
	Since time.Time `json:"since"`
	// To is the revision whose text is in force again.
	To int64 `json:"to"`
	// Digest identifies the text that was taken back. It is cleared once the edit is reverted at the policy's source too.
	Digest string `json:"digest,omitempty"`
	By     string `json:"by,omitempty"`
}

// Covers reports whether a revision is one of those that were taken back.
func (r Rollback) Covers(revision int64) bool { return r.From <= revision && revision <= r.Until }

// IsReverted reports whether the policy's source has the earlier text again.
func (r Rollback) IsReverted() bool { return r.Digest == "" }

// Refuses reports whether a digest is that of a text which has been rolled back, and must not come into force again.
func (r Revision) Refuses(digest string) bool {
	return r.Rollback != nil && digest != "" && r.Rollback.Digest == digest
}

// RollbackNotice tells people that the policy in force is not the one at its source. It is empty unless a rollback is why.
func (r Revision) RollbackNotice() string {
	if r.Rollback == nil || r.Rollback.IsReverted() {
		return ""
	}
	return fmt.Sprintf("Revision %d of the policy was rolled back by %s. "+
		"The text of revision %d is in force until the policy is edited again.", r.Rollback.From, r.Rollback.By, r.Rollback.To)
}
