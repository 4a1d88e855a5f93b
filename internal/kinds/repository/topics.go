package repository

import (
	"context"
	"fmt"
	"net/http"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/github"
)

// topics is the repository's field, and names that part of the control.
const topics = "topics"

// mostTopics is GitHub's limit for one repository.
const mostTopics = 20

// texts returns the strings in one of JSON's lists.
func texts(list any) []string {
	items, _ := list.([]any)
	all := make([]string, len(items))
	for i, item := range items {
		all[i] = fmt.Sprint(item)
	}
	return all
}

// anyList is the reverse of texts.
func anyList(texts []string) []any {
	list := make([]any, len(texts))
	for i, text := range texts {
		list[i] = text
	}
	return list
}

func without(list, unwanted []string) []string {
	return slices.DeleteFunc(slices.Clone(list), func(item string) bool { return slices.Contains(unwanted, item) })
}

// compareTopics returns the change that adds the missing topics. It names only those, so that one diff serves many
// repositories, and neither it nor its undo drops a topic that someone adds meanwhile.
func compareTopics(want []string, live fields.Set) ([]plan.Change, []plan.Finding) {
	has := texts(live[topics])
	missing := without(want, has)
	switch {
	case len(missing) == 0:
		return nil, nil
	case !live.Has(topics):
		return nil, fields.Unsupported([]string{topics})
	case len(has)+len(missing) > mostTopics:
		return nil, []plan.Finding{{Status: plan.Drifted, Message: fmt.Sprintf(
			"GitHub allows a repository %d topics, which leaves no room for %s. Remove some of its others.",
			mostTopics, prose.List(missing, mostTopics))}}
	}
	change := fields.Rules{}.Update(topics, fields.Set{topics: []any{}}, fields.Set{topics: anyList(missing)})
	change.Diff[0].Before = nil
	return []plan.Change{change}, nil
}

// withoutTopics returns a change that removes topics, less those that are to stay.
func withoutTopics(removal plan.Change, staying []string) plan.Change {
	rest := without(texts(removal.Diff[0].Before), staying)
	if len(rest) == 0 {
		return plan.Change{}
	}
	removal.Diff = []plan.Difference{{Path: topics, Before: anyList(rest)}}
	removal.Before = control.JSON(fields.Set{topics: rest})
	return removal
}

// editTopics returns the topics that a change leaves.
func editTopics(has []string, change plan.Change) []string {
	edit := change.Diff[0]
	kept := without(has, texts(edit.Before))
	return append(kept, without(texts(edit.After), kept)...)
}

// writeTopics reads the topics again first, since GitHub only replaces them all.
func writeTopics(ctx context.Context, clients *control.Clients, s input, change plan.Change) error {
	type list struct {
		Names []string `json:"names"`
	}
	has, err := github.Get[list](github.WithoutCache(ctx), clients.GitHub, s.Path()+"/topics")
	if err != nil {
		return err
	}
	names := append([]string{}, editTopics(has.Names, change)...)
	return clients.GitHub.Send(ctx, http.MethodPut, s.Path()+"/topics", list{names})
}
