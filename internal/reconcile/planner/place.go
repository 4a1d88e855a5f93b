package planner

import (
	"context"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/store"
)

// PlaceState is one place with all that is stored about it. It reads GitHub and compares, and changes nothing,
// so enforcement and previews share it.
type PlaceState struct {
	Planner *Planner
	*Snapshot
	// Repo is nil when the place is the org itself.
	Repo       *control.Repo
	States     map[string]store.State
	OrgStates  map[string]store.State
	Exceptions []store.Exception
	repos      func(context.Context) ([]control.Repo, error)
	// Unwatched is set if this process may be seeing the place for the first time.
	Unwatched bool
	// BatchedSince is set in a scan. A batch that has been read since then may say that the place is in line.
	BatchedSince time.Time
	// setters returns the controls whose topics and properties selectors go by. It is nil if the org has none.
	setters func() []setter
	// draft is set in a preview.
	draft *Draft
}

// LoadPlace reads what is stored about a place. For a repository the caller gives the org's states, which are only read.
func (e *Planner) LoadPlace(ctx context.Context, w *Snapshot, repo *control.Repo, orgStates map[string]store.State,
	repos func(context.Context) ([]control.Repo, error),
) (_ *PlaceState, err error) {
	s := &PlaceState{
		Planner: e, Snapshot: w, Repo: repo, OrgStates: orgStates, repos: repos, Unwatched: e.isUnwatched(w.Org, repo),
	}
	if s.States, err = e.StatesAt(ctx, w.Org.ID, s.repoID()); err != nil {
		return nil, err
	}
	if repo == nil {
		s.OrgStates = s.States
	}
	s.findSetters(nil)
	s.Exceptions, err = e.Store.OpenExceptions(ctx, w.Org.ID)
	s.Exceptions = slices.DeleteFunc(s.Exceptions, func(x store.Exception) bool { return !x.InForce(e.Now()) })
	return s, err
}

// StatesAt returns the stored states in a repository, or in the org if repo is 0, by the control's id.
func (e *Planner) StatesAt(ctx context.Context, org, repo int64) (map[string]store.State, error) {
	states, err := e.Store.StatesAt(ctx, org, repo)
	byControl := make(map[string]store.State, len(states))
	for _, state := range states {
		byControl[state.Control] = state
	}
	return byControl, err
}

func (s *PlaceState) repoID() int64 {
	if s.Repo == nil {
		return 0
	}
	return s.Repo.ID
}

// State returns a control's stored state in the place, or an empty one if it has none.
func (s *PlaceState) State(c store.Control) store.State {
	state := s.States[c.ID]
	state.Control, state.Repo = c.ID, s.repoID()
	return state
}

// ControlsHere returns the controls of a family that may have anything to do in the place.
func (s *PlaceState) ControlsHere(family string) (controls []store.Control) {
	for i := range s.Controls {
		c := &s.Controls[i]
		if s.Planner.Kinds.Family(c.Kind) == family && (s.Repo == nil || s.concernsRepo(c.ID)) {
			controls = append(controls, *c)
		}
	}
	return controls
}

func (s *PlaceState) concernsRepo(id string) bool {
	_, hasState := s.States[id]
	return hasState || s.OrgStates[id].AsksForRepos()
}

// OrgAssessment returns how a version stands in the org, or nil if the org has not been read under it yet.
func (s *PlaceState) OrgAssessment(c store.Control, version *store.Version) *store.Assessment {
	state := s.OrgStates[c.ID]
	if state.Candidate != nil && state.Candidate.Version == version.Digest {
		return state.Candidate
	}
	if state.Version == version.Digest {
		return &state.Assessment
	}
	return nil
}
