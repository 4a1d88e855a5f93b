package scratch

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/github"
)

// Org is the scratch org, with its scratch repository.
type Org struct {
	GitHub *github.Client
	// Login and Repo hold no character that would need escaping in a path, in JSON or in YAML.
	Login, Repo   string
	RepoID, AppID int64
	// Granted has the App's permissions.
	Granted map[string]string
	// OnMake is told the path of each thing that [Thing.Make] has made under an id.
	OnMake func(path string)
	// LastStatus returns the status of the latest write.
	LastStatus func() int
}

// Expand fills in a template.
func (o Org) Expand(template string) string {
	return strings.NewReplacer(
		"$NAME", Name, "$UPPER_NAME", strings.ToUpper(strings.ReplaceAll(Name, "-", "_")),
		"$REPO_ID", fmt.Sprint(o.RepoID), "$APP_ID", fmt.Sprint(o.AppID), "$ORG", o.Login, "$REPO", o.Repo,
		"{org}", "/orgs/"+o.Login, "{repo}", "/repos/"+o.Login+"/"+o.Repo,
	).Replace(template)
}

// Ask sends a request such as "POST {repo}/labels", with a body unless that is empty, and decodes the answer.
func Ask[T any](ctx context.Context, o Org, request, body string) (answer T, err error) {
	method, path, _ := strings.Cut(o.Expand(request), " ")
	var content any
	if body != "" {
		content = json.RawMessage(o.Expand(body))
	}
	err = patiently(ctx, func() (err error) {
		answer, err = github.Do[T](github.WithoutCache(ctx), o.GitHub, method, path, content)
		return err
	})
	return answer, err
}

// Object is [Ask] for an answer that is an object.
func (o Org) Object(ctx context.Context, request, body string) (fields.Set, error) {
	return Ask[fields.Set](ctx, o, request, body)
}

// Send is [Ask] for a caller that has no use for the answer.
func (o Org) Send(ctx context.Context, request, body string) error {
	_, err := Ask[json.RawMessage](ctx, o, request, body)
	return err
}

// List reads every page of a list. envelope is its key, if GitHub wraps it in an object.
func (o Org) List(ctx context.Context, path, envelope string) (items []fields.Set, err error) {
	err = patiently(ctx, func() (err error) {
		items, err = github.ListIn[fields.Set](github.WithoutCache(ctx), o.GitHub, o.Expand(path), envelope)
		return err
	})
	return items, err
}

// Query asks GraphQL for some fields of the scratch repository.
func Query[T any](ctx context.Context, o Org, selection string) (T, error) {
	var data struct{ Repository T }
	query := "query($org: String!, $repo: String!) { repository(owner: $org, name: $repo) { " + o.Expand(selection) + " } }"
	err := o.GitHub.Query(ctx, query, map[string]any{"org": o.Login, "repo": o.Repo}, &data)
	return data.Repository, err
}

// Has reports whether a path exists.
func (o Org) Has(ctx context.Context, path string) (bool, error) {
	err := o.Send(ctx, http.MethodGet+" "+path, "")
	if github.IsNotFound(err) {
		return false, nil
	}
	return err == nil, err
}

// Refusal words the outcome of a request that GitHub may either take or refuse. GitHub must first have taken the same request
// without the point in question, or a refusal for any other reason would pass for the answer.
func Refusal(err error, refused, taken string) (string, error) {
	if github.IsRefused(err) {
		return refused, nil
	}
	return taken, err
}

// IsEmptyRepo recognizes GitHub's answer to a request for a ref of a repository without commits.
func IsEmptyRepo(err error) bool {
	failure, is := errors.AsType[*github.Error](err)
	return is && failure.Status == http.StatusConflict
}

// Message returns what GitHub said of a request that failed, in lower case.
func Message(err error) string {
	if failure, is := errors.AsType[*github.Error](err); is {
		return strings.ToLower(failure.Message)
	}
	return ""
}

func patiently(ctx context.Context, try func() error) error {
	return github.WaitOutRateLimits(ctx, func(time.Time) {}, try)
}
