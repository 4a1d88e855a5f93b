package source

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/github/checkrun"
	"github.com/plumbline-app/plumbline/internal/github/gitfs"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	taskFollow = "policy"
	// startupTimeout is how long a start waits for GitHub.
	startupTimeout = 10 * time.Second
)

// Follow is the work item that reads the policy's default branch again.
func Follow() store.WorkItem { return work.NewItem(store.App, taskFollow, store.Repair) }

// AfterInstallationEvent returns the work that follows a change to what the App can see.
func AfterInstallationEvent(ctx context.Context, q store.Queries) ([]store.WorkItem, error) {
	known, err := repoStateNote.Get(ctx, q, store.App)
	if known.Setting == "" {
		return nil, err
	}
	return []store.WorkItem{Follow()}, err
}

// Extension is the task that follows the policy's repository. One replica runs it at a time, so a slow
// reader cannot bring back an older commit.
func (s *Source) Extension() reconcile.Extension {
	return reconcile.Extension{
		Task: taskFollow, Priority: store.Repair, App: true, Run: s.follow,
		OnPoll: isRepository(s.Setting), ReadsPolicy: isRepository(s.Setting),
	}
}

// InRepository reports whether the policy is kept in a repository.
func (s *Source) InRepository() bool { return isRepository(s.Setting) }

func isRepository(setting string) bool { return strings.HasPrefix(setting, scheme) }

// startFollowing leaves the reading to the task. A server without a policy stops if it finds a bad one. It stays
// up if it can read none, since the App may have yet to be installed.
func (s *Source) startFollowing(ctx context.Context) error {
	if _, err := parseLocation(s.Setting); err != nil {
		return err
	}
	if _, _, none := s.Revisions.Policy(ctx); errors.Is(none, revision.ErrNoPolicy) {
		brief, cancel := context.WithTimeout(ctx, startupTimeout)
		defer cancel()
		if _, _, err := s.loadRepository(brief); errors.Is(err, errInvalid) {
			return fmt.Errorf("%s: %w", s.Setting, err)
		}
	}
	if err := s.publishSecrets(ctx, !s.Store.Postgres()); err != nil {
		return err
	}
	return s.Store.Update(ctx, func(tx *store.Tx) error {
		known, err := repoStateNote.Get(ctx, tx.Queries, store.App)
		if known.Setting != s.Setting {
			known = repoState{Setting: s.Setting}
		}
		// This build may read the same commit differently.
		known.InForce = ""
		return errors.Join(err, repoStateNote.Put(ctx, tx, store.App, known), tx.Enqueue(ctx, Follow()))
	})
}

// follow takes the setting from the store, so that replicas agree on it while they are being replaced.
func (s *Source) follow(ctx context.Context, _ reconcile.Env, item store.WorkItem) (queue.Next, error) {
	known, err := repoStateNote.Get(ctx, s.Store.Queries, store.App)
	if known.Setting == "" || err != nil {
		return queue.Next{}, err
	}
	var commit string
	r, err := s.open(ctx, known.Setting)
	if err == nil && (known.RepoID != r.ID || known.OwnerID != r.Owner.ID || known.Installation != r.installation) {
		known = repoState{Setting: known.Setting, RepoID: r.ID, OwnerID: r.Owner.ID, Installation: r.installation}
		err = s.remember(ctx, known, r)
	}
	if err == nil {
		commit, err = r.tip(ctx)
	}
	if err == nil && known.Trail.GoesBack(commit) && item.Cursor != commit {
		return queue.Next{Cursor: commit, At: time.Now().Add(gitfs.Lag)}, nil
	}
	if err == nil {
		err = s.loadCommit(ctx, r, known, commit, item.Cause)
	}
	if limit, limited := errors.AsType[*github.RateLimitError](err); limited {
		// The limit is one installation's, and must not stop the App's other tasks.
		return queue.Next{At: limit.Until}, nil
	}
	if err == nil || github.IsTransient(err) || ctx.Err() != nil {
		return queue.Next{}, err
	}
	return queue.Next{}, s.refuse(ctx, err)
}

// loadCommit puts the policy at a commit in force, unless it is bad, and says which on the commit.
func (s *Source) loadCommit(ctx context.Context, r Repository, known repoState, commit string, cause store.Cause) error {
	head, err := s.Store.Head(ctx)
	if err != nil {
		return err
	}
	rejection, err := revision.PolicyRejection.Get(ctx, s.Store.Queries, store.App)
	moved, rerun := known.Trail.Tip() != commit, strings.HasPrefix(cause.Event, "check_")
	if err != nil || !moved && !rerun && known.InForce == head.Digest && known.Fault == rejection.Message {
		return err
	}
	reading, err := r.prepare(ctx, commit)
	if err != nil {
		return err
	}
	var result checkrun.Result
	loaded, warnings, fault := r.toLoaded(reading)
	known.Fault = ""
	if fault != nil {
		known.Fault = fault.Error()
		result = checkrun.Invalid(r.Dir, reading.Problems,
			"**Nothing from this commit is in force.** The last good policy still holds. Push a fix, or revert.")
		err = s.refuse(ctx, fault)
	} else {
		loaded.Newest = true
		head, err = s.Revisions.Publish(ctx, loaded)
		for _, warning := range warnings {
			s.Log.Warn().Msg(warning.String())
		}
		result = checkrun.New(checkrun.Success, fmt.Sprintf("In force as revision %d", head.Number),
			"Each org's report issue lists what is held or out of line.\n").With(r.Dir, reading.Problems)
		if head.Refuses(loaded.Digest()) {
			result = checkrun.New(checkrun.Neutral, "Rolled back", escape.Message(head.RollbackNotice()))
		}
	}
	if err != nil {
		return err
	}
	key := "push"
	if rerun {
		key += "/" + cause.Delivery
	}
	if err := checkrun.Put(ctx, r.Repo, commit, key, result); github.IsForbidden(err) || github.IsRefused(err) {
		zerolog.Ctx(ctx).Warn().Err(err).Msg("cannot put a check on the policy's commit; give the App the permission `checks: write`")
	} else if err != nil {
		return err
	}
	known.Trail, known.InForce = known.Trail.To(commit), head.Digest
	return s.remember(ctx, known, r)
}

func (s *Source) remember(ctx context.Context, known repoState, r Repository) error {
	return s.Store.Update(ctx, func(tx *store.Tx) error {
		// A replica with another setting may have started meanwhile.
		if present, err := repoStateNote.Get(ctx, tx.Queries, store.App); present.Setting != known.Setting || err != nil {
			return err
		}
		_, err := tx.Pin(ctx, r.location.pin(), r.ID)
		return errors.Join(err, repoStateNote.Put(ctx, tx, store.App, known))
	})
}

// refuse logs a fault once, whichever replica finds it.
func (s *Source) refuse(ctx context.Context, fault error) error {
	known, err := revision.PolicyRejection.Get(ctx, s.Store.Queries, store.App)
	if known.Message == fault.Error() || err != nil {
		return err
	}
	s.Log.Error().Err(fault).Msg(cannotLoad)
	return s.Revisions.Reject(ctx, fault)
}
