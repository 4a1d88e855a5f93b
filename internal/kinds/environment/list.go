package environment

import (
	"context"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
)

// list reads as the kind itself does, so that all who ask in one pass share a request.
func list(ctx context.Context, client *github.Client, repo control.Target) ([]environment, error) {
	c := newCollection()
	all, err := github.ListIn[environment](ctx, client, repo.Path()+c.Path, c.Envelope)
	if github.IsNotFound(err) {
		return nil, nil // the plan has no environments here
	}
	return all, err
}

// Names returns the names of a repository's environments.
func Names(ctx context.Context, client *github.Client, repo control.Target) (names []string, err error) {
	all, err := list(ctx, client, repo)
	for _, e := range all {
		names = append(names, e.Name)
	}
	return names, err
}

// Unprotected names a repository's environments to which anyone who can push can deploy: they have no reviewers, and
// admit any branch or any tag.
func Unprotected(ctx context.Context, client *github.Client, repo control.Target) (names []string, err error) {
	all, err := list(ctx, client, repo)
	for _, e := range all {
		if len(e.rules().Reviewers) > 0 || e.BranchPolicy.Protected {
			continue
		}
		e, err := withPatterns(ctx, client, repo.Path()+github.Path("/environments/%s", e.Name), e)
		if err != nil {
			return nil, err
		}
		// Whoever can push can choose a name that a pattern of nothing but wildcards admits.
		isWildcard := func(p pattern) bool { return strings.Trim(p.Name, "*/") == "" }
		if len(e.patterns) == 0 || slices.ContainsFunc(e.patterns, isWildcard) {
			names = append(names, e.Name)
		}
	}
	slices.Sort(names)
	return names, err
}
