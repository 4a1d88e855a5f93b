// Package inventory finds out from GitHub what there is to manage: the orgs that have the App, and their repositories.
package inventory

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

// Installations knows which orgs have the App, and has the client for each. It is safe for concurrent use.
type Installations struct {
	Store *store.Store
	// App is nil when a one-shot command runs with a person's Token.
	App       *github.App
	Token     *github.Client
	Kinds     *control.Index
	Revisions *revision.Manager
	Log       zerolog.Logger
	Poll      time.Duration

	identity atomic.Pointer[Identity]
	// permissions are those that each installation had when its token was minted. A token keeps them, so it is dropped when
	// they change.
	permissions sync.Map
}

// Identity is the App as GitHub knows it.
type Identity struct {
	Slug  string `json:"slug"`
	Name  string `json:"name"`
	URL   string `json:"html_url"`
	Owner struct {
		Login string `json:"login"`
	} `json:"owner"`
}

// Identity asks GitHub about the App, once.
func (in *Installations) Identity(ctx context.Context) (Identity, error) {
	if known := in.identity.Load(); known != nil {
		return *known, nil
	}
	identity, err := github.Get[Identity](ctx, in.App.Client(), "/app")
	if github.IsUnauthorized(err) || github.IsNotFound(err) {
		return identity, fmt.Errorf("GitHub does not accept the App's credentials: "+
			"check that PLUMBLINE_PRIVATE_KEY belongs to the App "+
			"with PLUMBLINE_APP_ID %d on %s, and that this machine's clock is right: %w", in.App.ID(), in.App.Host().Web, err)
	}
	if err == nil {
		in.identity.Store(&identity)
	}
	return identity, err
}

// IsSelf reports whether a login is the App's own. It is false until [Installations.Identity] has succeeded.
func (in *Installations) IsSelf(login string) bool {
	known := in.identity.Load()
	return known != nil && login == known.Slug+"[bot]"
}

type installation struct {
	ID      int64 `json:"id"`
	Account struct {
		ID    int64  `json:"id"`
		Login string `json:"login"`
		Type  string `json:"type"`
	} `json:"account"`
	Selection   string            `json:"repository_selection"`
	Permissions map[string]string `json:"permissions"`
	SuspendedAt *time.Time        `json:"suspended_at"`
}

func (i installation) org() (org store.Org, isOrg bool) {
	account := store.Account{
		Login: i.Account.Login, Installation: i.ID, Suspended: i.SuspendedAt != nil, Selected: i.Selection == "selected",
	}
	if len(i.Permissions) > 0 {
		account.Permissions = i.Permissions
	}
	return store.Org{ID: i.Account.ID, Account: account}, i.Account.Type == "Organization"
}

// installed asks GitHub which orgs have the App. Personal accounts are left out.
func (in *Installations) installed(ctx context.Context) ([]store.Org, error) {
	installations, err := github.List[installation](ctx, in.App.Client(), "/app/installations")
	var orgs []store.Org
	for _, i := range installations {
		if org, isOrg := i.org(); isOrg {
			orgs = append(orgs, org)
		}
	}
	return orgs, err
}

// FindInstallations is the task that lists the App's installations at each poll, and stores those that have changed.
// One that is missing from the list is read by itself before it is forgotten.
func (in *Installations) FindInstallations(ctx context.Context, _ store.WorkItem) (queue.Next, error) {
	next := queue.Next{At: time.Now().Add(in.Poll)}
	if _, err := in.Identity(ctx); err != nil {
		return next, err
	}
	known, err := in.Store.Orgs(ctx)
	if err != nil {
		return next, err
	}
	installed, err := in.installed(ctx)
	if err != nil {
		return next, err
	}
	unlisted := map[int64]store.Org{}
	for _, org := range known {
		unlisted[org.ID] = org
	}
	var changed []store.Org
	for _, org := range installed {
		if !reflect.DeepEqual(unlisted[org.ID].Account, org.Account) {
			changed = append(changed, org)
		}
		delete(unlisted, org.ID)
	}
	for _, org := range unlisted {
		if org.Installation != 0 {
			next.Then = append(next.Then, work.Installation(strconv.FormatInt(org.Installation, 10)))
		}
	}
	for batch := range slices.Chunk(changed, 100) {
		put := func(tx *store.Tx) error { return in.PutAccounts(ctx, tx, store.Cause{}, batch...) }
		if err := in.Store.Update(ctx, put); err != nil {
			return next, err
		}
	}
	if err := in.noteCoverage(ctx, installed); !errors.Is(err, revision.ErrNoPolicy) {
		return next, err
	}
	return next, nil
}

