package authority

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// ErrUnreachable means that a team is in an org where the App cannot read it.
var ErrUnreachable = errors.New("the App is not installed in the team's org")

// Extension returns the task that pins the policy's principals as soon as it names them. Waiting for the first
// command would let a stranger take a name that has been given up meanwhile.
func (a *Authority) Extension() reconcile.Extension {
	return reconcile.Extension{Task: "principals", Priority: store.Routine, App: true, OnPoll: true, Run: a.pinAll}
}

func (a *Authority) pinAll(ctx context.Context, _ reconcile.Env, _ store.WorkItem) (queue.Next, error) {
	_, p, err := a.Revisions.Policy(ctx)
	if err != nil {
		return queue.Next{}, err
	}
	orgs, err := a.Store.Orgs(ctx)
	tried := map[policy.Principal]bool{}
	for _, org := range slices.DeleteFunc(orgs, func(o store.Org) bool { return !isReachable(o) }) {
		own := p.For(org.Name)
		if own == nil {
			own = p.For(org.Login)
		}
		if own == nil {
			continue
		}
		for _, principal := range slices.Concat(p.Admins, own.Waivers.Emergency.Who) {
			if tried[principal] {
				continue
			}
			tried[principal] = true
			// The next poll tries again.
			if id, err := a.pin(ctx, org, principal); id == 0 {
				zerolog.Ctx(ctx).Warn().Err(err).Stringer("principal", principal).
					Msg("the policy names someone who cannot be found; check the name, and unpin one that was created since")
			}
		}
	}
	return queue.Next{}, err
}

func isReachable(org store.Org) bool { return org.Installation != 0 && !org.Suspended }

// missing is the pin of a login or a team that did not exist when the policy named it. A stranger may take such a name.
const missing int64 = -2

// pin returns the id that a principal had when it was first found, or 0 if it never was. One that was missing counts
// only once the controls have accepted it, or the operator has unpinned its name.
func (a *Authority) pin(ctx context.Context, org store.Org, principal policy.Principal) (int64, error) {
	id, err := a.Store.Pinned(ctx, principal.String())
	if id > 0 || err != nil {
		return id, err
	}
	wasMissing := id == missing
	path := github.Path("/users/%s", principal.User)
	if principal.User == "" {
		if org, err = a.teamOrg(ctx, principal); err != nil {
			return 0, err
		}
		path = github.Path("/orgs/%s/teams/%s", org.Login, principal.Team)
	}
	found, err := github.Get[struct {
		ID int64 `json:"id"`
	}](ctx, a.Installations.Client(org), path)
	switch {
	case github.IsNotFound(err) && !wasMissing:
		found.ID = missing
	case err != nil:
		return 0, unlessNotFound(err)
	case wasMissing:
		isAccepted, err := control.IsAccepted(ctx, planner.ReadOnlyPins(a.Store), principal.String(), found.ID)
		if !isAccepted {
			return 0, err
		}
	}
	err = a.Store.Update(ctx, func(tx *store.Tx) (err error) {
		if wasMissing {
			if err := tx.Unpin(ctx, principal.String()); err != nil {
				return err
			}
		}
		id, err = tx.Pin(ctx, principal.String(), found.ID)
		if err == nil && principal.User == "" {
			_, err = tx.Pin(ctx, "org:"+principal.Org, org.ID)
		}
		return err
	})
	return max(id, 0), err
}

// teamOrg returns a team's org: the one that its name is pinned to, or else the one that has the name.
func (a *Authority) teamOrg(ctx context.Context, team policy.Principal) (store.Org, error) {
	id, pinErr := a.Store.Pinned(ctx, "org:"+team.Org)
	orgs, err := a.Store.Orgs(ctx)
	if err = errors.Join(pinErr, err); err != nil {
		return store.Org{}, err
	}
	for _, org := range orgs {
		if isReachable(org) && (org.ID == id || id == 0 && strings.EqualFold(org.Login, team.Org)) {
			return org, nil
		}
	}
	return store.Org{}, fmt.Errorf("%s: %w", team, ErrUnreachable)
}

// Readable returns the principals without the teams of orgs that lack the App or have suspended it. Unlike a failure of GitHub's,
// that lasts until someone acts.
func (a *Authority) Readable(ctx context.Context, principals []policy.Principal) []policy.Principal {
	return slices.DeleteFunc(slices.Clone(principals), func(principal policy.Principal) bool {
		if principal.User != "" {
			return false
		}
		_, err := a.teamOrg(ctx, principal)
		return errors.Is(err, ErrUnreachable)
	})
}
