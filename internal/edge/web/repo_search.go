package web

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/edge/authority"
	"github.com/plumbline-app/plumbline/internal/edge/explain"
	"github.com/plumbline-app/plumbline/internal/store"
)

// reposShown bounds a list of repositories, and so how many of a writer's are confirmed with GitHub for one page.
const reposShown = 50

// repoList is the repositories that a search found.
type repoList struct {
	Repos []repoName `json:"repos"`
	// MoreRepos is set if the list was cut short, and ReposUnconfirmed if GitHub left open whether some belong in it.
	MoreRepos        bool `json:"more_repos"`
	ReposUnconfirmed bool `json:"repos_unconfirmed,omitempty"`
}

type repoName struct {
	Org  string `json:"org"`
	Repo string `json:"repo"`
}

// findRepos searches the viewer's orgs and their own repositories, for a part of a name or for ORG/PART. Without a
// search, it lists their own.
func (d *dashboard) findRepos(r *http.Request, v *viewer) (list repoList, err error) {
	search := strings.TrimSpace(r.FormValue("q"))
	login, part, namesOrg := strings.Cut(search, "/")
	if !namesOrg {
		part = search
	}
	orgs, whole := map[int64]store.Org{}, []int64{}
	for _, org := range slices.Concat(v.mayWriteIn, v.orgs) {
		if !namesOrg || strings.EqualFold(org.Login, login) {
			orgs[org.ID] = org
		}
	}
	for _, org := range v.orgs {
		if _, isSearched := orgs[org.ID]; isSearched && search != "" {
			whole = append(whole, org.ID)
		}
	}
	own := slices.DeleteFunc(slices.Clone(v.writes), func(w writable) bool {
		org, isSearched := orgs[w.Org]
		return !isSearched || v.sees(org.Login) || !strings.Contains(strings.ToLower(w.Name), strings.ToLower(part))
	})
	list = d.confirmed(r.Context(), v, orgs, own[:min(len(own), reposShown)])
	if part != "" && !explain.IsRepoName(part) {
		return list, nil
	}
	found, err := d.Store.SearchRepos(r.Context(), whole, part, reposShown+1)
	for _, repo := range found {
		list.Repos = append(list.Repos, repoName{orgs[repo.Org].Login, repo.Name})
	}
	list.MoreRepos = len(own) > reposShown || len(list.Repos) > reposShown
	list.Repos = list.Repos[:min(len(list.Repos), reposShown)]
	slices.SortFunc(list.Repos, func(a, b repoName) int {
		return strings.Compare(strings.ToLower(a.Org+" "+a.Repo), strings.ToLower(b.Org+" "+b.Repo))
	})
	return list, err
}

// confirmed lists those of some repositories that the viewer can still write to. Their names are the ones that GitHub
// gave the viewer at sign-in, so the list can tell of no other.
func (d *dashboard) confirmed(ctx context.Context, v *viewer, orgs map[int64]store.Org, own []writable) repoList {
	answers := make([]*answer, len(own))
	var group errgroup.Group
	group.SetLimit(fewOrgs)
	for i, w := range own {
		group.Go(func() error {
			answers[i] = d.ask(ctx, question{person: v.Person, org: w.Org, repo: w.ID}, func(ctx context.Context) (bool, error) {
				access, err := d.Authority.Access(ctx, orgs[w.Org], control.Repo{Name: w.Name}, v.Person)
				return access >= authority.Write, err
			})
			return nil
		})
	}
	_ = group.Wait()
	list := repoList{Repos: []repoName{}}
	for i, a := range answers {
		list.ReposUnconfirmed = list.ReposUnconfirmed || a.failed
		if a.yes {
			list.Repos = append(list.Repos, repoName{orgs[own[i].Org].Login, own[i].Name})
		}
	}
	return list
}
