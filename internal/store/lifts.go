package store

import (
	"context"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
)

// NotLiftedYet is why a waiver has not taken effect, when nothing is known to stand in its way.
const NotLiftedYet = "Plumbline has not made the change on GitHub yet."

// CheckedExceptions is [Queries.OpenExceptions] for showing to people: a waiver that has started without taking
// effect has Unlifted set.
func (q Queries) CheckedExceptions(ctx context.Context, org int64) ([]Exception, error) {
	open, err := q.OpenExceptions(ctx, org)
	if err != nil {
		return nil, err
	}
	for i := range open {
		if open[i].Unlifted, err = q.Unlifted(ctx, org, open[i]); err != nil {
			return nil, err
		}
	}
	return open, nil
}

// Unlifted says why a waiver that has started has not taken its control off its repository. It returns "" if
// the waiver has, or if all that it does is to stop repairs.
func (q Queries) Unlifted(ctx context.Context, org int64, x Exception) (string, error) {
	if x.Pause || x.Repo == 0 || !x.InForce(time.Now()) {
		return "", nil
	}
	controls, err := q.Controls(ctx, org)
	if err != nil || !slices.ContainsFunc(controls, func(c Control) bool { return c.ID == x.Control && c.Writes() }) {
		return "", err
	}
	// What applies to the repository may be the org's, or its own.
	for _, repo := range []int64{0, x.Repo} {
		state, err := q.State(ctx, org, x.Control, repo)
		if err != nil {
			return "", err
		}
		if reason := state.unlifted(x); reason != "" {
			return reason, nil
		}
	}
	return "", nil
}

// Writes reports whether a version of the control is in force, and may change GitHub.
func (c Control) Writes() bool {
	return c.Accepted != nil && c.Accepted.Mode.Writes() && c.Latest().Mode.Writes()
}

func (s State) unlifted(x Exception) string {
	// A waiver from an earlier version of Plumbline lacks Lifts, and is known only by its change.
	pending := slices.ContainsFunc(s.Plan.Changes, func(c plan.Change) bool { return c.Lifts })
	if slices.Contains(s.Spared, x.Repo) || !pending && (!x.Lifts || s.Resource == "") {
		return ""
	}
	for _, f := range s.Plan.Findings {
		if !f.Restates && slices.Contains([]plan.Status{plan.Drifted, plan.Unknown, plan.Unsupported}, f.Status) {
			return f.Message
		}
	}
	return NotLiftedYet
}
