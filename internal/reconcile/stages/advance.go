package stages

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/github/rulesuites"
)

// Report is what one org says of all rollouts.
type Report struct {
	// Revision is the newest that the org has taken up.
	Revision int64 `json:"revision"`
	// Rollouts has an entry for each revision of which a change is staged in the org.
	Rollouts map[int64]Standing `json:"rollouts,omitempty"`
}

// Standing is how one rollout stands in one org.
type Standing struct {
	// Stage is the one that the org has taken up.
	Stage    int      `json:"stage"`
	Controls []string `json:"controls"`
	// Left is set while some of the change waits for a later stage here.
	Left bool `json:"left,omitempty"`
	// Lag says, as a clause, why the stage's places are not in line. Refusal says which write was refused.
	Lag     string `json:"lag,omitempty"`
	Refusal string `json:"refusal,omitempty"`
	// Evaluates is set if a ruleset is being tried in `evaluate`, and CannotEvaluate if GitHub refused that.
	Evaluates      bool `json:"evaluates,omitempty"`
	CannotEvaluate bool `json:"cannot_evaluate,omitempty"`
	// Failed counts the pushes that the staged rules have failed in this stage, and Blocked is their number. CountedAt is
	// the time up to which none is missing.
	Failed    rulesuites.Count `json:"failed,omitzero"`
	Blocked   int              `json:"blocked,omitempty"`
	CountedAt time.Time        `json:"counted_at,omitzero"`
}

// Advance makes the moves that are due, given the report of every managed org by its name. An org that has sent none has
// the zero Report. It returns false if the rollout has no control left, and is to be dropped.
func (r *Rollout) Advance(reports map[string]Report, now time.Time) (kept bool) {
	if r.State == Done {
		return true
	}
	// An org that has yet to take up the revision may have changes. One that no stage has reached delays no stage.
	var unheard, awaited bool
	r.Orgs = map[string]Standing{}
	for name, report := range reports {
		standing, concerned := report.Rollouts[r.Revision]
		if concerned {
			r.Orgs[name] = standing
		}
		isBehind := report.Revision < r.Revision
		unheard = unheard || isBehind
		awaited = awaited || !r.ReachIn(name).IsNothing() && (isBehind || concerned && standing.Stage != r.Stage)
	}
	if len(r.Orgs) == 0 && !unheard {
		return false
	}
	if r.State != Halted {
		r.haltIfDue()
	}
	if r.State == Rolling && !awaited && !r.inAnyOrg(func(s Standing) bool { return s.Lag != "" }) {
		r.State, r.InLineAt = Waiting, now
		r.notePassedOver()
	}
	isOver := r.State == Approval || r.State == Waiting && r.isWaitOver(now)
	isLeft := unheard || slices.ContainsFunc(slices.Collect(maps.Values(r.Orgs)), func(s Standing) bool { return s.Left })
	switch {
	case !isOver:
	case !isLeft || r.Stage >= len(r.Stages):
		r.Stage, r.State = len(r.Stages), Done
	case r.Next().Approve:
		r.State = Approval
	default:
		r.start(r.Stage+1, "", now)
	}
	return true
}

// orgsWhere returns the sorted names of the orgs that have reported something of the current stage.
func (r Rollout) orgsWhere(holds func(Standing) bool) (names []string) {
	for name, standing := range r.Orgs {
		if standing.Stage == r.Stage && !r.ReachIn(name).IsNothing() && holds(standing) {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

func (r Rollout) inAnyOrg(holds func(Standing) bool) bool { return len(r.orgsWhere(holds)) > 0 }

func (r *Rollout) haltIfDue() {
	refused := r.orgsWhere(func(s Standing) bool { return s.Refusal != "" })
	switch limit := r.Current().HaltIfBlocked; {
	case r.Stage >= len(r.Stages):
		// No stage is left to keep back.
	case len(refused) > 0:
		r.State, r.Halt = Halted, fmt.Sprintf("In %s, %s", refused[0], r.Orgs[refused[0]].Refusal)
	case limit != nil && r.Blocked() > *limit:
		r.State = Halted
		r.Halt = fmt.Sprintf("The staged rules failed %d of the pushes since it started, and `halt_if_blocked` is %d.",
			r.Blocked(), *limit)
	}
}

// isPassedOver reports an `evaluate` stage that has nothing to show, so that its wait would be for nothing.
func (r Rollout) isPassedOver() bool {
	return r.Current().Evaluate && !r.inAnyOrg(func(s Standing) bool { return s.Evaluates })
}

func (r *Rollout) notePassedOver() {
	var note string
	switch lacking := r.orgsWhere(func(s Standing) bool { return s.CannotEvaluate }); {
	case r.Current().Evaluate && len(lacking) > 0:
		note = "Passed over in " + prose.List(lacking, 10) + ": `evaluate` is not available there, since it needs GitHub Enterprise."
	case r.isPassedOver():
		note = "Passed over: `evaluate` is not available for this change, since only an organization's ruleset can be tried."
	default:
		return
	}
	notes := map[string]string{r.Current().Name: note}
	maps.Copy(notes, r.Notes)
	r.Notes = notes
}

// isWaitOver is false until the pushes of the whole wait have been counted, if there is a limit on them.
func (r Rollout) isWaitOver(now time.Time) bool {
	if r.isPassedOver() {
		return true
	}
	isUncounted := func(s Standing) bool { return s.CountedAt.Before(r.Due()) }
	return !now.Before(r.Due()) && (r.Current().HaltIfBlocked == nil || !r.inAnyOrg(isUncounted))
}
