package planner

import (
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"sync"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/rollout"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// A setter is a control that sets values: the topics and properties by which other controls select repositories.
// Selectors see a repository as the setters leave it. So a plan shows what a new value causes, and a value that someone
// has edited takes the repository out of no control while it is being put back.

// assignmentOf returns what a version of a control sets. It is nil if that is nothing, or if the version cannot write.
func (e *Planner) assignmentOf(c store.Control, version *store.Version, orgMemory []byte) *control.Assignment {
	assigner, assigns := control.As[control.Assigner](e.Kinds.Kind(c.Kind))
	if !assigns || version == nil || version.Removed || !rollout.ModeOf(c, version).Writes() {
		return nil
	}
	return assigner.Assignment(version.Spec, orgMemory)
}

// IsSetter reports whether a control's newest version sets values.
func (e *Planner) IsSetter(c store.Control) bool { return e.assignmentOf(c, c.Latest(), nil) != nil }

// setter is a control's id, with what it sets.
type setter struct {
	id string
	*control.Assignment
}

// findSetters prepares the setters that selectors go by: those that are enforced, and the newest versions of the previewed
// controls. In `manual` mode a value counts only once it has been approved and written.
func (s *PlaceState) findSetters(previewed []store.Control) {
	if !s.HasSetters {
		return
	}
	s.setters = sync.OnceValue(func() (all []setter) {
		for _, c := range s.Controls {
			version := c.Accepted
			if slices.ContainsFunc(previewed, func(other store.Control) bool { return other.ID == c.ID }) {
				version = c.Latest()
			} else if version == nil || rollout.ModeOf(c, version) != policy.Enforce {
				continue
			}
			memory := s.OrgStates[c.ID].Memory
			if inOrg := s.OrgAssessment(c, version); inOrg != nil {
				memory = inOrg.Memory
			}
			if assignment := s.Planner.assignmentOf(c, version, memory); assignment != nil {
				all = append(all, setter{c.ID, assignment})
			}
		}
		return all
	})
}

// assigned returns a repository as the setters leave it, but for the one with the id except. Where a waiver or a pause
// stops a setter, GitHub's value counts.
func (s *PlaceState) assigned(repo control.Repo, except string) control.Repo {
	repo.Assigned = nil
	if repo.Archived {
		return repo
	}
	for _, setter := range s.setters() {
		stops := func(x store.Exception) bool {
			c, _ := s.Control(setter.id)
			return x.Control == setter.id && (x.Repo == 0 || x.Repo == repo.ID) && (x.Version == "" || x.Version == c.Latest().Digest)
		}
		if setter.id != except && !slices.ContainsFunc(s.Exceptions, stops) {
			repo = setter.Apply(repo)
		}
	}
	return repo
}

// forSelectors returns the repositories, ready to be selected by team and by the values that the policy sets.
func (s *PlaceState) forSelectors(repos ...control.Repo) []control.Repo {
	repos = withTeams(s.Teams, repos...)
	if s.setters == nil {
		return repos
	}
	repos = slices.Clone(repos)
	for i := range repos {
		repos[i] = s.WithSetters(repos[i])
	}
	return repos
}

// WithSetters returns a repository that is ready to be selected by the values that the policy sets.
func (s *PlaceState) WithSetters(repo control.Repo) control.Repo {
	if s.setters != nil {
		repo.Assigned = func(repo control.Repo) control.Repo { return s.assigned(repo, "") }
	}
	return repo
}

// SetterInputs returns what [PlaceState.WithSetters] depends on, apart from the versions of the controls.
func (s *PlaceState) SetterInputs() json.RawMessage {
	if s.setters == nil {
		return nil
	}
	var inputs []json.RawMessage
	for _, setter := range s.setters() {
		inputs = append(inputs, s.OrgStates[setter.id].Memory)
		for _, x := range s.Exceptions {
			if x.Control == setter.id {
				inputs = append(inputs, control.JSON(x.ID))
			}
		}
	}
	return control.JSON(inputs)
}

// repoForSelectors is forSelectors for the place's repository.
func (s *PlaceState) repoForSelectors() *control.Repo {
	if s.Repo == nil || len(s.Teams) == 0 && s.setters == nil {
		return s.Repo
	}
	return &s.forSelectors(*s.Repo)[0]
}

// SetRepo replaces the place's repository with a newer reading.
func (ev *Evaluation) SetRepo(repo *control.Repo) {
	ev.Repo = repo
	ev.Input.Repo = ev.repoForSelectors()
}

// valueSelectors returns those of a version's selectors that read topics or properties.
func (e *Planner) valueSelectors(c store.Control, version *store.Version) []policy.Selector {
	if version == nil || version.Removed || !version.Mode.Writes() {
		return nil
	}
	var selectors []policy.Selector
	// A setter's spec also has its rivals' selectors, through which two setters could wait for each other.
	if own := e.assignmentOf(c, version, nil); own == nil {
		selectors = control.Selectors(version.Spec)
	} else if own.Repos != nil {
		selectors = append(selectors, *own.Repos)
	}
	return slices.DeleteFunc(selectors, func(selector policy.Selector) bool { return !control.SelectsByValues(&selector) })
}

// SettersFor returns those of some controls whose newest version sets a value by which a version of c selects.
func (e *Planner) SettersFor(c store.Control, version *store.Version, controls []store.Control) (setters []store.Control) {
	selectors := e.valueSelectors(c, version)
	if len(selectors) == 0 {
		return nil
	}
	for _, other := range controls {
		assignment := e.assignmentOf(other, other.Latest(), nil)
		if assignment != nil && other.ID != c.ID && slices.ContainsFunc(selectors, assignment.Decides) {
			setters = append(setters, other)
		}
	}
	return setters
}

// SettersAwaited returns the setters that must be done before a control's candidate can be measured and accepted.
// A candidate that selects as the accepted version does waits for none.
func (s *PlaceState) SettersAwaited(c store.Control, controls []store.Control) []store.Control {
	if !s.HasSetters || reflect.DeepEqual(s.Planner.valueSelectors(c, c.Accepted), s.Planner.valueSelectors(c, c.Candidate)) {
		return nil
	}
	return s.Planner.SettersFor(c, c.Candidate, controls)
}

// HoldForValues is the reason for which a candidate is held while one of its setters cannot finish by itself.
func HoldForValues(setter store.Control) string {
	return fmt.Sprintf("It selects by topics or properties that %s has yet to set", setter.ID)
}

// settersFirst reorders the controls of a preview, since the others select by what these are found to set.
func (p *preview) settersFirst(controls []store.Control) []store.Control {
	var setters, others []store.Control
	for _, c := range controls {
		if p.org.HasSetters && p.org.Planner.IsSetter(c) {
			setters = append(setters, c)
		} else {
			others = append(others, c)
		}
	}
	p.org.findSetters(controls)
	return append(setters, others...)
}

// holdForValues returns the hold that a server would put on a candidate for the sake of its setters, or "".
func (p *preview) holdForValues(c store.Control, controls []store.Control) string {
	for _, setter := range p.org.SettersAwaited(c, controls) {
		if setter.Hold != "" || !p.org.OrgStates[setter.ID].Candidate.Plan.Status().IsSettled() {
			return HoldForValues(setter)
		}
	}
	return ""
}
