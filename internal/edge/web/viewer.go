package web

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/edge/authority"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

const (
	// What GitHub says of a person is trusted for one poll, and never longer than this. A failure is kept more briefly.
	maxAnswerAge = time.Minute
	failureKept  = 3 * time.Second
	answersKept  = 20_000
	// Up to this many orgs are each asked about everyone. Of more, only those that a person's sign-in listed.
	fewOrgs = 25
)

// A viewer is a person with all that they may see. It does not depend on the page that they ask for, so not even
// the time that an answer takes tells of another org.
type viewer struct {
	authority.Person
	// Admin is set for the policy's admins, who see every org.
	Admin bool
	// seesAllOrgs is set if the policy concerns no org that is hidden from them.
	seesAllOrgs bool
	// orgs are managed, and in order of login.
	orgs []store.Org
	// writes and mayWriteIn say where to ask whether they can write to a repository. Neither lets them see anything.
	writes     []writable
	mayWriteIn []store.Org
	// tokenOrgs is set for a token that is limited to some orgs. A token's viewer is no person.
	tokenOrgs []int64
	// unconfirmed is set if GitHub left a question open whose answer may well be yes. Meanwhile it counts as no.
	unconfirmed bool
	// adminTeamUnread is set if one of the policy's admins is a team that the App cannot read.
	adminTeamUnread bool
	// gaps say why some orgs cannot be fully governed. They may be about orgs of which the viewer sees nothing else.
	gaps []plan.Finding
	// unreachableOthers counts the orgs that are hidden only because nobody can tell who owns them.
	unreachableOthers int

	revision  store.Revision
	policy    *policy.Policy
	rejection revision.Rejection
}

func (d *dashboard) viewerOf(r *http.Request) (*viewer, error) {
	person, known, err := d.signedIn(r)
	if err != nil {
		return nil, err
	}
	ctx, v := r.Context(), &viewer{Person: person}
	v.revision, v.policy, err = d.Revisions.Policy(ctx)
	if errors.Is(err, revision.ErrNoPolicy) {
		return v, nil
	} else if err != nil {
		return nil, err
	}
	stored, err := d.Store.Orgs(ctx)
	if err != nil {
		return nil, err
	}
	orgs := v.managed(stored)
	askable := slices.DeleteFunc(slices.Clone(orgs), func(o store.Org) bool { return o.Suspended })

	admins := d.Authority.Readable(ctx, v.policy.Admins)
	v.adminTeamUnread = len(admins) < len(v.policy.Admins)
	// A user who is known by id needs no request, so an admin stays one even when no org can be asked.
	if through := slices.Concat(askable, stored); len(admins) > 0 && len(through) > 0 {
		a := d.ask(ctx, question{person: person, revision: v.revision.Number}, func(ctx context.Context) (bool, error) {
			return d.Authority.IsAmong(ctx, through[0], admins, person)
		})
		v.Admin, v.unconfirmed = a.yes, a.failed && len(askable) > 0
	}
	v.writes, v.mayWriteIn = known.Writes, mayWriteIn(askable, known.Writes)
	if len(askable) > fewOrgs {
		askable = slices.DeleteFunc(askable, func(o store.Org) bool { return !slices.Contains(known.Owned, o.ID) })
	}
	if v.Admin {
		v.orgs = orgs
	} else {
		d.addOwned(ctx, v, askable, known.Owned)
	}
	if err := d.addGaps(ctx, v, stored, known.Owned); err != nil {
		return nil, err
	}
	v.seesAllOrgs = v.Admin || !slices.ContainsFunc(v.policy.Orgs, func(entry string) bool {
		return !slices.ContainsFunc(v.orgs, func(o store.Org) bool { return strings.EqualFold(o.Name, entry) })
	})
	if len(v.orgs) > 0 {
		v.rejection, err = revision.PolicyRejection.Get(ctx, d.Store.Queries, store.App)
	}
	return v, err
}

