package access

import (
	"context"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/base/roles"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/grants"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/github/facts"
	"github.com/plumbline-app/plumbline/internal/reconcile/inventory"
	"github.com/plumbline-app/plumbline/internal/store"
)

// Now answers from GitHub, and reads up to parallel repositories at once. After a rate limit, call it again with the same
// time as began: the answers that came since then are used again.
func (q Query) Now(
	ctx context.Context, in *inventory.Installations, org store.Org, parallel int, began time.Time,
) (Answer, error) {
	ctx = github.WithFreshSince(github.ReadOnly(ctx), began)
	a := &answering{Query: q, org: org.Login}
	reader := grants.Reader{Client: in.Client(org), Org: org.Login}
	floor, err := q.floorIn(ctx, reader)
	if err != nil {
		return Answer{}, err
	}
	repos, err := q.listRepos(ctx, in, org)
	if err != nil {
		return Answer{}, err
	}
	if org.Selected && len(q.Repos) == 0 {
		a.unknown("the App is installed on selected repositories only, so the others are left out.")
	}
	if repos = a.pick(repos); len(repos) == 0 {
		return a.Answer, nil
	}
	if q.MaxRepos != 0 && len(repos) > q.MaxRepos {
		return Answer{}, ErrTooMany
	}
	ofOrg, err := reader.OrgGrants(ctx)
	if err != nil {
		return Answer{}, err
	}
	survey := grants.Survey{Reader: reader, Floor: floor, Parallel: parallel}
	for _, repo := range repos {
		survey.Repos = append(survey.Repos, facts.Ref{ID: repo.ID, Name: repo.Name})
	}
	ofRepos, failed, err := survey.Run(ctx)
	if err != nil {
		return Answer{}, err
	}
	arranged := a.arrange(ofOrg)
	var unread []string
	for _, repo := range repos {
		if failed[repo.ID] != nil {
			unread, err = append(unread, repo.Name), failed[repo.ID]
		} else {
			a.add(repo.Name, arranged.Holders(ofRepos[repo.ID], floor))
		}
	}
	if unread != nil {
		a.unknown("%s could not be read. (%v)", prose.List(unread, namesShown), err)
	}
	return a.Answer, nil
}

func (q Query) floorIn(ctx context.Context, reader grants.Reader) (roles.Role, error) {
	if floor, err := q.floor(nil); err == nil {
		return floor, nil
	}
	custom, err := reader.CustomRoles(ctx)
	if err != nil {
		return roles.Role{}, err
	}
	return q.floor(custom)
}

// listRepos returns all of an org's repositories, or those that the query names and the org has.
func (q Query) listRepos(ctx context.Context, in *inventory.Installations, org store.Org) (repos []control.Repo, err error) {
	reader, names := in.ReposOf(org), q.namesIn(org.Login)
	if names == nil {
		once := func(request func() error) error { return request() }
		return reader.ListAll(ctx, once, func(repo *control.Repo) { repo.Fields = nil })
	}
	for _, name := range names {
		found, err := github.Get[facts.Ref](ctx, in.Client(org), github.Path("/repos/%s/%s", org.Login, name))
		if github.IsNotFound(err) {
			continue
		}
		var repo *control.Repo
		if err == nil {
			repo, err = reader.ReadRepo(ctx, found.ID, found.Name)
		}
		if err != nil {
			return nil, err
		}
		if repo != nil && !slices.ContainsFunc(repos, func(other control.Repo) bool { return other.ID == repo.ID }) {
			repos = append(repos, *repo)
		}
	}
	return repos, nil
}
