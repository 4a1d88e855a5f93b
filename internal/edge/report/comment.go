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
func Comment(ctx context.Context, env reconcile.Env, key string, since time.Time, markdown string) error {
	at, err := Find(ctx, env.Store.Queries, env.Org().ID)
	if err != nil {
		return err
	}
	if at.Number == 0 {
		return ErrNoIssue
	}
	repo, err := readRepo(ctx, env, at.Repo)
	if err != nil {
		return err
	}
	live, err := readIssue(ctx, env, at)
	if err != nil {
		return err
	}
	if live == nil || repo.ID != at.RepoID || repo.whyUnusable(env) != "" {
		return errors.Join(ErrNoIssue, env.Store.Enqueue(ctx, forcedUpdate(env.Org().ID)))
	}
	slot := comment.Slot{Issue: issuePath(env, at), Key: key}
	if posted, err := slot.IsPosted(ctx, env, since); posted || err != nil {
		return err
	}
	return slot.Post(ctx, env, markdown)
}
