package access

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/plumbline-app/plumbline/internal/control/grants"
	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/internal/github"
)

const subject = "grants"

// stated is one line of an entry. Its list is "teams" or "users".
type stated struct{ list, name, role string }

// Import states each direct grant once, in one entry with all others that the same repositories have. It sets no ceiling.
func (kind) Import(ctx context.Context, org *importer.Org) {
	read := func(repo *importer.Repo) []stated { return importRepo(ctx, org, repo) }
	importer.ReadRepos(org, read, func(found map[*importer.Repo][]stated) {
		holders := map[stated][]*importer.Repo{}
		for _, repo := range org.Repos {
			for _, line := range found[repo] {
				holders[line] = append(holders[line], repo)
			}
		}
		lines := slices.SortedFunc(maps.Keys(holders), func(a, b stated) int {
			return cmp.Or(cmp.Compare(a.list, b.list), cmp.Compare(a.name, b.name), cmp.Compare(a.role, b.role))
		})
		groups := importer.Group(lines, func(line stated) string { return importer.Identity(importer.NamesOf(holders[line])) })
		slices.SortStableFunc(groups, func(a, b []stated) int { return len(holders[b[0]]) - len(holders[a[0]]) })
		for _, group := range groups {
			for part := range slices.Chunk(group, policyLimit) {
				addEntry(org, part, holders[group[0]])
			}
		}
	})
}

// policyLimit is how many teams, or users, one entry may have.
const policyLimit = 1_000

func importRepo(ctx context.Context, org *importer.Org, repo *importer.Repo) (lines []stated) {
	reader := grants.Reader{Client: org.Client, Org: org.Login}
	direct, err := importer.Read(ctx, org, func() ([]grants.Direct, error) {
		teams, err := reader.Teams(ctx, repo.Name)
		if err != nil {
			return nil, err
		}
		people, err := reader.People(ctx, repo.Name, nil)
		return append(teams, people...), err
	})
	if github.IsForbidden(err) {
		org.Miss(importer.Omitted, subject, repo.Name, "these credentials lack the permission to read them")
		return nil
	}
	if org.Failed(err, subject, repo.Name) {
		return nil
	}
	for _, d := range direct {
		switch {
		case d.Inherited:
		case d.Hidden:
			org.Miss(importer.Omitted, "some "+subject, repo.Name, "GitHub does not show a direct role beneath an inherited one")
		case d.IsTeam:
			lines = append(lines, stated{"teams", d.Who.Name, d.Role.Name})
		default:
			lines = append(lines, stated{"users", d.Who.Name, d.Role.Name})
		}
	}
	return lines
}

// addEntry names an entry after its one repository, or else after its first grant.
func addEntry(org *importer.Org, lines []stated, repos []*importer.Repo) {
	title := lines[0].name + "-" + lines[0].role
	if len(repos) == 1 {
		title = repos[0].Name
	}
	keys := importer.Object{"name": org.Draft.FreeName(name, title, "")}
	for _, line := range lines {
		list, isStarted := keys[line.list].(importer.Object)
		if !isStarted {
			list = importer.Object{}
			keys[line.list] = list
		}
		list[line.name] = line.role
	}
	org.Add(name, subject+" of "+importer.ListOf(importer.NamesOf(repos)), org.Selecting(keys, repos))
}
