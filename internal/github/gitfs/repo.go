// Package gitfs reads a repository's files on GitHub, all at one commit.
package gitfs

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/github"
)

// ErrEmpty means that the default branch has no commit.
var ErrEmpty = errors.New("its default branch has no commit yet")

// Repo is a repository, with a client that can read it.
type Repo struct {
	Client *github.Client `json:"-"`

	ID    int64  `json:"id"`
	Name  string `json:"name"`
	Owner struct {
		ID    int64  `json:"id"`
		Login string `json:"login"`
	} `json:"owner"`
	Private       bool   `json:"private"`
	DefaultBranch string `json:"default_branch"`
}

// Find reads a repository by name. If id is not 0 it reads that repository, whatever its name is now.
func Find(ctx context.Context, client *github.Client, owner, name string, id int64) (Repo, error) {
	repo, err := github.Get[Repo](ctx, client, github.Path("/repos/%s/%s", owner, name))
	if id != 0 && repo.ID != id && (err == nil || github.IsNotFound(err)) {
		repo, err = github.Get[Repo](ctx, client, github.Path("/repositories/%d", id))
	}
	repo.Client = client
	return repo, err
}

// Path is [github.Path] for what is below the repository.
func (r Repo) Path(format string, args ...any) string {
	return github.Path("/repos/%s/%s", r.Owner.Login, r.Name) + github.Path(format, args...)
}

// Tip returns the newest commit of the default branch. It spells the ref out, since a tag may have the same name.
// It asks by id, since another repository may have taken this one's name, and a policy is read from the commit.
func (r Repo) Tip(ctx context.Context) (string, error) {
	path := github.Path("/repositories/%d/git/ref/heads", r.ID)
	for segment := range strings.SplitSeq(r.DefaultBranch, "/") {
		path += github.Path("/%s", segment)
	}
	ref, err := github.Get[struct {
		Object struct {
			SHA string `json:"sha"`
		} `json:"object"`
	}](ctx, r.Client, path)
	if refusal, is := errors.AsType[*github.Error](err); is && refusal.Status == http.StatusConflict || github.IsNotFound(err) {
		return "", ErrEmpty
	}
	return ref.Object.SHA, err
}

// Lag is how long GitHub is given to agree with itself on the tip of a branch.
const Lag = 3 * time.Second

// Trail is the tips that a branch has had lately, the newest first.
type Trail []string

// Tip returns the newest, or "".
func (t Trail) Tip() string {
	if len(t) == 0 {
		return ""
	}
	return t[0]
}

// GoesBack reports a tip that the branch has had before. That is a force push or a stale answer, and only
// the same answer after [Lag] tells which.
func (t Trail) GoesBack(tip string) bool { return slices.Index(t, tip) > 0 }

// To returns the trail after the branch has moved to a tip.
func (t Trail) To(tip string) Trail {
	moved := slices.Compact(append(Trail{tip}, t...))
	return moved[:min(len(moved), 10)]
}
