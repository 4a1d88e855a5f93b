package report

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/store"
)

// listLag is how long a new issue is given to show up in GitHub's lists.
const listLag = 5 * time.Second

var errMayExist = errors.New("the issue may have been opened a moment ago")

type repository struct {
	ID        int64        `json:"id"`
	Name      string       `json:"name"`
	Owner     store.Person `json:"owner"`
	Private   bool         `json:"private"`
	Archived  bool         `json:"archived"`
	HasIssues bool         `json:"has_issues"`
}

// readRepo returns a repository without an ID if the App sees none of that name in the org.
func readRepo(ctx context.Context, env reconcile.Env, name string) (repository, error) {
	repo, err := readRepoAt(ctx, env, github.Path("/repos/%s/%s", env.Org().Login, name))
	repo.Name = cmp.Or(repo.Name, name)
	return repo, err
}

func readRepoAt(ctx context.Context, env reconcile.Env, path string) (repository, error) {
	repo, err := github.Get[repository](ctx, env.GitHub(), path)
	if github.IsPermanent(err) || err == nil && repo.Owner.ID != env.Org().ID {
		return repository{}, nil
	}
	return repo, err
}

// whyUnusable says why the repository cannot hold the report, if it cannot.
func (r repository) whyUnusable(env reconcile.Env) string {
	name := "`" + env.Org().Login + "/" + r.Name + "`"
	switch {
	case r.ID == 0:
		return "To get one, have an owner create the private repository " + name + " and let the App see it."
	case !r.Private:
		return name + " is public, and a report would show its gaps to everyone. Make it private, or name another in `report.repo`."
	case r.Archived:
		return name + " is archived. Unarchive it, or name another in `report.repo`."
	case !r.HasIssues:
		return name + " has issues switched off. Switch them on in its settings."
	case env.Org().Permissions["issues"] != "write":
		return "Give the App the permission `issues: write`, and have an owner of the org accept it."
	}
	return ""
}

type issue struct {
	content
	Number      int          `json:"number"`
	URL         string       `json:"html_url"`
	RepoURL     string       `json:"repository_url"`
	User        store.Person `json:"user"`
	PullRequest *struct{}    `json:"pull_request"`
}

func issuesPath(env reconcile.Env, at Issue) string {
	return github.Path("/repos/%s/%s/issues", env.Org().Login, at.Repo)
}

func issuePath(env reconcile.Env, at Issue) string {
	return fmt.Sprintf("%s/%d", issuesPath(env, at), at.Number)
}

// isReport goes by the author alone, since the App opens no other issue and anyone can copy a title.
// GitHub forwards to an issue that was transferred, perhaps to a public repository.
func isReport(env reconcile.Env, at Issue, i issue) bool {
	stayed := strings.HasSuffix(strings.ToLower(i.RepoURL), strings.ToLower("/"+env.Org().Login+"/"+at.Repo))
	return stayed && env.IsSelf(i.User.Login) && i.PullRequest == nil
}

// readIssue returns nil if the report is no longer there.
func readIssue(ctx context.Context, env reconcile.Env, at Issue) (*issue, error) {
	if _, err := env.Identity(ctx); err != nil {
		return nil, err
	}
	live, err := github.Get[issue](ctx, env.GitHub(), issuePath(env, at))
	if github.IsPermanent(err) || err == nil && !isReport(env, at, live) {
		return nil, nil
	}
	return &live, err
}

// put makes the report read as a page does.
func (w *writer) put(ctx context.Context, page content) (live *issue, err error) {
	if w.Number != 0 {
		live, err = readIssue(ctx, w.Env, w.Issue)
	}
	if live == nil && err == nil {
		live, err = w.findOrOpen(ctx, page)
	}
	if err != nil || live.digest() == page.digest() {
		return live, err
	}
	if now := time.Now(); w.BurstRefilledAt.Before(now) {
		w.BurstRefilledAt = now
	}
	w.Number, w.BurstRefilledAt = live.Number, w.BurstRefilledAt.Add(editInterval)
	return live, w.GitHub().Send(ctx, http.MethodPatch, issuePath(w.Env, w.Issue), page)
}

func (w *writer) findOrOpen(ctx context.Context, page content) (*issue, error) {
	app, err := w.Identity(ctx)
	if err != nil {
		return nil, err
	}
	query := github.Path("?state=all&direction=asc&creator=%s", app.Slug+"[bot]")
	issues, err := github.List[issue](ctx, w.GitHub(), issuesPath(w.Env, w.Issue)+query)
	if err != nil {
		return nil, err
	}
	if i := slices.IndexFunc(issues, func(i issue) bool { return isReport(w.Env, w.Issue, i) }); i >= 0 {
		return &issues[i], nil
	}
	if time.Since(w.AskedAt) < listLag {
		return nil, errMayExist
	}
	w.Number, w.URL, w.Digest, w.Unusable, w.AskedAt = 0, "", "", "", time.Now()
	if err := w.save(ctx); err != nil {
		return nil, err
	}
	body := content{Title: page.Title, Body: page.Body}
	opened, err := github.Do[issue](ctx, w.GitHub(), http.MethodPost, issuesPath(w.Env, w.Issue), body)
	// The lag counts from the end of the request, which may have waited long for its turn.
	w.Number, w.URL, w.AskedAt = opened.Number, opened.URL, time.Now()
	return &opened, errors.Join(err, w.save(ctx))
}

// withdraw empties and closes a report that has to leave its repository, so that it misleads nobody and shows nothing.
func (w *writer) withdraw(ctx context.Context) error {
	live, err := readIssue(ctx, w.Env, w.Issue)
	if live != nil && err == nil {
		notice := content{Title: title, Body: "Plumbline no longer reports here.", State: closed}
		err = w.GitHub().Send(ctx, http.MethodPatch, issuePath(w.Env, w.Issue), notice)
		if err == nil {
			w.Log.Warn().Str("issue", w.URL).Msg("emptied a report issue; its edit history stays visible until someone deletes the issue")
		}
	}
	if err != nil && !github.IsPermanent(err) {
		return err
	}
	w.Issue = Issue{}
	return nil
}