// managed returns those of some orgs that have the App and are in the policy, in order of login.
func (v *viewer) managed(stored []store.Org) []store.Org {
	isUnmanaged := func(o store.Org) bool { return o.Installation == 0 || !v.policy.Manages(o.Name) }
	orgs := slices.DeleteFunc(slices.Clone(stored), isUnmanaged)
	slices.SortFunc(orgs, func(a, b store.Org) int { return strings.Compare(strings.ToLower(a.Login), strings.ToLower(b.Login)) })
	return orgs
}

func (d *dashboard) addOwned(ctx context.Context, v *viewer, orgs []store.Org, listed []int64) {
	answers := make([]*answer, len(orgs))
	var group errgroup.Group
	group.SetLimit(fewOrgs)
	for i, org := range orgs {
		group.Go(func() error {
			answers[i] = d.ask(ctx, question{person: v.Person, org: org.ID}, func(ctx context.Context) (bool, error) {
				role, err := d.Authority.Role(ctx, org, v.Person)
				return role == authority.Owner, err
			})
			return nil
		})
	}
	_ = group.Wait()
	for i, a := range answers {
		// One org that cannot answer must not make the dashboard fail for the owners of all others.
		mayOwn := len(listed) == 0 || slices.Contains(listed, orgs[i].ID)
		v.unconfirmed = v.unconfirmed || a.failed && mayOwn
		if a.yes {
			v.orgs = append(v.orgs, orgs[i])
		}
	}
}

// A question is whether a person owns an org, can write to one of its repositories, or is an admin under a revision of
// the policy.
type question struct {
	person              authority.Person
	org, repo, revision int64
}

type answer struct {
	once        sync.Once
	yes, failed bool
	until       time.Time
}

// ask puts a question to GitHub, unless its answer is recent or on its way.
func (d *dashboard) ask(ctx context.Context, q question, check func(context.Context) (bool, error)) *answer {
	resolve := func(a *answer) *answer {
		a.once.Do(func() {
			ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 10*time.Second)
			defer cancel()
			yes, err := check(ctx)
			trust := min(d.Poll, maxAnswerAge)
			if err != nil {
				d.log.Warn().Err(err).Str("login", q.person.Login).Msg("cannot establish what a person may see")
				trust = min(trust, failureKept)
			}
			a.yes, a.failed, a.until = yes && err == nil, err != nil, time.Now().Add(trust)
		})
		return a
	}
	if known, found := d.answers.Get(q); found && time.Now().Before(resolve(known).until) {
		return known
	}
	fresh := &answer{}
	d.answers.Add(q, fresh)
	return resolve(fresh)
}

// find gives the same answer for an org that is hidden as for one that does not exist.
func (v *viewer) find(login string) (store.Org, error) {
	for _, org := range v.orgs {
		if strings.EqualFold(org.Login, login) {
			return org, nil
		}
	}
	if v.unconfirmed {
		return store.Org{}, accessUnconfirmed()
	}
	return store.Org{}, &notice{
		Status: http.StatusNotFound, Title: "No such organization",
		Text: "Plumbline manages no organization of that name that you own.",
	}
}

// accessUnconfirmed is the answer in place of one that would pass a part of the viewer's orgs for all of them.
func accessUnconfirmed() *notice {
	return &notice{
		Status: http.StatusServiceUnavailable, Title: "GitHub is not answering",
		Text: "GitHub did not confirm which organizations you may see. Try again in a moment.",
	}
}

// searchableOrgs returns the ids of the orgs to search: the one with a login, or without one all that the viewer may see.
func (v *viewer) searchableOrgs(login string) ([]int64, error) {
	if login != "" {
		org, err := v.find(login)
		return []int64{org.ID}, err
	}
	return v.ids(), nil
}

// ids is never empty, because an empty filter picks every org.
func (v *viewer) ids() []int64 {
	const nobody = -1
	ids := []int64{nobody}
	for _, org := range v.orgs {
		ids = append(ids, org.ID)
	}
	return ids
}

// Logins names the orgs that the viewer may see.
func (v *viewer) Logins() (logins []string) {
	for _, org := range v.orgs {
		logins = append(logins, org.Login)
	}
	return logins
}
