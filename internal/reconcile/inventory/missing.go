package inventory

import (
	"bytes"
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
)

// MissedRepo is a read by id that found no repository.
type MissedRepo struct {
	// Event is the webhook that led to the read, if one did.
	Event string
	// Stored is set if the repository is in the store, and had not been found missing before.
	Stored bool
	// First is set unless the read before this one failed too. MissingFor is the time since the first that failed.
	First      bool
	MissingFor time.Duration
}

// Decide says that the repository is gone, or else how long to wait for the next read. GitHub answers 404 by mistake
// at times, above all for a new repository, so one such answer proves nothing by itself.
func (m MissedRepo) Decide(poll time.Duration) (wait time.Duration, gone bool) {
	switch {
	case m.Event == "repository.deleted", m.Event == "repository.transferred" && m.Stored:
		return 0, true
	case !m.First && m.MissingFor >= poll:
		return 0, true
	case m.Event == "" && !m.Stored:
		// A listing or an earlier read has missed it too, so the 404 is likely to last.
		return poll - m.MissingFor, false
	}
	return min(max(m.MissingFor, 250*time.Millisecond), poll-m.MissingFor), false
}

// SameFacts reports whether a repository that was read again is the same as far as selectors go. Custom properties that
// could not be read count as unchanged.
func SameFacts(known, read control.Repo) bool {
	if read.Properties == nil {
		read.Properties = known.Properties
	}
	return bytes.Equal(control.JSON(known), control.JSON(read))
}
