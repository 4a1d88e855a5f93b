// Package progress shows people how far staged rollouts have come: on the command line, in answers, in the report issue
// and in a check on the merged pull request.
package progress

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/github/rulesuites"
	"github.com/plumbline-app/plumbline/internal/reconcile/stages"
	"github.com/plumbline-app/plumbline/internal/reconcile/staging"
	"github.com/plumbline-app/plumbline/internal/store"
)

// Rollout is one revision's way through the stages.
type Rollout struct {
	Revision int64        `json:"revision"`
	State    stages.State `json:"state"`
	// Stage is the last that has started, and Next the one that follows, if any.
	Stage   string `json:"stage"`
	Next    string `json:"next,omitempty"`
	Summary string `json:"summary"`
	// StartedAt and PromotedBy are the stage's, and Due is when its wait is over.
	StartedAt  time.Time `json:"started_at"`
	PromotedBy string    `json:"promoted_by,omitempty"`
	Due        time.Time `json:"due,omitzero"`
	Controls   []string  `json:"controls"`
	// Blocked counts the pushes that the staged rules have failed in this stage.
	Blocked int     `json:"blocked"`
	Stages  []Stage `json:"stages"`
	Orgs    []Org   `json:"orgs"`
}

// Stage is one stage of a rollout.
type Stage struct {
	Name string `json:"name"`
	// Adds words its places, and Terms its wait, approval and limit.
	Adds  string `json:"adds"`
	Terms string `json:"terms,omitempty"`
	// State is "done", "pending", or the rollout's own state.
	State string `json:"state"`
	Note  string `json:"note,omitempty"`
}

// Org is how a rollout stands in one org.
type Org struct {
	Org     string           `json:"org"`
	Reached string           `json:"reached"`
	Blocked rulesuites.Count `json:"blocked"`
	// Note says why the org is not in line with the stage.
	Note string `json:"note,omitempty"`
}

// InAllOrgs returns the rollouts that are under way or, if there is none, the last that is done.
func InAllOrgs(ctx context.Context, q store.Queries) ([]Rollout, error) {
	stored, err := staging.Rollouts(ctx, q)
	shown := slices.DeleteFunc(slices.Clone(stored), func(r stages.Rollout) bool { return r.State == stages.Done })
	if len(shown) == 0 && len(stored) > 0 {
		shown = stored[len(stored)-1:]
	}
	rollouts := []Rollout{}
	for _, r := range shown {
		rollouts = append(rollouts, describe(r, true))
	}
	return rollouts, err
}

// InOrg returns the rollouts that are under way and change something in an org. They name no other org, and none of
// another org's repositories or people.
func InOrg(ctx context.Context, q store.Queries, org store.Org) (rollouts []Rollout, err error) {
	stored, err := staging.Rollouts(ctx, q)
	for _, r := range stored {
		if _, concerned := r.Orgs[org.Name]; concerned && r.State != stages.Done {
			rollouts = append(rollouts, describe(r.SeenFrom(org.Name), false))
		}
	}
	return rollouts, err
}

// describe names the orgs and repositories that a stage selects only if withNames is set.
func describe(r stages.Rollout, withNames bool) Rollout {
	shown := Rollout{
		Revision: r.Revision, State: r.State, Stage: r.Current().Name, Summary: r.Summary(), StartedAt: r.StartedAt,
		PromotedBy: r.PromotedBy, Due: r.Due(), Controls: append([]string{}, r.Controls()...), Blocked: r.Blocked(), Orgs: []Org{},
	}
	if r.Stage < len(r.Stages) && (r.Stage < 0 || !r.Current().IsEverything()) {
		shown.Next = r.Next().Name
	}
	for i, stage := range r.Stages {
		shown.Stages = append(shown.Stages, Stage{
			Name: stage.Name, Adds: adds(stage, withNames), Terms: terms(stage), State: stateOf(r, i), Note: r.Notes[stage.Name],
		})
	}
	for _, name := range slices.Sorted(maps.Keys(r.Orgs)) {
		org := Org{Org: name, Reached: reached(r.ReachIn(name))}
		if standing := r.Orgs[name]; standing.Stage == r.Stage && r.State != stages.Done {
			org.Blocked, org.Note = standing.Failed, cmp.Or(standing.Refusal, standing.Lag)
		}
		shown.Orgs = append(shown.Orgs, org)
	}
	return shown
}

func stateOf(r stages.Rollout, stage int) string {
	// A rollout that waits for approval has finished its stage, and stands before the next.
	at := r.Stage
	if r.State == stages.Approval {
		at++
	}
	switch {
	case stage < at:
		return string(stages.Done)
	case stage == at:
		return string(r.State)
	}
	return "pending"
}

// NeedsSomeone reports whether the rollout goes on only when a person acts.
func (r Rollout) NeedsSomeone() bool { return r.State == stages.Halted || r.State == stages.Approval }
