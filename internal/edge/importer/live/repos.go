package live

import (
	"context"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/internal/github"
)

// repo is a repository, with as much as could be read of it.
type repo struct {
	ID         int64  `json:"id"`
	Name       string `json:"name"`
	Visibility string `json:"visibility"`
	Archived   bool   `json:"archived"`

	settings object
	rulesets []object
	oidc     *template
	// configuration is the id of the code security configuration that is in force, or zero.
	configuration int64
}

func namesOf(repos []*repo) []string {
	names := make([]string, len(repos))
	for i, r := range repos {
		names[i] = r.Name
	}
	return names
}

func (m *Import) where(holds func(*repo) bool) []*repo {
	return slices.DeleteFunc(slices.Clone(m.repos), func(r *repo) bool { return !holds(r) })
}

func (m *Import) listRepos(ctx context.Context) {
	path, key := m.path("/repos?sort=created&direction=asc"), ""
	if m.OnlySome {
		path, key = "/installation/repositories", "repositories"
		m.note(importer.Omitted, "repositories", "the App is installed on only some of them, and the others were not read")
	}
	all, err := list[*repo](ctx, m, path, key)
	if m.failed(err, "repositories", "") {
		return
	}
	slices.SortFunc(all, func(a, b *repo) int { return compareNames(a.Name, b.Name) })
	m.all = slices.CompactFunc(all, func(a, b *repo) bool { return a.ID == b.ID })
	m.all = slices.DeleteFunc(m.all, func(r *repo) bool {
		// If this cannot be told, the reads below the repository fail too, and each of those failures is a note.
		isFork, _ := github.IsAdvisoryFork(ctx, m.Client, m.Org, r.Name, r.Visibility)
		return isFork
	})
	for _, r := range m.all {
		if r.Archived {
			m.miss(importer.Omitted, "rulesets and settings", r.Name, "archived repositories are never written to, and were not read")
		} else {
			m.repos = append(m.repos, r)
		}
	}
}

func (m *Import) readRepos(ctx context.Context, withConfiguration bool) {
	m.total.Store(int64(len(m.repos)))
	var group errgroup.Group
	group.SetLimit(max(m.Parallel, 1))
	for _, r := range m.repos {
		group.Go(func() error {
			path := github.Path("/repos/%s/%s", m.Org, r.Name)
			r.settings = m.readSettings(ctx, path, r.Name)
			r.rulesets = m.readRulesets(ctx, path, r.Name)
			r.oidc = m.readRepoTemplate(ctx, path, r.Name)
			if withConfiguration {
				r.configuration = m.readAttachment(ctx, path, r.Name)
			}
			m.done.Add(1)
			return nil
		})
	}
	_ = group.Wait() // each failure is a note
}
