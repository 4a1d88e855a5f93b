package labels

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control/importer"
)

// maxEntries keeps the labels that single repositories have made up from filling the policy.
const maxEntries = 50

// Import states each label once, in one entry with all others that the same repositories have.
func (k kind) Import(ctx context.Context, org *importer.Org) {
	k.ImportItems(ctx, org, func(lists map[*importer.Repo][]label) {
		holders := holdersOf(org, lists)
		all := slices.SortedFunc(maps.Keys(holders), func(a, b label) int {
			return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.Color, b.Color), cmp.Compare(a.Description, b.Description))
		})
		all = slices.DeleteFunc(all, func(l label) bool {
			_, ok := org.Conform(name, fmt.Sprintf("label %q", l.Name), importer.Object{"name": name, "labels": []any{l.keys()}})
			return !ok
		})
		groups := importer.Group(all, func(l label) string { return importer.Identity(importer.NamesOf(holders[l])) })
		slices.SortStableFunc(groups, func(a, b []label) int { return len(holders[b[0]]) - len(holders[a[0]]) })
		for i, group := range groups {
			if i < maxEntries {
				addEntry(org, group, holders[group[0]])
				continue
			}
			for _, repo := range holders[group[0]] {
				org.Miss(importer.Omitted, "some labels", repo.Name,
					fmt.Sprintf("only the %d sets of labels that the most repositories share are imported", maxEntries))
			}
		}
	})
}

// holdersOf returns the repositories that have each label, in order of name. The labels have no id.
func holdersOf(org *importer.Org, lists map[*importer.Repo][]label) map[label][]*importer.Repo {
	holders := map[label][]*importer.Repo{}
	for _, repo := range org.Repos {
		seen := map[string]bool{}
		for _, l := range lists[repo] {
			l.ID, l.Color = 0, strings.ToLower(l.Color)
			if key := strings.ToLower(l.Name); !seen[key] {
				holders[l], seen[key] = append(holders[l], repo), true
			}
		}
	}
	return holders
}

func addEntry(org *importer.Org, group []label, repos []*importer.Repo) {
	var list []any
	for _, l := range group {
		list = append(list, l.keys())
	}
	title := "shared"
	if len(repos) == 1 {
		title = repos[0].Name
	}
	keys := importer.Object{"name": org.Draft.FreeName(name, title, ""), "labels": list}
	org.Add(name, "labels of "+importer.ListOf(importer.NamesOf(repos)), org.Selecting(keys, repos))
}

func (l label) keys() importer.Object {
	keys := importer.Object{"name": l.Name, "color": l.Color}
	if l.Description != "" {
		keys["description"] = l.Description
	}
	return keys
}
