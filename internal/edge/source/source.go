// Package source finds the policy where the POLICY setting says it is, and keeps the engine supplied with it.
package source

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/inventory"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// starter is the source of the built-in policy.
const starter = "the built-in starter"

const cannotLoad = "cannot load the policy; the last good one stays in force"

var (
	errInvalid = errors.New("the policy is not valid")
	// errStore marks a failure of the database, which says nothing against the policy.
	errStore = errors.New("cannot store the policy's state")
)

// Source is where a policy is kept.
type Source struct {
	// Setting is the POLICY setting, which says where that is.
	Setting string
	// StarterOrgs are the organizations of the built-in starter. By default it is for the App's owner.
	StarterOrgs []string

	Store *store.Store
	// App is nil when a one-shot command runs with a person's Token.
	App           *github.App
	Token         *github.Client
	Revisions     *revision.Manager
	Installations *inventory.Installations
	Planner       *planner.Planner
	Log           zerolog.Logger

	// fault and revision are what was last logged.
	fault    string
	revision int64
}

// Load reads the policy as it is now, with its warnings.
func (s *Source) Load(ctx context.Context) (revision.LoadedPolicy, policy.Problems, error) {
	if s.Setting == "" {
		return s.loadStarter(ctx)
	}
	if isRepository(s.Setting) {
		return s.loadRepository(ctx)
	}
	return loadLocal(s.Setting)
}

// BeforeApp returns the policy that a setting names while there is no App yet. The starter stands in for one in a
// repository, which only the App can read.
func BeforeApp(setting string) (p *policy.Policy, inRepository bool, err error) {
	inRepository = isRepository(setting)
	if setting == "" || inRepository {
		p, problems := starterFor("any")
		return p, inRepository, problems.Err()
	}
	local, _, err := loadLocal(setting)
	return local.Policy, false, err
}

func starterFor(orgs ...string) (*policy.Policy, policy.Problems) {
	return policy.LoadFiles(map[string][]byte{"plumbline.yml": Starter(orgs...)}, "plumbline.yml")
}

// loadStarter never replaces a policy of the operator's own: all that it lacks would be deleted.
func (s *Source) loadStarter(ctx context.Context) (revision.LoadedPolicy, policy.Problems, error) {
	head, inForce, err := s.Revisions.Policy(ctx)
	switch {
	case err == nil && head.Source != starter:
		return revision.LoadedPolicy{Policy: inForce, Source: head.Source}, nil, nil
	case err != nil && !errors.Is(err, revision.ErrNoPolicy):
		return revision.LoadedPolicy{}, nil, err
	case len(s.StarterOrgs) > 0:
		p, problems := starterFor(s.StarterOrgs...)
		return loadedFrom(starter, p, problems)
	case s.App == nil:
		return revision.LoadedPolicy{}, nil, errors.New("there is no policy: " +
			"set PLUMBLINE_POLICY or --policy, or write one with `plumbline init`")
	}
	app, err := s.Installations.Identity(ctx)
	if err != nil {
		return revision.LoadedPolicy{}, nil, err
	}
	// An enterprise has no login. Only its own orgs can install its App, so the starter can report on them all.
	p, problems := starterFor(cmp.Or(app.Owner.Login, "*"))
	return loadedFrom(starter, p, problems)
}

func loadedFrom(source string, p *policy.Policy, problems policy.Problems) (revision.LoadedPolicy, policy.Problems, error) {
	if p == nil {
		return revision.LoadedPolicy{}, nil, fmt.Errorf("%w:\n%w", errInvalid, revision.InvalidError{Problems: problems})
	}
	return revision.LoadedPolicy{Policy: p, Source: source}, problems.Warnings(), nil
}

// Start puts the policy in force for a starting server. A bad one stops it, unless the store has a good one.
func (s *Source) Start(ctx context.Context) error {
	if isRepository(s.Setting) {
		return s.startFollowing(ctx)
	}
	if err := s.Store.Update(ctx, func(tx *store.Tx) error { return repoStateNote.Delete(ctx, tx, store.App) }); err != nil {
		return err
	}
	// With one server there is no other replica whose policy could be newer.
	err := s.publish(ctx, !s.Store.Postgres())
	if err == nil {
		return nil
	}
	if _, _, none := s.Revisions.Policy(ctx); none != nil && !github.IsTransient(err) {
		return err
	}
	s.reject(ctx, err)
	return nil
}

// Reload puts a changed policy or secret in force. A bad policy leaves the last good one in force.
func (s *Source) Reload(ctx context.Context) {
	if isRepository(s.Setting) {
		if err := s.publishSecrets(ctx, false); err != nil && ctx.Err() == nil {
			s.Log.Error().Err(err).Msg(errStore.Error())
		}
	} else if err := s.publish(ctx, false); err != nil && ctx.Err() == nil {
		s.reject(ctx, err)
	}
}

// publishSecrets puts this process's secrets in force, and keeps the policy.
func (s *Source) publishSecrets(ctx context.Context, insist bool) error {
	_, err := s.Revisions.Publish(ctx, revision.LoadedPolicy{Insist: insist})
	if errors.Is(err, revision.ErrNoPolicy) {
		return nil
	}
	return err
}

func (s *Source) publish(ctx context.Context, insist bool) error {
	head, err := s.Store.Head(ctx)
	if err != nil {
		return fmt.Errorf("%w: %w", errStore, err)
	}
	loaded, warnings, err := s.loadSettled(ctx, head.Digest)
	if err != nil {
		return err
	}
	loaded.Insist = insist
	revision, err := s.Revisions.Publish(ctx, loaded)
	if err != nil {
		return fmt.Errorf("%w: %w", errStore, err)
	}
	if revision.Number != s.revision {
		for _, warning := range warnings {
			s.Log.Warn().Msg(warning.String())
		}
		if s.Setting == "" && revision.Source != starter {
			s.Log.Warn().Str("source", revision.Source).Msg("PLUMBLINE_POLICY is not set, so the last policy stays in force")
		}
	}
	s.fault, s.revision = "", revision.Number
	return nil
}

func (s *Source) reject(ctx context.Context, fault error) {
	if errors.Is(fault, errStore) {
		s.Log.Error().Msg(fault.Error())
		return
	}
	if fault.Error() != s.fault {
		s.Log.Error().Err(fault).Msg(cannotLoad)
	}
	s.fault = fault.Error()
	// Secrets still rotate.
	if err := errors.Join(s.publishSecrets(ctx, false), s.Revisions.Reject(ctx, fault)); err != nil {
		s.Log.Error().Err(err).Msg(errStore.Error())
	}
}
