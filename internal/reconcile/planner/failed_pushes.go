package planner

import (
	"context"
	"encoding/json"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github/rulesuites"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// FailedPushes is an org's log of failed pushes. Whoever updates it may store it, since each update leaves it valid.
const FailedPushes store.Note[rulesuites.Log] = "failed_pushes"

// TrialPeriod is how far back the pushes are counted that a control in `evaluate` would have failed. It is just under a
// week, so that GitHub's list of one week covers it.
const TrialPeriod = 7*24*time.Hour - 5*time.Minute

// triable is a kind whose controls GitHub can evaluate without enforcing them.
type triable interface {
	// EvaluatedAs returns the control's name in GitHub's rule suites if it is in `evaluate`, and otherwise "".
	EvaluatedAs(spec json.RawMessage) string
}

// Trials has the controls that are in `evaluate`. It maps the id of each to its name in the rule suites.
type Trials map[string]string

// TrialsAmong goes by the versions in force, so a control that is about to become active still counts.
func TrialsAmong(kinds *control.Index, controls []store.Control) Trials {
	trials := Trials{}
	for _, c := range controls {
		kind, can := control.As[triable](kinds.Kind(c.Kind))
		if !can || c.Latest().Mode == policy.Off {
			continue
		}
		version := c.Accepted
		if version == nil {
			version = c.Candidate
		}
		if name := kind.EvaluatedAs(version.Spec); name != "" && !version.Removed {
			trials[c.ID] = name
		}
	}
	return trials
}

// WithNote adds to a control's plan for the org how many pushes it would have failed. It leaves any other plan as it is.
func (t Trials) WithNote(here plan.Plan, log *rulesuites.Log, now time.Time) plan.Plan {
	if len(here.Findings) == 0 {
		return here
	}
	place := here.Findings[0].Place
	if place.Repo != "" || t[place.Control] == "" {
		return here
	}
	count := log.Count(now.Add(-TrialPeriod), t[place.Control])
	// What is not on GitHub has failed no push, but that says nothing in its favor.
	isAbsent := slices.ContainsFunc(here.Changes, isCreate) || here.Status() == plan.Unsupported
	if count.Pushes > 0 || !isAbsent {
		note := plan.Finding{Place: place, Status: plan.OK,
			Message: "In `evaluate` over the last 7 days, it would have failed " + count.String() + "."}
		here.Findings = append(slices.Clone(here.Findings), note)
	}
	return here
}

func isCreate(change plan.Change) bool { return change.Action == plan.Create }

// noteFailedPushes goes on from the stored log, and stores nothing. The counts name people and repositories all over the
// org, so a preview of one repository has none.
func (p *preview) noteFailedPushes(ctx context.Context, controls []store.Control) error {
	e := p.org.Planner
	trials := TrialsAmong(e.Kinds, controls)
	if len(trials) == 0 || p.Repo != 0 || p.withoutRepairs {
		return nil
	}
	log, err := FailedPushes.Get(ctx, e.Store.Queries, p.org.Org.ID)
	if err != nil {
		return err
	}
	now := e.Now()
	_ = log.Update(ctx, p.org.Client, p.org.Org.Login, now.Add(-TrialPeriod), now) // The note tells of a failure.
	for id, name := range trials {
		rows := p.rows[id]
		if !rows.createsInRepos || log.Count(now.Add(-TrialPeriod), name).Pushes > 0 {
			rows.inOrg.Plan = trials.WithNote(rows.inOrg.Plan, &log, now)
		}
	}
	return nil
}