// Reinstalled is for a command that has found an org's installation gone. It stores the one that has replaced it, and
// reports whether there is one.
func (in *Installations) Reinstalled(ctx context.Context, org store.Org) (store.Org, bool, error) {
	if _, err := in.FindInstallations(ctx, store.WorkItem{}); err != nil {
		return org, false, err
	}
	now, err := in.Store.Org(ctx, org.ID)
	return now, err == nil && now.Installation != 0 && now.Installation != org.Installation, err
}

// ReadInstallation is the task that reads one installation again, and forgets it if it is gone.
func (in *Installations) ReadInstallation(ctx context.Context, item store.WorkItem) (queue.Next, error) {
	found, err := github.Get[installation](ctx, in.App.Client(), github.Path("/app/installations/%s", item.Resource))
	coverage := work.NewItem(store.App, work.TaskCoverage, store.Routine)
	org, isOrg := found.org()
	if err == nil && isOrg {
		next := queue.Next{Then: []store.WorkItem{coverage}}
		if org.Selected {
			// Which repositories are selected may have changed. With all of them, each has events of its own.
			list := work.NewItem(org.ID, work.TaskList, store.Rollout)
			list.Cause.Event = item.Cause.Event
			next.Then = append(next.Then, list)
		}
		return next, in.Store.Update(ctx, func(tx *store.Tx) error { return in.PutAccounts(ctx, tx, item.Cause, org) })
	}
	if !github.IsNotFound(err) {
		return queue.Next{}, err
	}
	// This is one transaction, so that an installation that has replaced this one meanwhile is not forgotten in its place.
	return queue.Next{Then: []store.WorkItem{coverage}}, in.Store.Update(ctx, func(tx *store.Tx) error {
		orgs, err := tx.Orgs(ctx)
		for _, org := range orgs {
			if strconv.FormatInt(org.Installation, 10) == item.Resource {
				in.App.Forget(org.Installation)
				org.Account = store.Account{Login: org.Login}
				return in.PutAccounts(ctx, tx, item.Cause, org)
			}
		}
		return err
	})
}

// UpdateCoverage is the task that refreshes [CoverageGaps] after an installation has changed, so that a gap that has
// been closed is not reported until the next poll.
func (in *Installations) UpdateCoverage(ctx context.Context, _ store.WorkItem) (queue.Next, error) {
	orgs, err := in.Store.Orgs(ctx)
	if err == nil {
		err = in.noteCoverage(ctx, slices.DeleteFunc(orgs, func(org store.Org) bool { return org.Installation == 0 }))
	}
	if errors.Is(err, revision.ErrNoPolicy) {
		err = nil
	}
	return queue.Next{}, err
}

// PutAccounts stores what GitHub says of some orgs, journals how their installations have changed, and enqueues work for
// them. cause is the webhook that led here, if any.
func (in *Installations) PutAccounts(ctx context.Context, tx *store.Tx, cause store.Cause, orgs ...store.Org) error {
	for _, org := range orgs {
		known, err := tx.Org(ctx, org.ID)
		if err != nil {
			return err
		}
		if reflect.DeepEqual(known.Account, org.Account) {
			continue
		}
		if err := tx.JournalInstallation(ctx, known.Account, org, cause); err != nil {
			return err
		}
		items := []store.WorkItem{work.Poll(org.ID)}
		if known.Listing {
			// The App may now see or do what it could not, and events may have been missed.
			items = append(items, work.NewItem(org.ID, work.TaskList, store.Rollout))
			items = append(items, work.Rollouts(org.ID, in.Kinds.Families)...)
		}
		if err := errors.Join(tx.PutAccount(ctx, org.ID, org.Account), tx.Enqueue(ctx, items...)); err != nil {
			return err
		}
	}
	return nil
}

// Client returns the client for an org.
func (in *Installations) Client(org store.Org) *github.Client {
	if in.App == nil {
		return in.Token
	}
	client := in.App.Installation(org.Installation)
	before, known := in.permissions.Swap(org.Installation, org.Permissions)
	if known && !maps.Equal(before.(map[string]string), org.Permissions) {
		client.DropToken()
	}
	return client
}
