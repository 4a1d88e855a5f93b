package command

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/edge/report"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	// mostMentions is how many people and teams GitHub notifies for one comment.
	mostMentions = 50
	// reportDelay is how long the notice of a request waits for the report issue that the request opens.
	reportDelay = 30 * time.Second
)

// mentionAdmins returns the only mentions that the App makes. The names come from the policy or from GitHub.
func (c *call) mentionAdmins(ctx context.Context) string {
	var mentions []string
	if _, p, err := c.Revisions.Policy(ctx); err == nil {
		for _, admin := range p.Admins {
			_, name, _ := strings.Cut(admin.String(), ":")
			mentions = append(mentions, "@"+name)
		}
	}
	if len(mentions) == 0 {
		// A waiver does not wait for this list.
		all, _, _ := github.Page[store.Person](ctx, c.env.GitHub(),
			github.Path("/orgs/%s/members?role=admin", c.env.Org().Login), "")
		for _, owner := range all {
			mentions = append(mentions, "@"+owner.Login)
		}
	}
	return strings.Join(mentions[:min(len(mentions), mostMentions)], " ")
}

// tellAdmins owes the report issue a comment on a request or an emergency, because the policy's admins may not be able
// to see this issue. It returns what the answer here says to them.
func (c *call) tellAdmins(ctx context.Context, tx *store.Tx, x store.Exception, mentions string) (here string, err error) {
	event, said := "request", "For the policy's admins to approve: "+mentions
	if x.Emergency {
		event, said = "emergency", "For the policy's admins: this emergency waiver started without approval. "+mentions
	}
	issue, err := reportIssue(ctx, tx.Queries, c.org())
	// Even a public answer mentions them in an emergency, if nothing else would tell them.
	if err != nil || c.atHome && !c.isPublic() || issue.Number == 0 && x.Emergency {
		return said, err
	}
	notice := store.Command{ID: fmt.Sprintf("%s/%d", event, x.ID), Issue: issue, WrittenAt: x.AskedAt,
		Notice: &x, Steps: []store.Step{{Answer: said}}}
	err = errors.Join(tx.AddCommand(ctx, c.org(), notice), tx.Enqueue(ctx, work.Commands(c.org())))
	if c.isPublic() {
		return "", err
	}
	return said, err
}

func reportIssue(ctx context.Context, q store.Queries, org int64) (store.Issue, error) {
	found, err := report.Find(ctx, q, org)
	if found.Number == 0 {
		return store.Issue{}, err
	}
	return store.Issue{Repo: found.RepoID, RepoName: found.Repo, Number: found.Number}, err
}

// awaitReport addresses a notice that was stored while the org had no report issue. It drops one whose request has
// been decided meanwhile.
func (c *call) awaitReport(ctx context.Context) error {
	if c.Issue.Number != 0 {
		return nil
	}
	open, err := c.env.Store.OpenExceptions(ctx, c.org())
	if !slices.ContainsFunc(open, func(x store.Exception) bool { return x.ID == c.Notice.ID && x.Start.IsZero() }) {
		return cmp.Or(err, errIgnored)
	}
	issue, err := reportIssue(ctx, c.env.Store.Queries, c.org())
	switch {
	case err != nil || issue.Number != 0:
		c.Issue = issue
		return err
	case time.Since(c.WrittenAt) > reportDelay:
		return errIgnored
	}
	return later(time.Now().Add(time.Second))
}
