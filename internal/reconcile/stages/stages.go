// Package stages decides how far a revision's changes have come through the policy's `rollout`. It does no I/O.
//
// Each revision that changes controls has one [Rollout], which spans all orgs. A control belongs to the rollout of the
// revision that last changed it, so a newer revision starts over only with the controls that it changes.
//
//	State      What is happening
//	rolling    The stage has started, and some of its places are not in line yet.
//	waiting    The stage is in line, and its `wait` runs.
//	approval   The next stage has `approve`, and waits for [Rollout.Promote].
//	halted     A write was refused, or too many pushes failed. No further stage starts by itself.
//	done       Every place has the change.
//
//	From       Move                                                       To
//	           [Begin]                                                    rolling, or approval
//	rolling    every org of the stage reports that it is in line          waiting
//	rolling    the same, in an `evaluate` stage that could try nothing    as if its wait were over
//	rolling    an org reports a refused write                             halted
//	any        more pushes failed than `halt_if_blocked`                  halted
//	waiting    the wait is over, and the pushes have been counted since   rolling (next stage), or approval
//	waiting    the same, and no place is left                             done
//	any        [Rollout.Promote]                                          rolling (next stage, or everything)
//	any        newer revisions have changed all of its controls           it is dropped
//
// Each org sends a [Report] whenever something has changed there, and [Rollout.Advance] makes the moves.
//
// In one org, a staged version is its control's candidate until a stage has the whole org:
//
//	The candidate    What is enforced
//	is undecided     The accepted version. The limits may still hold the candidate: see package rollout.
//	is admitted      The same, except in the repositories of its share, or with a trial beside it. See [Org.Place].
//	is accepted      The new version. The trial is deleted once the org is in line with that.
package stages

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/policy"
)

// State is where a rollout stands.
type State string

// The states.
const (
	Rolling  State = "rolling"
	Waiting  State = "waiting"
	Approval State = "approval"
	Halted   State = "halted"
	Done     State = "done"
)

// Rollout is the way of one revision's changes through the stages.
type Rollout struct {
	Revision int64          `json:"revision"`
	Stages   []policy.Stage `json:"stages"`
	// Stage is the index of the last stage that has started: -1 before the first, and len(Stages) for everything.
	Stage int   `json:"stage"`
	State State `json:"state"`
	// StartedAt and InLineAt are the stage's. PromotedBy is who started it, if a person did.
	StartedAt  time.Time `json:"started_at"`
	InLineAt   time.Time `json:"in_line_at,omitzero"`
	PromotedBy string    `json:"promoted_by,omitempty"`
	// Halt says why the rollout has halted.
	Halt string `json:"halt,omitempty"`
	// Notes has, by a stage's name, where or why it was passed over.
	Notes map[string]string `json:"notes,omitempty"`
	// Orgs has what was last reported by each org in which the revision changes something, by the org's name.
	Orgs map[string]Standing `json:"orgs,omitempty"`
}

// Begin returns a rollout whose first stage has started, unless that needs approval.
func Begin(revision int64, stages []policy.Stage, now time.Time) Rollout {
	r := Rollout{Revision: revision, Stages: stages, Stage: -1, State: Approval, StartedAt: now}
	if !r.Next().Approve {
		r.start(0, "", now)
	}
	return r
}

func (r Rollout) stageAt(i int) policy.Stage {
	switch {
	case i < 0:
		return policy.Stage{}
	case i >= len(r.Stages):
		return policy.Stage{Name: "everything"}
	}
	return r.Stages[i]
}

// Current returns the last stage that has started. Before the first, it has no name.
func (r Rollout) Current() policy.Stage { return r.stageAt(r.Stage) }

// Next returns the stage that follows. After the policy's last, that is one named "everything".
func (r Rollout) Next() policy.Stage { return r.stageAt(r.Stage + 1) }

// Due returns when the stage's wait is over, or the zero time if none runs.
func (r Rollout) Due() time.Time {
	if r.State != Waiting {
		return time.Time{}
	}
	return r.InLineAt.Add(time.Duration(r.Current().Wait))
}

