package reconcile

import (
	"context"
	"errors"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// succeeds reports whether a control may be meant to replace one that has left the policy, as after a rename:
// it is of the same kind, it writes, and it came or changed with that removal or after it.
func succeeds(c, removed store.Control) bool {
	next, last := c.Latest(), removed.Latest()
	return c.Kind == removed.Kind && last.Removed && !next.Removed && next.Mode.Writes() &&
		next.Revision >= last.Revision && next.Delegated == last.Delegated
}

// leaving returns the resources here that a control may take over, each with whether it may be put to another use.
func (s *scene) leaving(c store.Control) map[string]bool {
	resources := map[string]bool{}
	for _, old := range s.controls {
		if resource := s.states[old.ID].Resource; resource != "" && succeeds(c, old) && !s.isTakenOver(old) {
			resources[resource] = old.Latest().Mode == policy.Enforce || c.Latest().Mode == policy.Manual
		}
	}
	return resources
}

// isTakenOver reports whether a control has left the policy, and its resource here is now another's.
func (s *scene) isTakenOver(old store.Control) bool {
	resource := s.states[old.ID].Resource
	return resource != "" && old.Latest().Removed && slices.ContainsFunc(s.controls, func(c store.Control) bool {
		return c.Kind == old.Kind && !c.Latest().Removed && s.states[c.ID].Resource == resource
	})
}

// awaitSuccessors turns a removal into upkeep while a successor is not in line in its place.
func (l *look) awaitSuccessors(ctx context.Context, q *inquiry) error {
	if !q.subject.Removed || q.subject.Resource == "" && q.subject.Unconfirmed == nil {
		return nil
	}
	// A successor may have been accepted in this very look.
	for _, c := range l.visit.Controls() {
		if !succeeds(c, q.control) {
			continue
		}
		if inLine, err := l.isInLine(ctx, c, l.owns(q.control)); !inLine || err != nil {
			q.subject.Removed, q.subject.Superseded, q.subject.Awaits = false, true, c.ID
			return err
		}
		inOrg := l.orgStates[c.ID]
		q.hasSuccessorsInRepos = q.hasSuccessorsInRepos || inOrg.PerRepo || inOrg.UsesRepos
	}
	return nil
}

// isInLine reports whether a control's newest version is in force in the look's place. The org's place includes its
// repositories. skipped says that this look has passed the control over.
func (l *look) isInLine(ctx context.Context, c store.Control, skipped bool) (bool, error) {
	version, inOrg, here := c.Latest().Digest, l.orgStates[c.ID], l.states[c.ID]
	switch {
	case c.Candidate != nil || inOrg.Version != version || inOrg.Unread || !inOrg.Settled:
		return false, nil
	case !inOrg.PerRepo:
		return true, nil
	case l.repo != nil:
		// A repository that the control does not concern has no state.
		status := here.Plan.Status()
		return (here.Version == version || here.Version == "" && !skipped) && (status == plan.OK || status == plan.Waived && here.Resource != ""), nil
	}
	underWay, queueErr := l.visit.Store.IsQueued(ctx, Rollout(l.org.ID, l.focus.family).WorkKey)
	lag, err := l.visit.Store.ReposLag(ctx, l.org.ID, c.ID)
	return l.org.Listed && !l.org.Selected && !underWay && !lag, errors.Join(queueErr, err)
}
