package reconcile

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/store"
)

// scene is one place with all that is stored about it. It reads GitHub and compares, and changes nothing,
// so enforcement and previews share it.
type scene struct {
	engine *Engine
	*view
	// repo is nil when the place is the org itself.
	repo       *control.Repo
	states     map[string]store.State
	orgStates  map[string]store.State
	exceptions []store.Exception
	repos      func(context.Context) ([]control.Repo, error)
	// unwatched is set if this process may be seeing the place for the first time.
	unwatched bool
	// draft is set in a preview.
	draft *Draft
}

// errNotListed means that a control needs the org's repositories, and they are being listed.
var errNotListed = errors.New("the repositories are not listed yet")

var errSelected = &control.Problem{Status: plan.Unknown, Message: "The App is installed on selected repositories only, so it cannot see the others. " +
	"An owner can give it all repositories under the org's settings, in GitHub Apps."}

func (e *Engine) newScene(ctx context.Context, w *view, repo *control.Repo, repos func(context.Context) ([]control.Repo, error)) (*scene, error) {
	s := &scene{engine: e, view: w, repo: repo, repos: repos, unwatched: e.isUnwatched(w.org, repo)}
	var err error
	if s.orgStates, err = e.statesAt(ctx, w.org.ID, 0); err != nil {
		return nil, err
	}
	s.states = s.orgStates
	if repo != nil {
		if s.states, err = e.statesAt(ctx, w.org.ID, repo.ID); err != nil {
			return nil, err
		}
	}
	s.exceptions, err = e.Store.OpenExceptions(ctx, w.org.ID)
	s.exceptions = slices.DeleteFunc(s.exceptions, func(x store.Exception) bool { return !x.InForce(time.Now()) })
	return s, err
}

func (e *Engine) statesAt(ctx context.Context, org, repo int64) (map[string]store.State, error) {
	states, err := e.Store.StatesAt(ctx, org, repo)
	byControl := make(map[string]store.State, len(states))
	for _, state := range states {
		byControl[state.Control] = state
	}
	return byControl, err
}

func (s *scene) repoID() int64 {
	if s.repo == nil {
		return 0
	}
	return s.repo.ID
}

func (s *scene) state(c store.Control) store.State {
	state := s.states[c.ID]
	state.Control, state.Repo = c.ID, s.repoID()
	return state
}

// inOrg returns how a version stands in the org, or nil if the org has not been read under it yet.
func (s *scene) inOrg(c store.Control, version *store.Version) *store.Assessment {
	state := s.orgStates[c.ID]
	if state.Candidate != nil && state.Candidate.Version == version.Digest {
		return state.Candidate
	}
	if state.Version == version.Digest {
		return &state.Assessment
	}
	return nil
}

// inquiry is the question of how one version of a control stands in a scene.
type inquiry struct {
	*scene
	control   store.Control
	version   *store.Version
	kind      control.Driver
	subject   control.RawInput
	site      *control.Clients
	usesRepos bool
	// hasSuccessorsInRepos is set for a removal whose successors go by the list of repositories.
	hasSuccessorsInRepos bool
}

// inquire prepares an inquiry. It returns nil for a repository if the org must be read first.
func (s *scene) inquire(ctx context.Context, c store.Control, version *store.Version) (*inquiry, error) {
	state := s.state(c)
	q := &inquiry{scene: s, control: c, version: version, kind: s.engine.kinds[c.Kind]}
	q.subject = control.RawInput{Spec: version.Spec, Memory: state.Memory, Target: control.Target{
		Org: control.Org{ID: s.org.ID, Login: s.org.Login, Web: s.client.Host().Web, Selected: s.org.Selected}, Repo: s.repo,
		ID: c.ID, Mode: modeOf(c, version), Now: time.Now(), Policy: s.policy,
		Superseded: version != c.Latest(), Removed: version.Removed, Resource: state.Resource,
	}}
	if state.Unconfirmed != nil {
		q.subject.Unconfirmed = state.Unconfirmed.Body
	}
	if s.engine.App != nil {
		q.subject.Org.AppID = s.engine.App.ID()
	}
	if s.repo != nil {
		inOrg := s.inOrg(c, version)
		if inOrg == nil {
			return nil, nil
		}
		q.subject.OrgMemory = inOrg.Memory
	}
	for _, other := range s.controls {
		if resource := s.states[other.ID].Resource; resource != "" && other.ID != c.ID && s.engine.Family(other.Kind) == s.engine.Family(c.Kind) {
			q.subject.Taken = append(q.subject.Taken, resource)
		}
	}
	if s.isTakenOver(c) {
		q.subject.Resource = ""
	} else if state.Resource == "" && version == c.Latest() {
		q.subject.Leaving = s.leaving(c)
	}
	for _, x := range s.exceptions {
		if q.lifts(x) {
			q.subject.Lifted = append(q.subject.Lifted, control.Repo{ID: x.Repo, Name: x.RepoName})
		}
	}
	q.site = &control.Clients{GitHub: s.client, Secrets: revisionSecrets{s.engine.secrets, s.revision.Fingerprints, s.engine.Store, s.org.ID}, Repos: q.allRepos}
	q.site.Pins = storedPins{store: s.engine.Store, readOnly: s.draft != nil}
	return q, nil
}

func (q *inquiry) lifts(x store.Exception) bool {
	return q.kind.Describe().Lifts && !x.Pause && x.Control == q.control.ID && x.Repo != 0
}

// readLifted brings the waived repositories up to date, so that whoever takes one's name is not spared in its place.
func (q *inquiry) readLifted(ctx context.Context) error {
	var lifted []control.Repo
	for _, known := range q.subject.Lifted {
		repo, err := q.readRepo(ctx, known.ID, known.Name)
		if repo == nil && err == nil {
			// One 404 may be GitHub's mistake, and must not end the waiver.
			repo, err = q.readRepo(github.WithoutCache(ctx), known.ID, known.Name)
		}
		switch {
		case isLasting(err):
			lifted = append(lifted, known)
		case err != nil:
			return err
		case repo != nil:
			lifted = append(lifted, *repo)
		}
	}
	q.subject.Lifted = lifted
	return nil
}

func (q *inquiry) allRepos(ctx context.Context) ([]control.Repo, error) {
	if q.org.Selected {
		return nil, errSelected
	}
	q.usesRepos = true
	return q.repos(ctx)
}
