package access

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/base/roles"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/coverage"
	"github.com/plumbline-app/plumbline/internal/store"
)

// record is what an org's journal says of one time.
type record struct {
	// places has the grants of the org, under 0, and of each repository. names has what the repositories were called.
	places map[int64]roles.Record
	names  map[int64]string
	// covered has the repositories that a control which records access covered.
	covered map[int64]bool
	// readAt has when each repository's grants were last journaled, and next the entry after that.
	readAt map[int64]time.Time
	next   map[int64]laterReading
	// lapse says why the org was not being read, if it was not.
	lapse string
}

// laterReading is the first entry about a repository's grants after the time in question.
type laterReading struct {
	at      time.Time
	resumes bool
}

func replay(ctx context.Context, db store.Queries, kinds *control.Index, org store.Org, at time.Time) (record, error) {
	r := record{
		places: map[int64]roles.Record{}, names: map[int64]string{}, covered: map[int64]bool{},
		readAt: map[int64]time.Time{}, next: map[int64]laterReading{},
	}
	var history coverage.History
	if at.After(org.Watch.Since) {
		r.lapse = org.Watch.Lapse(time.Now())
	}
	for entry, err := range db.Journal(ctx, org.ID, 0) {
		if err != nil {
			return r, err
		}
		// A later entry can tell of an earlier change.
		history.Take(entry)
		switch {
		case entry.At.After(at):
			// A lapse is journaled when it ends.
			if entry.Type == store.Unwatched && at.After(entry.Since) {
				r.lapse = entry.Message
			}
			if _, isKnown := r.next[entry.RepoID]; entry.Type == store.AccessChanged && !isKnown {
				r.next[entry.RepoID] = laterReading{entry.At, entry.Access.Resumes}
			}
		case entry.Type == store.AccessChanged:
			r.places[entry.RepoID], r.names[entry.RepoID] = entry.Access.ApplyTo(r.places[entry.RepoID]), entry.Repo
			r.readAt[entry.RepoID] = entry.At
		}
	}
	for repo := range history.Repos() {
		isCurrent := false
		for _, id := range repo.Controls() {
			if !kinds.Of(id).RecordsAccess {
				continue
			}
			if in := repo.At(id, at); in.State == store.Covered {
				held, err := r.stillHeld(ctx, db, org.ID, repo.ID, id, in)
				if err != nil {
					return r, err
				}
				r.covered[repo.ID], isCurrent = true, isCurrent || held
			}
		}
		if r.covered[repo.ID] && !isCurrent {
			place := r.places[repo.ID]
			place.Unread = true
			r.places[repo.ID], r.names[repo.ID] = place, cmp.Or(r.names[repo.ID], repo.Name)
		}
	}
	return r, nil
}

// stillHeld reports whether the grants last journaled held in an interval of coverage. A repository that enters a control
// is read a moment later, and gets an entry only if its grants have changed while it was out.
func (r record) stillHeld(
	ctx context.Context, db store.Queries, org, repo int64, control string, covered coverage.Interval,
) (bool, error) {
	after, hasNext := r.next[repo]
	switch {
	case r.readAt[repo].IsZero():
		return false, nil
	case !r.readAt[repo].Before(covered.From):
		return true, nil
	case !covered.Until.IsZero():
		return !after.resumes || after.at.After(covered.Until), nil
	case hasNext:
		return !after.resumes, nil
	}
	state, err := db.State(ctx, org, control, repo)
	return state.Recorded != "", err
}

// repos returns the repositories that were covered, or those of them that have one of the names.
func (r record) repos(names []string) (repos []control.Repo) {
	for id, name := range r.names {
		isNamed := slices.ContainsFunc(names, func(asked string) bool { return strings.EqualFold(asked, name) })
		if r.covered[id] && (names == nil || isNamed) {
			repos = append(repos, control.Repo{ID: id, Name: name, Properties: r.places[id].Properties})
		}
	}
	return repos
}

func (r record) customRoles() (custom []roles.Role) {
	for _, place := range r.places {
		for _, grant := range place.Grants {
			if grant.Role.Base != "" && !slices.Contains(custom, grant.Role) {
				custom = append(custom, grant.Role)
			}
		}
	}
	return custom
}

// At answers from the journal, for the repositories whose access was being recorded at that time.
func (q Query) At(ctx context.Context, db store.Queries, kinds *control.Index, org store.Org, at time.Time) (Answer, error) {
	r, err := replay(ctx, db, kinds, org, at)
	if err != nil {
		return Answer{}, err
	}
	a := &answering{Query: q, org: org.Login}
	repos := a.pick(r.repos(q.namesIn(org.Login)))
	ofOrg, isRecorded := r.places[0]
	switch {
	case len(a.Answer.Repos) == 0:
		return a.Answer, nil
	case r.lapse != "":
		a.unknown("access at that time is unknown. %s", r.lapse)
		return a.Answer, nil
	case !isRecorded || ofOrg.Unread:
		a.unknown("access at that time is unknown, because the org's members and teams could not be read.")
		return a.Answer, nil
	}
	floor, err := q.floor(r.customRoles())
	if err != nil {
		return Answer{}, err
	}
	arranged := a.arrange(ofOrg.Grants)
	var unread []string
	for _, repo := range repos {
		if place := r.places[repo.ID]; place.Unread {
			unread = append(unread, repo.Name)
		} else {
			a.add(repo.Name, arranged.Holders(place.Grants, floor))
		}
	}
	if unread != nil {
		a.unknown("access to %s at that time is unknown, because GitHub could not be read, or had not been yet.",
			prose.List(unread, namesShown))
	}
	return a.Answer, nil
}
