package repository

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
)

// Assignment implements [control.Assigner].
func (k kind) Assignment(rawSpec, orgMemory json.RawMessage) *control.Assignment {
	var s input
	if json.Unmarshal(rawSpec, &s.Spec) != nil || len(s.Spec.Topics)+len(s.Spec.Properties) == 0 {
		return nil
	}
	_ = json.Unmarshal(orgMemory, &s.OrgMemory) // Without it, no property is known to be settable.
	return &control.Assignment{
		Repos: s.Spec.Repos, Topics: s.Spec.Topics, Properties: slices.Collect(maps.Keys(s.Spec.Properties)),
		Apply: func(repo control.Repo) control.Repo { return k.inLine(s, repo) },
	}
}

// inLine returns a repository with the topics and values that the control would give it.
func (k kind) inLine(s input, repo control.Repo) control.Repo {
	if picked, _ := repo.In(s.Spec.Repos); !picked {
		return repo
	}
	s.Repo = &repo
	want, _ := withoutConflicts(s)
	live := propertyFields(repo.Properties)
	live[topics] = anyList(repo.Topics)
	added, _ := compareTopics(s.Spec.Topics, live)
	for _, change := range append(compareProperties(s, want, live), added...) {
		repo, _ = k.After(repo, change)
	}
	return repo
}

// After implements [control.Assigner].
func (kind) After(repo control.Repo, change plan.Change) (control.Repo, bool) {
	switch {
	case change.Part == topics:
		repo.Topics = editTopics(repo.Topics, change)
	case change.Part == properties && repo.Properties != nil:
		repo.Properties = maps.Clone(repo.Properties)
		for _, d := range change.Diff {
			maps.DeleteFunc(repo.Properties, func(name string, _ []string) bool { return propertyPath(name) == d.Path })
			repo.Properties[strings.TrimPrefix(d.Path, properties+".")] = propertyValue{Value: d.After}.texts()
		}
	}
	return repo, change.Part == topics || change.Part == properties
}
