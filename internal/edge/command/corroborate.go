package command

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/store"
)

// readAttempts gives a new comment some six seconds to become readable.
const readAttempts = 5

// original is a comment, or an issue, as GitHub has it.
type original struct {
	ID        int64        `json:"id"`
	Body      string       `json:"body"`
	User      store.Person `json:"user"`
	CreatedAt time.Time    `json:"created_at"`
	URL       string       `json:"url"`
	IssueURL  string       `json:"issue_url"`
}

// corroborate ignores a command unless GitHub has it as the webhook told it. Otherwise the webhook secret alone
// would be enough to speak as any admin.
func (c *call) corroborate(ctx context.Context) error {
	found, err := github.Get[original](github.WithoutCache(ctx), c.env.GitHub(), c.originalPath())
	failure, _ := errors.AsType[*github.Error](err)
	gone := github.IsNotFound(err) && c.Attempts >= readAttempts || failure != nil && failure.Status == http.StatusGone
	if err != nil && !gone {
		return err
	}
	if gone || !c.matches(found) {
		zerolog.Ctx(ctx).Warn().Msg("ignored a command that GitHub does not have; " +
			"unless it was edited or deleted, rotate the webhook secret")
		return errIgnored
	}
	return nil
}

func (c *call) originalPath() string {
	if c.Comment == 0 {
		return c.issuePath()
	}
	return github.Path("/repos/%s/%s/issues/comments/%d", c.env.Org().Login, c.repo.Name, c.Comment)
}

// matches heeds the id and the time too, or a real command could be run again.
func (c *call) matches(o original) bool {
	kind, issue := "issue", o.URL
	if c.Comment != 0 {
		kind, issue = "comment", o.IssueURL
	}
	return c.ID == fmt.Sprintf("%s/%d", kind, o.ID) && c.Author.ID == o.User.ID && slices.Equal(c.Lines, Lines(o.Body)) &&
		strings.HasSuffix(issue, fmt.Sprintf("/%s/issues/%d", c.repo.Name, c.Issue.Number)) &&
		!c.WrittenAt.After(o.CreatedAt.Add(time.Second))
}
