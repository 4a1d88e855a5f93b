// Package comment posts comments that the App can recognise, so that one whose answer was lost is not sent twice.
package comment

import (
	"context"
	"encoding/hex"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/store"
)

// clockSkew is how far GitHub's clock may be behind this one.
const clockSkew = 10 * time.Minute

// Slot is the place of one comment: an issue, by its path in the API, and a key that is unique there.
type Slot struct{ Issue, Key string }

// marker starts the comment, where no quoted text can stand.
func (s Slot) marker() string {
	return "<!-- plumbline:" + hex.EncodeToString([]byte(s.Key)) + " -->\n"
}

// Post sends the comment.
func (s Slot) Post(ctx context.Context, env reconcile.Env, markdown string) error {
	return env.GitHub().Send(ctx, http.MethodPost, s.Issue+"/comments", map[string]string{"body": s.marker() + markdown})
}

type posted struct {
	Body string       `json:"body"`
	User store.Person `json:"user"`
}

// IsPosted reports whether the App has posted the comment. since is any time before the first attempt.
func (s Slot) IsPosted(ctx context.Context, env reconcile.Env, since time.Time) (bool, error) {
	if _, err := env.Identity(ctx); err != nil {
		return false, err
	}
	path := s.Issue + github.Path("/comments?since=%s", since.Add(-clockSkew).UTC().Format(time.RFC3339))
	comments, err := github.List[posted](github.WithoutCache(ctx), env.GitHub(), path)
	return slices.ContainsFunc(comments, func(c posted) bool {
		return env.IsSelf(c.User.Login) && strings.HasPrefix(c.Body, s.marker())
	}), err
}
