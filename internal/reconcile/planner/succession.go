package planner

import (
	"slices"

	"github.com/plumbline-app/plumbline/internal/reconcile/rollout"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// releasedResources returns the resources here that a control may take over from removed controls that it replaces. The
// value says whether the resource may be put to another use.
func (s *PlaceState) releasedResources(c store.Control) map[string]bool {
	resources := map[string]bool{}
	if !s.hasRemovals {
		return resources
	}
	for _, old := range s.Controls {
		resource := s.States[old.ID].Resource
		if resource != "" && rollout.Succeeds(c, old) && !s.IsTakenOver(old) {
			resources[resource] = old.Latest().Mode == policy.Enforce || c.Latest().Mode == policy.Manual
		}
	}
	return resources
}

// IsTakenOver reports whether a control has left the policy, and its resource here is now another's.
func (s *PlaceState) IsTakenOver(old store.Control) bool {
	resource := s.States[old.ID].Resource
	return resource != "" && old.Latest().Removed && slices.ContainsFunc(s.Controls, func(c store.Control) bool {
		// The snapshot may be from before old was removed, and then has it as a control in force.
		return c.ID != old.ID && c.Kind == old.Kind && !c.Latest().Removed && s.States[c.ID].Resource == resource
	})
}

// isLetGo reports whether a preview's policy forgets a control, whose states are still stored.
func (s *PlaceState) isLetGo(id string) bool {
	if s.draft == nil {
		return false
	}
	_, isKept := s.Control(id)
	return !isKept
}

// removedControls returns the ids of one kind's controls that have left the policy.
func (s *PlaceState) removedControls(kind string) (ids []string) {
	if kind == "" {
		return nil
	}
	for _, c := range s.Controls {
		if c.Kind == kind && c.Latest().Removed {
			ids = append(ids, c.ID)
		}
	}
	return ids
}
