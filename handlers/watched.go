package handlers

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/edge/delegate"
	"github.com/plumbline-app/plumbline/internal/edge/report"
	"github.com/plumbline-app/plumbline/internal/edge/review"
	"github.com/plumbline-app/plumbline/internal/edge/source"
	"github.com/plumbline-app/plumbline/internal/github/checkrun"
	"github.com/plumbline-app/plumbline/internal/store"
)

// watched routes the events that matter only in a few repositories: the policy's, the report's and an org's own.
// The store knows which those are, so that a push to any other costs no write.
var watched = map[string]func(context.Context, store.Queries, *event) ([]store.WorkItem, error){
	"push":                      pushed,
	"pull_request":              pullChanged,
	"check_run":                 checkRerequested,
	"check_suite":               checkRerequested,
	"issues":                    issueChanged,
	"repository":                homeChanged,
	"installation":              accessChanged,
	"installation_repositories": accessChanged,
}

// workFor returns the work that an event calls for, apart from the checks that kinds ask for.
func workFor(ctx context.Context, q store.Queries, e *event) (items []store.WorkItem, err error) {
	// Id 0 is the App's own, and is also what the store has for a repository that it has yet to find.
	if watched[e.name] != nil && !strings.HasPrefix(e.name, "installation") && (e.org() == 0 || e.Repository.ID == 0) {
		return nil, nil
	}
	if route := watched[e.name]; route != nil {
		items, err = route(ctx, q, e)
	}
	if route := routes[e.name]; route != nil {
		items = append(items, route(e)...)
	}
	return items, err
}

type numbered struct {
	Number int `json:"number"`
}

// gitEvent has the fields that say which branch, issue, pull request or check an event is about.
type gitEvent struct {
	Ref         string   `json:"ref"`
	After       string   `json:"after"`
	Deleted     bool     `json:"deleted"`
	Issue       numbered `json:"issue"`
	PullRequest numbered `json:"pull_request"`
	CheckRun    struct {
		Name       string `json:"name"`
		ExternalID string `json:"external_id"`
	} `json:"check_run"`
	CheckSuite struct {
		Commit string `json:"head_sha"`
		Branch string `json:"head_branch"`
	} `json:"check_suite"`
}

func inPolicyRepo(ctx context.Context, q store.Queries, e *event, items ...store.WorkItem) ([]store.WorkItem, error) {
	if is, err := source.IsPolicyRepo(ctx, q, e.Repository.ID); !is {
		return nil, err
	}
	return items, nil
}

func pushed(ctx context.Context, q store.Queries, e *event) ([]store.WorkItem, error) {
	switch branch := e.Repository.DefaultBranch; {
	case e.Ref == "refs/heads/"+branch:
		return filesChanged(ctx, q, e)
	case strings.HasPrefix(e.Ref, "refs/heads/gh-readonly-queue/"+branch+"/") && !e.Deleted:
		return inPolicyRepo(ctx, q, e, review.Queued(e.After))
	}
	return nil, nil
}

func filesChanged(ctx context.Context, q store.Queries, e *event) ([]store.WorkItem, error) {
	central, err1 := inPolicyRepo(ctx, q, e, source.Follow())
	own, err2 := delegate.AfterPush(ctx, q, e.org(), e.Repository.ID, e.Repository.Name)
	return append(central, own...), errors.Join(err1, err2)
}

func pullChanged(ctx context.Context, q store.Queries, e *event) ([]store.WorkItem, error) {
	if !slices.Contains([]string{"opened", "reopened", "synchronize"}, e.Action) && e.Changes.Base == nil {
		return nil, nil
	}
	return inPolicyRepo(ctx, q, e, review.WorkItem(e.PullRequest.Number))
}

func checkRerequested(ctx context.Context, q store.Queries, e *event) ([]store.WorkItem, error) {
	if e.Action != "rerequested" {
		return nil, nil
	}
	switch pull, suite := review.PullOf(e.CheckRun.ExternalID), e.CheckSuite; {
	case pull != 0 && e.CheckRun.Name == checkrun.Name:
		return inPolicyRepo(ctx, q, e, review.WorkItem(pull))
	case suite.Commit != "" && suite.Branch != e.Repository.DefaultBranch:
		return inPolicyRepo(ctx, q, e, review.OfCommit(suite.Commit))
	}
	return inPolicyRepo(ctx, q, e, source.Follow())
}

func issueChanged(ctx context.Context, q store.Queries, e *event) ([]store.WorkItem, error) {
	if e.echo || !slices.Contains([]string{"deleted", "transferred", "closed", "reopened", "edited"}, e.Action) {
		return nil, nil
	}
	return report.AfterIssueEvent(ctx, q, e.org(), e.Repository.ID, e.Issue.Number)
}

// homeChanged covers a new default branch, visibility, name or owner.
func homeChanged(ctx context.Context, q store.Queries, e *event) ([]store.WorkItem, error) {
	files, err1 := filesChanged(ctx, q, e)
	var namedBy store.Person
	if slices.Contains([]string{"created", "renamed", "transferred"}, e.Action) {
		namedBy = store.Person(e.Sender)
	}
	issue, err2 := report.AfterRepoEvent(ctx, q, e.org(), e.Repository.ID, e.Repository.Name, namedBy)
	return append(files, issue...), errors.Join(err1, err2)
}

func accessChanged(ctx context.Context, q store.Queries, _ *event) ([]store.WorkItem, error) {
	return source.AfterInstallationEvent(ctx, q)
}
