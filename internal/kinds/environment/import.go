package environment

import (
	"context"
	"fmt"
	"slices"

	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/policy"
)

// Import states of each environment what is not GitHub's default.
func (k kind) Import(ctx context.Context, org *importer.Org) {
	defaults := environment{CanAdminsBypass: new(true)}.item().Fields
	isWord := func(pattern string) bool { return pattern == policy.AllBranches || pattern == policy.ProtectedBranches }
	k.ImportEach(ctx, org, "environments", func(repo *importer.Repo, e environment) importer.Object {
		keys, has := importer.Object{"name": e.Name, "as": e.Name}, e.item().Fields
		if slices.ContainsFunc(texts(has[branchesField]), isWord) {
			org.Miss(importer.Omitted, fmt.Sprintf("environment %q", e.Name), repo.Name,
				"a policy would take its pattern `all` or `protected` for that setting, and not for a branch")
			return nil
		}
		for field, value := range has {
			if !fields.Same(value, defaults[field]) {
				keys[field] = value
			}
		}
		if e.BranchPolicy.Protected {
			delete(keys, tagsField)
		}
		return keys
	})
}
