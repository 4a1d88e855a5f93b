package stages

import (
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/rollout"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// Admit lets a candidate pass that the limits do not hold, or that an admin has approved. It is accepted at once unless
// it is staged. revokes is set if it takes access away, which never waits for a stage.
func Admit(c *store.Control, kind control.Descriptor, revokes bool) {
	if !c.Candidate.Staged || revokes || kind.Revokes {
		rollout.Accept(c)
		return
	}
	if c.Staging != nil {
		return
	}
	c.Staging, c.Hold, c.Peak, c.Unreadable = &store.Staging{}, "", store.Impact{}, false
	if c.Accepted == nil && kind.Deletes {
		// The earlier version of a new control is its absence. With that stored, what the first stages make is deleted if
		// the control leaves the policy before the last.
		c.Accepted = removalOf(*c.Candidate, c.Candidate.Mode)
	}
}

func removalOf(version store.Version, mode policy.Mode) *store.Version {
	removal := store.Version{Revision: version.Revision, Mode: mode, Spec: version.Spec, Removed: true}
	return rollout.Propose(store.Control{}, removal).Latest()
}

// Org is what the stages need to know of one org.
type Org struct {
	store.Org
	Kinds    *control.Index
	Controls []store.Control
	// States are those in the org itself, by the control's id.
	States map[string]store.State
	// NewestRepo is the highest id of its repositories. It counts only once they are listed.
	NewestRepo int64
	// AwaitsValues has the ids of the candidates that select by topics or properties which a staged version sets.
	AwaitsValues map[string]bool
}

// Place returns the org's controls as the rollouts would have them, which it finds by revision. An admitted candidate is
// accepted once a stage has the whole org. Until then it gets a share of the repositories, or a trial.
func (o Org) Place(rollouts map[int64]Rollout) (placed []store.Control) {
	trials := map[string]*store.Version{}
	for _, c := range o.Controls {
		if c.Staging != nil {
			reach := rollouts[c.Candidate.Revision].ReachIn(o.Name)
			if reach.Whole {
				rollout.Accept(&c)
			} else {
				c.Staging = o.staging(c, reach)
				trials[c.ID] = o.trial(c, reach)
			}
		}
		placed = append(placed, c)
	}
	for _, c := range slices.Clone(placed) {
		at := slices.IndexFunc(placed, func(other store.Control) bool { return other.TrialOf == c.ID })
		switch wanted := trials[c.ID]; {
		case wanted != nil && at >= 0:
			placed[at].Accepted = wanted
		case wanted != nil:
			trial := store.Control{ID: c.ID + control.NextSuffix, Kind: c.Kind, TrialOf: c.ID, Accepted: wanted}
			placed = slices.Insert(placed, indexOf(placed, c.ID)+1, trial)
		case c.TrialOf != "" && trials[c.TrialOf] == nil && !c.Accepted.Removed && !o.standsIn(c, placed):
			// The mode may have been lowered since, but a trial must not stay behind.
			placed[indexOf(placed, c.ID)].Accepted = removalOf(*c.Accepted, policy.Enforce)
		}
	}
	return placed
}

func indexOf(controls []store.Control, id string) int {
	return slices.IndexFunc(controls, func(c store.Control) bool { return c.ID == id })
}

// standsIn reports whether a trial's version has been accepted, and the org's own resource has yet to be updated to it.
func (o Org) standsIn(trial store.Control, controls []store.Control) bool {
	i := indexOf(controls, trial.TrialOf)
	if i < 0 || controls[i].Accepted == nil {
		return false
	}
	accepted, state := controls[i].Accepted, o.States[trial.TrialOf]
	isUpdated := state.Version == accepted.Digest && !state.Unread && !hasDueChange(state.Plan)
	return accepted.Revision == trial.Accepted.Revision && !accepted.Removed && !isUpdated
}

// planned returns the candidate's plan for the org itself, or nil if there is none to go by.
func (o Org) planned(c store.Control) *store.Assessment {
	inOrg := o.States[c.ID].Candidate
	if inOrg == nil || inOrg.Version != c.Candidate.Digest || inOrg.Unread {
		return nil
	}
	return inOrg
}

// NeedsRepos reports whether an admitted candidate can come to single repositories, so that those must be listed.
func (o Org) NeedsRepos() bool {
	return slices.ContainsFunc(o.Controls, func(c store.Control) bool {
		_, hasTrials := control.As[control.Stager](o.Kinds.Kind(c.Kind))
		return c.Staging != nil && (hasTrials || o.States[c.ID].AsksForRepos())
	})
}

func (o Org) staging(c store.Control, reach Reach) *store.Staging {
	next := *c.Staging
	next.Begun = true
	if next.NewFrom == 0 && o.Listed {
		next.NewFrom = o.NewestRepo + 1
	}
	if i := indexOf(o.Controls, c.ID+control.NextSuffix); i >= 0 && reach.Evaluate {
		trial, state := o.Controls[i].Accepted, o.States[o.Controls[i].ID]
		isRefused := !trial.Removed && state.Version == trial.Digest && state.Plan.Status() == plan.Unsupported
		next.CannotEvaluate = next.CannotEvaluate || isRefused && trial.Revision == c.Candidate.Revision && trial.Share.IsAll()
	}
	// Repositories cannot go ahead of a change to the org, of the values that select them, or of what replaces their control.
	inOrg := o.planned(c)
	isReplaced := slices.ContainsFunc(o.Controls, func(other store.Control) bool { return rollout.Succeeds(other, c) })
	// Nor may they rely on a staged version, which a newer revision would take away again.
	reliesOnStaged := slices.ContainsFunc(o.Controls, func(other store.Control) bool {
		return other.Kind == o.Kinds.Of(c.ID).ReliesOn && other.Candidate != nil
	})
	mayGoAhead := inOrg != nil && inOrg.Settled && !o.AwaitsValues[c.ID] && !isReplaced && !reliesOnStaged
	if mayGoAhead || next.Share.Parts != nil {
		next.Share = control.Share{Parts: reach.Parts, NewFrom: next.NewFrom}
	}
	return &next
}

// trial returns the version of a candidate's trial, or nil if it is to have none.
func (o Org) trial(c store.Control, reach Reach) *store.Version {
	stager, hasTrials := control.As[control.Stager](o.Kinds.Kind(c.Kind))
	if !hasTrials || c.Candidate.Removed || o.AwaitsValues[c.ID] {
		return nil
	}
	var present *store.Version
	if i := indexOf(o.Controls, c.ID+control.NextSuffix); i >= 0 {
		if version := o.Controls[i].Accepted; !version.Removed && version.Revision == c.Candidate.Revision {
			present = version
		}
	}
	inOrg := o.planned(c)
	if inOrg == nil {
		return present
	}
	share := control.Share{Parts: reach.Parts, NewFrom: c.Staging.NewFrom}
	hasNewRepos := share.NewFrom != 0 && o.NewestRepo >= share.NewFrom
	evaluate := reach.Evaluate && !c.Staging.CannotEvaluate
	switch {
	case inOrg.Settled && present == nil:
		return nil
	case evaluate:
		share = control.Share{Parts: []control.SharePart{{}}}
	case o.Selected || len(share.Parts) == 0 && !hasNewRepos:
		// An App that sees only selected repositories cannot tell which are in a share.
		return nil
	}
	spec := stager.Trial(c.Candidate.Spec, inOrg.Memory, evaluate)
	if spec == nil {
		return nil
	}
	return &store.Version{
		Revision: c.Candidate.Revision, Mode: c.Candidate.Mode, Spec: spec, Share: &share, OrgWasManaged: true,
		Digest: plan.Hash([]byte(c.Candidate.Mode), spec, control.JSON(share)),
	}
}
