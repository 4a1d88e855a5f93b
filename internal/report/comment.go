package report

import (
	"context"
	"encoding/hex"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile"
)

// ErrNoIssue means that the org has no report issue that is safe to write to.
var ErrNoIssue = errors.New("the org has no report issue")

// Comment adds Markdown to an org's report issue, unless a comment with that key is there already.
// since is any time before the first attempt with the key.
func Comment(ctx context.Context, v *reconcile.Visit, key string, since time.Time, markdown string) error {
	at, err := Find(ctx, v.Store.Queries, v.Org().ID)
	if err != nil {
		return err
	}
	if at.Number == 0 {
		return ErrNoIssue
	}
	repo, err := readRepo(ctx, v, at.Repo)
	if err != nil {
		return err
	}
	live, err := readIssue(ctx, v, at)
	if err != nil {
		return err
	}
	if live == nil || repo.ID != at.RepoID || repo.unfit(v) != "" {
		return errors.Join(ErrNoIssue, v.Store.Mark(ctx, inspection(v.Org().ID)))
	}

	type comment struct {
		Body string  `json:"body"`
		User account `json:"user"`
	}
	// The margin allows for GitHub's clock.
	path, from := issuePath(v, at)+"/comments", since.Add(-10*time.Minute).UTC().Format(time.RFC3339)
	comments, err := github.List[comment](ctx, v.GitHub(), path+github.Path("?since=%s", from))
	marker := "<!-- plumbline:" + hex.EncodeToString([]byte(key)) + " -->"
	if err != nil || slices.ContainsFunc(comments, func(c comment) bool { return v.IsSelf(c.User.Login) && strings.HasPrefix(c.Body, marker) }) {
		return err
	}
	return v.GitHub().Send(ctx, http.MethodPost, path, map[string]string{"body": marker + "\n" + markdown})
}
