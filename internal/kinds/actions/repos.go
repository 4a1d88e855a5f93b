package actions

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
)

// repoList compares the repositories that may run Actions with those that should.
type repoList struct {
	// have and want give names by id.
	have, want map[int64]string
	// inForce is false until enabled_repositories is selected. Till then GitHub's list cannot be read.
	inForce bool
}

type repoIDs struct {
	IDs []int64 `json:"selected_repository_ids"`
}

func readRepos(ctx context.Context, clients *control.Clients, in input, enabled any) (*repoList, error) {
	repos, err := clients.Repos(ctx)
	if err != nil {
		return nil, err
	}
	list := &repoList{have: map[int64]string{}, inForce: enabled == selected}
	var running []control.Repo
	if enabled == "all" {
		running = repos
	} else if list.inForce {
		running, err = github.ListIn[control.Repo](ctx, clients.GitHub, in.Path()+reposPath, "repositories")
		if err != nil {
			return nil, err
		}
	}
	for _, repo := range running {
		list.have[repo.ID] = repo.Name
	}
	// A repository that the App cannot see, or that is archived, stays as it is.
	list.want = maps.Clone(list.have)
	for _, repo := range repos {
		picked, err := repo.In(in.Spec.Repos)
		switch {
		case err != nil:
			return nil, err
		case repo.Archived && list.inForce:
		case picked:
			list.want[repo.ID] = repo.Name
		default:
			delete(list.want, repo.ID)
		}
	}
	return list, nil
}

func (l *repoList) loses(repo control.Repo) bool {
	return l.have[repo.ID] != "" && l.want[repo.ID] == ""
}

func (l *repoList) changes() []plan.Change {
	diff := slices.Concat(missing(l.have, l.want, true), missing(l.want, l.have, false))
	if len(diff) == 0 && l.inForce {
		return nil
	}
	if len(diff) == 0 {
		diff = []plan.Difference{{Path: partRepos, After: fmt.Sprintf("%d selected", len(l.want))}}
	}
	slices.SortFunc(diff, func(a, b plan.Difference) int { return strings.Compare(a.Path, b.Path) })
	change := plan.Change{
		Action: plan.Update, Part: partRepos, Diff: diff, Before: idsOf(l.have), After: idsOf(l.want), NeedsList: !l.inForce,
	}
	for id := range l.have {
		if l.want[id] == "" {
			change.Uncovers = append(change.Uncovers, id)
		}
	}
	change.Tightens = len(change.Uncovers) > 0
	if len(missing(l.want, l.have, false)) > 0 {
		change.Risk = plan.Grants
	}
	return []plan.Change{change}
}

// missing lists the repositories of from that other lacks.
func missing(from, other map[int64]string, wasEnabled bool) (diff []plan.Difference) {
	for id, name := range from {
		if other[id] == "" {
			diff = append(diff, plan.Difference{Path: partRepos + "." + name, Before: wasEnabled, After: !wasEnabled})
		}
	}
	return diff
}

func idsOf(repos map[int64]string) json.RawMessage {
	return control.JSON(repoIDs{append([]int64{}, slices.Sorted(maps.Keys(repos))...)})
}
