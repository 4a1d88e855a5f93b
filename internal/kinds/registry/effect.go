package registry

import (
	"encoding/json"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
)

// effect tells which repositories can use the registry before a change, and after it.
func (c comparison) effect(change plan.Change) control.Effect {
	var want request
	stays := json.Unmarshal(change.After, &want) == nil
	had := func(repo control.Repo) bool { return c.found != nil && c.current.reaches(repo) }
	has := func(repo control.Repo) bool {
		return stays && (want.Visibility != selected || len(want.RepoIDs) > 0) && want.reaches(repo)
	}
	effect := control.Effect{Reaches: func(repo control.Repo) bool { return had(repo) || has(repo) }}
	if stays && (c.found == nil || c.current.Visibility != want.Visibility || want.Visibility == selected) {
		effect.Gains = func(repo control.Repo) bool { return has(repo) && !had(repo) }
	}
	// Where the earlier selection cannot be read, nobody can tell who loses the registry.
	if c.found != nil && (c.current.Visibility != selected || c.current.RepoIDs != nil) {
		effect.Loses = func(repo control.Repo) bool { return had(repo) && !has(repo) }
	}
	return effect
}
