package audit

import "github.com/plumbline-app/plumbline/internal/store"

type archiveState struct {
	Active bool `json:"active,omitempty"`
}

const archiveNote store.Note[archiveState] = "audit"