// Blocked counts the pushes that the staged rules have failed in this stage.
func (r Rollout) Blocked() (pushes int) {
	for _, org := range r.Orgs {
		if org.Stage == r.Stage {
			pushes += org.Blocked
		}
	}
	return pushes
}

// Controls returns the sorted ids of the controls that are rolled out.
func (r Rollout) Controls() (ids []string) {
	for _, org := range r.Orgs {
		ids = append(ids, org.Controls...)
	}
	return slices.Compact(slices.Sorted(slices.Values(ids)))
}

// Summary says in a sentence or two where the rollout stands, and what comes next.
func (r Rollout) Summary() string {
	stage, next := r.Current().Name, r.Next().Name
	switch r.State {
	case Done:
		return "The change has reached every place."
	case Halted:
		return fmt.Sprintf("Halted at the stage %s. %s", stage, r.Halt)
	case Approval:
		return fmt.Sprintf("The stage %s waits for `promote`.", next)
	case Waiting:
		orgs := r.orgsWhere(func(s Standing) bool { return s.Failed.Incomplete != "" })
		if len(orgs) > 0 && r.Current().HaltIfBlocked != nil {
			return fmt.Sprintf("The stage %s is in line, but its pushes cannot be counted for `halt_if_blocked`: in %s, %s. "+
				"`promote` goes on regardless.", stage, orgs[0], r.Orgs[orgs[0]].Failed.Incomplete)
		}
		return fmt.Sprintf("The stage %s is in line, and waits %s. Then comes %s.", stage, prose.Until(r.Due()), next)
	case Rolling:
	}
	for _, name := range slices.Sorted(maps.Keys(r.Orgs)) {
		if org := r.Orgs[name]; org.Stage == r.Stage && org.Lag != "" {
			return fmt.Sprintf("The stage %s is under way. In %s, %s.", stage, name, org.Lag)
		}
	}
	return fmt.Sprintf("The stage %s is under way.", stage)
}

// SeenFrom returns the rollout without what comes from other orgs.
func (r Rollout) SeenFrom(org string) Rollout {
	switch limit := r.Current().HaltIfBlocked; {
	case r.Halt == "" || strings.HasPrefix(r.Halt, "In "+org+", "):
	case limit != nil && r.Blocked() > *limit:
		r.Halt = fmt.Sprintf("In all orgs together, the staged rules failed more pushes than `halt_if_blocked`, which is %d.", *limit)
	default:
		r.Halt = "The cause is in another org."
	}
	notes := map[string]string{}
	for stage := range r.Notes {
		notes[stage] = "Passed over where `evaluate` is not available."
	}
	r.Orgs, r.Notes, r.PromotedBy = map[string]Standing{org: r.Orgs[org]}, notes, ""
	return r
}

// Promote starts the next stage now, or with all the last one, whatever the rollout waited for. It reports false if
// there is no stage left to start.
func (r *Rollout) Promote(all bool, by string, now time.Time) bool {
	if r.State == Done || r.Stage >= 0 && r.Current().IsEverything() && r.State != Halted {
		return false
	}
	next := r.Stage + 1
	if all {
		next = len(r.Stages)
	}
	r.start(next, by, now)
	return true
}

func (r *Rollout) start(stage int, by string, now time.Time) {
	r.Stage, r.State, r.StartedAt, r.PromotedBy = stage, Rolling, now, by
	r.InLineAt, r.Halt = time.Time{}, ""
}

// Follow takes up the stages of a newer policy, if they still have the current one. With none, everything starts.
func (r *Rollout) Follow(stages []policy.Stage, now time.Time) {
	current := slices.IndexFunc(stages, func(s policy.Stage) bool { return s.Name == r.Current().Name })
	switch {
	case r.Stage >= len(r.Stages):
	case len(stages) == 0:
		r.start(len(r.Stages), "", now)
	case current >= 0 || r.Stage < 0:
		r.Stages, r.Stage = stages, current
	}
}
