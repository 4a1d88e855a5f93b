package web

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"golang.org/x/time/rate"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/edge/authority"
	"github.com/plumbline-app/plumbline/internal/edge/explain"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/store"
)

// Someone who can write to a repository may see its page, and nothing else of its org. This file decides who that is.

const (
	// A sign-in lists this many pages of a person's repositories, those with the latest pushes first.
	writablePages = 5
	// Anyone can sign in, and each address that they try costs an org's requests. So after freeMisses that led nowhere, they
	// get one try a minute.
	freeMisses = 30
)

// A writable is a repository that GitHub listed at sign-in as one that the person can write to. It says where to ask,
// never what is true.
type writable struct {
	Org  int64  `json:"org"`
	ID   int64  `json:"id"`
	Name string `json:"name"`
}

// writableRepos lists them with the person's own token, in the managed orgs that the person does not own.
func (d *dashboard) writableRepos(ctx context.Context, client *github.Client, owned []int64) (repos []writable, err error) {
	orgs, err := d.Store.Orgs(ctx)
	orgs = slices.DeleteFunc(orgs, func(o store.Org) bool { return o.Name == "" || slices.Contains(owned, o.ID) })
	if len(orgs) == 0 || err != nil {
		return nil, err
	}
	type listed struct {
		ID    int64  `json:"id"`
		Name  string `json:"name"`
		Owner struct {
			ID int64 `json:"id"`
		} `json:"owner"`
		Permissions struct {
			Push bool `json:"push"`
		} `json:"permissions"`
	}
	pages := 0
	all, err := github.ListUntil(ctx, client, "/user/repos?sort=pushed", "", func([]listed) bool {
		pages++
		return pages == writablePages
	})
	for _, repo := range all {
		if repo.Permissions.Push && slices.ContainsFunc(orgs, func(o store.Org) bool { return o.ID == repo.Owner.ID }) {
			repos = append(repos, writable{repo.Owner.ID, repo.ID, repo.Name})
		}
	}
	return repos, err
}

// mayWriteIn returns the orgs to ask about a person's repositories. Of many, those are the ones that their sign-in listed.
func mayWriteIn(askable []store.Org, writes []writable) []store.Org {
	return slices.DeleteFunc(slices.Clone(askable), func(o store.Org) bool {
		return len(askable) > fewOrgs && !slices.ContainsFunc(writes, func(w writable) bool { return w.Org == o.ID })
	})
}

// IsWriterOnly reports whether the viewer has repositories, but no org.
func (v *viewer) IsWriterOnly() bool {
	return len(v.writes) > 0 && len(v.orgs)+len(v.gaps) == 0 && !v.Admin
}

// visibleRepo returns the repository at an address, if the viewer sees its whole org or can write to it.
func (d *dashboard) visibleRepo(
	ctx context.Context, v *viewer, login, name string,
) (org store.Org, repo control.Repo, err error) {
	hasLogin := func(o store.Org) bool { return strings.EqualFold(o.Login, login) }
	if i := slices.IndexFunc(v.orgs, hasLogin); i >= 0 {
		org = v.orgs[i]
		repo, err = d.explainer().Find(ctx, org, name)
		return org, repo, d.asNotice(err)
	}
	if v.ID == 0 || !explain.IsRepoName(name) {
		return org, repo, noSuchRepo()
	}
	now := time.Now()
	try := d.missesOf(v.Person).ReserveN(now, 1)
	if try.DelayFrom(now) > 0 {
		try.CancelAt(now)
		return org, repo, &notice{
			Status: http.StatusTooManyRequests, Title: "Too many tries",
			Text: "You have asked for many repositories that you cannot see. Try again in a minute.",
		}
	}
	i := slices.IndexFunc(v.mayWriteIn, hasLogin)
	if i < 0 && v.unconfirmed {
		return org, repo, d.asNotice(accessUnconfirmed())
	} else if i < 0 {
		return org, repo, noSuchRepo()
	}
	repo, err = d.repoOfWriter(ctx, v.mayWriteIn[i], name, v.Person)
	if err == nil {
		try.CancelAt(now)
	}
	return v.mayWriteIn[i], repo, d.asNotice(err)
}

func (d *dashboard) missesOf(person authority.Person) *rate.Limiter {
	fresh := rate.NewLimiter(rate.Every(time.Minute), freeMisses)
	if known, found, _ := d.misses.PeekOrAdd(person.ID, fresh); found {
		return known
	}
	return fresh
}

// repoOfWriter asks GitHub afresh. A hidden repository takes the same requests as one that does not exist.
func (d *dashboard) repoOfWriter(ctx context.Context, org store.Org, name string, person authority.Person) (control.Repo, error) {
	repos := d.Installations.ReposOf(org)
	id, _, err := repos.Named(ctx, name)
	access, accessErr := d.Authority.Access(ctx, org, control.Repo{Name: name}, person)
	if err = errors.Join(err, accessErr); err != nil {
		return control.Repo{}, err
	}
	if id == 0 || access < authority.Write {
		return control.Repo{}, explain.ErrNoRepo
	}
	// GitHub tells access by name, and names change hands. So the name must have led to the same id before and after.
	again, present, err := repos.Named(ctx, name)
	if err == nil && again != id {
		err = explain.ErrNoRepo
	}
	return control.Repo{ID: id, Name: present}, err
}

// asNotice words a failure to find a repository without GitHub's own words, which could tell whether it exists.
func (d *dashboard) asNotice(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, explain.ErrNoRepo):
		return noSuchRepo()
	}
	d.log.Warn().Err(err).Msg("cannot establish whether a person may see a repository")
	return &notice{
		Status: http.StatusServiceUnavailable, Title: "GitHub is not answering",
		Text: "GitHub did not confirm that you may see a repository of that name. Try again in a moment.",
	}
}
