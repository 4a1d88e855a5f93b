package planner

import (
	"context"
	"maps"
	"slices"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/gate"
	"github.com/plumbline-app/plumbline/internal/reconcile/rollout"
	"github.com/plumbline-app/plumbline/internal/store"
)

// Evaluation compares one version of one control with GitHub, in one place.
type Evaluation struct {
	*PlaceState
	Control   store.Control
	Version   *store.Version
	Kind      control.Driver
	Input     control.RawInput
	Clients   *control.Clients
	UsesRepos bool
	// PlannedRepos is the list of repositories that the kind was last given.
	PlannedRepos []control.Repo
	// HasSuccessorsInRepos is set for a removed control whose replacements depend on the list of repositories.
	HasSuccessorsInRepos bool
	// BatchSaidInLine is set even if REST was asked too. What REST finds then may have been hidden from earlier batches.
	BatchSaidInLine bool
	readByREST      bool
	// After a dry run, matched is the resource that the control has or would adopt, and skipped is set if it has no part here.
	matched string
	skipped bool
	// Restored is [store.State.Restored], with what this pass has added.
	Restored []int64
}

// NewEvaluation prepares the evaluation of a version. In a repository it returns nil if the org has not been read under
// that version yet.
func (s *PlaceState) NewEvaluation(ctx context.Context, c store.Control, version *store.Version) (*Evaluation, error) {
	state := s.State(c)
	ev := &Evaluation{PlaceState: s, Control: c, Version: version, Kind: s.Planner.Kinds.Kind(c.Kind), Restored: state.Restored}
	ev.Input = control.RawInput{Spec: version.Spec, Memory: state.Memory, Target: control.Target{
		Org:  control.Org{ID: s.Org.ID, Login: s.Org.Login, Web: s.Client.Host().Web, Selected: s.Org.Selected},
		Repo: s.repoForSelectors(), ID: c.ID, Mode: rollout.ModeOf(c, version), Now: s.Planner.Now(), Policy: s.Policy,
		Superseded: version != c.Latest(), InForce: version == c.Accepted, Removed: version.Removed, Resource: state.Resource,
		AwaitsStage: c.Staging != nil && version != c.Candidate, Share: version.Share, Trials: s.trials(),
	}}
	if state.Unconfirmed != nil {
		ev.Input.Unconfirmed = state.Unconfirmed.Body
	}
	if s.Planner.App != nil {
		ev.Input.Org.AppID = s.Planner.App.ID()
	}
	if s.Repo != nil {
		inOrg := s.OrgAssessment(c, version)
		if inOrg == nil {
			return nil, nil
		}
		ev.Input.OrgMemory = inOrg.Memory
	}
	if ev.Input.InForce && ev.Kind.Describe().ChangesAccess {
		ev.Input.Held = s.heldControls()
	}
	family := s.Planner.Kinds.Family(c.Kind)
	for id := range s.States {
		resource := s.States[id].Resource
		if resource != "" && id != c.ID && s.Planner.Kinds.Of(id).Family == family && !s.isLetGo(id) {
			ev.Input.Taken = append(ev.Input.Taken, resource)
		}
	}
	if s.IsTakenOver(c) {
		ev.Input.Resource = ""
	} else if state.Resource == "" && version == c.Latest() {
		ev.Input.Leaving = s.releasedResources(c)
	}
	ev.Input.ReliedOnIsWaived = slices.ContainsFunc(s.Exceptions, ev.ReliesOnWaived)
	ev.Input.ReliedOnRemoved = s.removedControls(ev.Kind.Describe().ReliesOn)
	ev.Input.Lifted, ev.Input.LiftedRules = ev.lifted()
	ev.Clients = &control.Clients{
		GitHub: s.Client, Secrets: s.Planner.Revisions.SecretsFor(s.Revision, s.Org.ID), Repos: ev.allRepos,
		Pins: storedPins{store: s.Planner.Store, readOnly: s.draft != nil},
	}
	return ev, nil
}

// lifted returns the repositories where waivers lift the control, and the rules for those where none lifts all of it.
func (ev *Evaluation) lifted() (repos []control.Repo, rules map[int64][]string) {
	rules = map[int64][]string{}
	for _, x := range ev.Exceptions {
		if !ev.lifts(x) {
			continue
		}
		if rules[x.Repo] == nil {
			repos = append(repos, control.Repo{ID: x.Repo, Name: x.RepoName})
		}
		rules[x.Repo] = append(rules[x.Repo], x.Rule)
	}
	maps.DeleteFunc(rules, func(_ int64, types []string) bool { return slices.Contains(types, "") })
	return repos, rules
}

func (ev *Evaluation) lifts(x store.Exception) bool {
	return ev.Kind.Describe().Lifts && !x.Pause && ev.Control.Answers(x.Control) && x.Repo != 0
}

// readLifted reads the waived repositories again, so that a repository that takes the name of one does not get its
// waiver.
func (ev *Evaluation) readLifted(ctx context.Context) error {
	var lifted []control.Repo
	for _, known := range ev.Input.Lifted {
		repo, err := ev.Reader.ReadRepo(ctx, known.ID, known.Name)
		if repo == nil && err == nil {
			// One 404 may be GitHub's mistake, and must not end the waiver.
			repo, err = ev.Reader.ReadRepo(github.WithoutCache(ctx), known.ID, known.Name)
		}
		switch {
		case control.IsLasting(err):
			lifted = append(lifted, known)
		case err != nil:
			return err
		case repo != nil:
			lifted = append(lifted, *repo)
		}
	}
	ev.Input.Lifted = ev.forSelectors(lifted...)
	return nil
}

func (ev *Evaluation) allRepos(ctx context.Context) ([]control.Repo, error) {
	if ev.Org.Selected {
		return nil, errSelected
	}
	ev.UsesRepos = true
	repos, err := ev.repos(ctx)
	ev.PlannedRepos = repos
	return ev.forSelectors(repos...), err
}

// Gate returns the gate for this version's changes. Retries and waits that were stored for another version do not
// apply.
func (ev *Evaluation) Gate(state store.State) gate.Gate {
	if state.Version != ev.Version.Digest {
		state.Retries, state.SlowDown = nil, store.SlowDown{}
	}
	return gate.Gate{
		Mode: ev.Input.Mode, Waiver: ev.exception(false), Pause: ev.exception(true), State: state,
		PermissionsHash: ev.PermissionsHash(), Now: ev.Planner.Now(),
	}
}

// exception returns a pause (if pause is set) or a waiver (if not) that covers the evaluation, or nil.
func (ev *Evaluation) exception(pause bool) *store.Exception {
	for _, x := range ev.Exceptions {
		if x.Pause == pause && ev.IsCoveredBy(x) {
			return &x
		}
	}
	return nil
}

// IsCoveredBy reports whether a waiver or a pause stops this control's repairs in this place.
func (ev *Evaluation) IsCoveredBy(x store.Exception) bool {
	return (x.Control == "" || ev.Control.Answers(x.Control)) && (x.Repo == 0 || x.Repo == ev.repoID()) &&
		x.Rule == "" && (x.Version == "" || x.Version == ev.Control.Latest().Digest)
}

// ReliesOnWaived reports whether an exception is a waiver, in this place, of a control that this one's kind relies on.
func (ev *Evaluation) ReliesOnWaived(x store.Exception) bool {
	reliedOn := ev.Kind.Describe().ReliesOn
	return reliedOn != "" && !x.Pause && ev.Planner.Kinds.Of(x.Control).Name == reliedOn && (x.Repo == 0 || x.Repo == ev.repoID())
}
