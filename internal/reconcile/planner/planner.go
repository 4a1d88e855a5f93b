// Package planner reads GitHub and compares it with the policy, to find the changes that each control needs. It never
// writes to GitHub, so enforcement and previews share it.
//
// A [Snapshot] is an org under one revision of the policy. A [PlaceState] narrows that to the org itself or to one
// repository, and an [Evaluation] to one version of one control there.
package planner

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/inventory"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/store"
)

// Planner reads GitHub and compares it with the policy. It is safe for concurrent use.
type Planner struct {
	Store *store.Store
	// App is nil when a one-shot command runs with a person's token.
	App           *github.App
	Kinds         *control.Index
	Revisions     *revision.Manager
	Installations *inventory.Installations
	Log           zerolog.Logger
	// Parallel is how many repositories of one org a preview reads at once.
	Parallel int
	// Sweep is the time between two sweeps.
	Sweep time.Duration
	// Now is the clock, and Started is when this process began.
	Now     func() time.Time
	Started time.Time

	batches batches
}

// ErrWait is wrapped in each error that only means that something else has to happen first.
var ErrWait = errors.New("not yet")

// ErrNotListed means that a control needs the org's repositories, and they are being listed.
var ErrNotListed = fmt.Errorf("%w: the repositories are being listed", ErrWait)

// MustWait reports whether an error only means "try later". It says nothing about the place, so it is not a finding.
func MustWait(err error) bool {
	_, limited := errors.AsType[*github.RateLimitError](err)
	return limited || errors.Is(err, ErrWait) || errors.Is(err, context.Canceled)
}

var errSelected = &control.Problem{
	Status: plan.Unknown,
	Message: "The App is installed on selected repositories only, so it cannot see the others. " +
		"An owner can give it all repositories under the org's settings, in GitHub Apps.",
}

// ListProblem returns the problem to report for an org whose repositories could not be listed.
func ListProblem(org store.Org) *control.Problem {
	return &control.Problem{Status: plan.Unknown, Message: "The repositories could not be listed. Plumbline keeps trying; " +
		"if this lasts, run `plumbline doctor`. (" + org.ListFailure + ")"}
}
