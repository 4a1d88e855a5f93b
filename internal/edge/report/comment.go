package report

import (
	"context"
	"errors"
	"time"

	"github.com/plumbline-app/plumbline/internal/edge/comment"
	"github.com/plumbline-app/plumbline/internal/reconcile"
)

// ErrNoIssue means that the org has no report issue that is safe to write to.
var ErrNoIssue = errors.New("the org has no report issue")

// Comment adds Markdown to an org's report issue, unless a comment with that key is there already.
// since is any time before the first attempt with the key.
func Comment(ctx context.Context, v reconcile.Env, key string, since time.Time, markdown string) error {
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
	if live == nil || repo.ID != at.RepoID || repo.whyUnusable(v) != "" {
		return errors.Join(ErrNoIssue, v.Store.Enqueue(ctx, forcedUpdate(v.Org().ID)))
	}
	slot := comment.Slot{Issue: issuePath(v, at), Key: key}
	if posted, err := slot.IsPosted(ctx, v, since); posted || err != nil {
		return err
	}
	return slot.Post(ctx, v, markdown)
}
