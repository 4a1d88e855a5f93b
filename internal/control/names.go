package control

import (
	"context"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/github"
)

// Namer is a kind whose changes may show ids, such as that of a team which the policy does not name. Only a preview for
// people looks them up, so that a repair needs no request for it.
type Namer interface {
	// NewNameFunc serves one preview of one org.
	NewNameFunc(client *github.Client, org Org) NameFunc
}

// NameFunc returns what a change shows with names in place of ids, or nil if it finds none. An id whose name cannot be
// read stays. It is safe for concurrent use.
type NameFunc func(context.Context, plan.Change) *plan.Named
