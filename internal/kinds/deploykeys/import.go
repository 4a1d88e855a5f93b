package deploykeys

import (
	"context"
	"slices"

	"github.com/plumbline-app/plumbline/internal/control/importer"
)

// Import allows keys that only read, and excepts those that can write today. An org without keys gets no entry.
func (k kind) Import(ctx context.Context, org *importer.Org) {
	k.ImportItems(ctx, org, func(lists map[*importer.Repo][]key) {
		var found bool
		var writers []string
		for repo, keys := range lists {
			for _, key := range keys {
				found = true
				if !key.ReadOnly && key.fingerprint() != "" {
					writers = append(writers, key.fingerprint())
					org.Miss(importer.Check, "deploy keys", repo.Name, "the keys that can write are under except: keep those that must")
				}
			}
		}
		if !found {
			return
		}
		keys := importer.Object{"name": "read-only", "allow": "read"}
		if writers != nil {
			slices.Sort(writers)
			keys["except"] = slices.Compact(writers)
		}
		read := org.Where(func(repo *importer.Repo) bool { return lists[repo] != nil })
		org.Add(name, "deploy keys", org.Selecting(keys, read))
	})
}
