package planner

import (
	"bytes"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/reconcile/gate"
	"github.com/plumbline-app/plumbline/internal/reconcile/rollout"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// awaitsStage is the decision on a candidate's change in a place that its rollout has not reached.
var awaitsStage = gate.Decision{
	Status: plan.Pending, Message: "This change waits for a later stage of the rollout. `plumbline rollout` shows what comes next.",
}

// isStaged reports whether a control's new version goes through the stages. Only a change by the central policy does, and
// only in an org that was already managed.
func isStaged(p *policy.Org, c store.Control, version store.Version) bool {
	if p.Rollout == nil || version.Delegated || !version.Mode.Writes() || !version.OrgWasManaged && !version.Removed {
		return false
	}
	// A version is also new when only the App's access to repositories has changed.
	was := c.Accepted
	isSame := was != nil && was.Removed == version.Removed &&
		(was.Removed || was.Mode == version.Mode && was.Basis == version.Basis && bytes.Equal(was.Spec, version.Spec))
	return !isSame
}

// Here returns a control as it is enforced in the place. In a repository that a stage has reached, its candidate counts as
// accepted. Such a repository stays reached, whatever becomes of the facts by which it was selected.
func (s *PlaceState) Here(c store.Control) store.Control {
	if c.Staging == nil || s.Repo == nil {
		return c
	}
	// A repository that cannot be placed keeps the earlier version.
	reached, _ := c.Staging.Share.Has(*s.repoForSelectors())
	if reached || s.States[c.ID].Version == c.Candidate.Digest {
		rollout.Accept(&c)
	}
	return c
}

// trials returns the ids of the org's trials, if the place is the org.
func (s *PlaceState) trials() (ids []string) {
	if s.Repo != nil {
		return nil
	}
	for i := range s.Controls {
		if c := &s.Controls[i]; c.TrialOf != "" {
			ids = append(ids, c.ID)
		}
	}
	return ids
}

func (ev *Evaluation) awaitsStage() bool {
	return ev.Control.Staging != nil && ev.Version == ev.Control.Candidate
}
