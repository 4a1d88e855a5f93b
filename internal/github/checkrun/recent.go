package checkrun

import (
	"context"
	"slices"

	"github.com/plumbline-app/plumbline/internal/github"
)

// RecentPulls is how many of a repository's pull requests [ReadRecent] looks at.
const RecentPulls = 3

// Recent is what has run on the last commits of a repository's latest pull requests.
type Recent struct {
	Pulls int
	// Names are those of check runs and of commit statuses. Either meets a required check.
	Names []string
	// LacksStatuses is set if the commit statuses may not be read.
	LacksStatuses bool
}

// ReadRecent takes one request, and two for each pull request. It stops once it has seen all of the wanted names.
func ReadRecent(ctx context.Context, client *github.Client, org, repo string, wanted []string) (recent Recent, _ error) {
	type pull struct {
		Head struct {
			SHA string `json:"sha"`
		} `json:"head"`
	}
	base := github.Path("/repos/%s/%s", org, repo)
	path := base + github.Path("/pulls?state=all&sort=updated&direction=desc&per_page=%d", RecentPulls)
	pulls, _, err := github.Page[pull](ctx, client, path, "")
	if err != nil {
		return recent, err
	}
	for _, pull := range pulls {
		commit := base + github.Path("/commits/%s", pull.Head.SHA)
		runs, err := readNames(ctx, client, commit+"/check-runs", "check_runs")
		if err != nil {
			return recent, err
		}
		var statuses []string
		if !recent.LacksStatuses {
			statuses, err = readNames(ctx, client, commit+"/status", "statuses")
			recent.LacksStatuses = github.IsForbidden(err)
		}
		if err != nil && !recent.LacksStatuses {
			return recent, err
		}
		recent.Pulls++
		recent.Names = slices.Concat(recent.Names, runs, statuses)
		if !slices.ContainsFunc(wanted, func(name string) bool { return !slices.Contains(recent.Names, name) }) {
			break
		}
	}
	return recent, nil
}

// readNames reads up to three pages of check runs or of commit statuses. More is an error, as it may hide the name sought.
func readNames(ctx context.Context, client *github.Client, path, key string) (names []string, _ error) {
	type check struct {
		Name    string `json:"name"`
		Context string `json:"context"`
	}
	for range 3 {
		checks, next, err := github.Page[check](ctx, client, path, key)
		for _, c := range checks {
			names = append(names, c.Name+c.Context)
		}
		if next == "" || err != nil {
			return names, err
		}
		path = next
	}
	return nil, github.ErrTooLarge
}
