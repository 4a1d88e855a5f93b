package grants

import (
	"context"
	"maps"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/plumbline-app/plumbline/internal/base/roles"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/github/facts"
)

// Survey reads the grants of many repositories, in few requests where GraphQL shows them.
type Survey struct {
	Reader
	Repos []facts.Ref
	// Floor is the lowest role of interest. Beneath it, a custom role may be given as its base.
	Floor roles.Role
	// Parallel is how many repositories are read at once by REST.
	Parallel int
}

// fewRepos is the most for which asking each repository for its teams is likely to be cheaper than asking the teams.
const fewRepos = 10

// Run returns the grants of each repository by id, and why any of them could not be read.
func (s Survey) Run(ctx context.Context) (all map[int64][]roles.Grant, failed map[int64]error, err error) {
	custom, err := s.CustomRoles(ctx)
	if err != nil && !github.IsForbidden(err) {
		return nil, nil, err
	}
	mayBeCustom := func(role roles.Role) bool { return role.Name != "admin" }
	if err == nil {
		mayBeCustom = func(role roles.Role) bool {
			return slices.ContainsFunc(custom, func(c roles.Role) bool { return c.Plain() == role })
		}
	}
	var ofTeams map[int64][]roles.Grant
	if len(s.Repos) > fewRepos {
		if ofTeams, err = s.askTeams(ctx, mayBeCustom); err != nil {
			return nil, nil, err
		}
	}
	shown := new(facts.Reader).Read(ctx, s.Client, s.Org, s.Repos, []facts.Selection{Selection})

	all, failed = map[int64][]roles.Grant{}, map[int64]error{}
	var mu sync.Mutex
	var group errgroup.Group
	group.SetLimit(max(s.Parallel, 1))
	for _, repo := range s.Repos {
		group.Go(func() error {
			grants, err := s.complete(ctx, repo, shown[repo.ID], custom, ofTeams)
			mu.Lock()
			defer mu.Unlock()
			if err == nil {
				all[repo.ID] = grants
			} else if isRESTInstead(ctx, err) {
				failed[repo.ID], err = err, nil
			}
			return err
		})
	}
	err = group.Wait()
	return all, failed, err
}

// complete reads by REST what GraphQL has not shown of one repository.
func (s Survey) complete(
	ctx context.Context, repo facts.Ref, shown facts.Repo, custom []roles.Role, ofTeams map[int64][]roles.Grant,
) ([]roles.Grant, error) {
	var direct []Direct
	names, whole := InBatch(shown)
	for _, who := range slices.SortedFunc(maps.Keys(names), byID) {
		role, isKnown := roles.BuiltIn(names[who])
		if i := slices.IndexFunc(custom, roles.Role{Name: names[who]}.Is); i >= 0 {
			role, isKnown = custom[i], true
		}
		direct, whole = append(direct, Direct{Who: who, Role: role}), whole && isKnown
	}
	var err error
	if !whole {
		direct, err = s.People(ctx, repo.Name, nil)
	}
	if err != nil || ofTeams != nil {
		return append(Of(direct), ofTeams[repo.ID]...), err
	}
	teams, err := s.Teams(ctx, repo.Name)
	return Of(append(direct, teams...)), err
}
