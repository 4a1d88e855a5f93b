package command

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/plumbline-app/plumbline/internal/edge/report"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

// mostMentions is how many people and teams GitHub notifies for one comment.
const mostMentions = 50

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
	found, err := report.Find(ctx, tx.Queries, c.org())
	// Even a public answer mentions them, if nothing else would tell them.
	if err != nil || found.Number == 0 || found.RepoID == c.repo.ID {
		return said, err
	}
	issue := store.Issue{Repo: found.RepoID, RepoName: found.Repo, Number: found.Number}
	notice := store.Command{ID: fmt.Sprintf("%s/%d", event, x.ID), Issue: issue, WrittenAt: x.AskedAt,
		Notice: &x, Steps: []store.Step{{Answer: said}}}
	err = errors.Join(tx.AddCommand(ctx, c.org(), notice), tx.Enqueue(ctx, work.Commands(c.org())))
	if c.isPublic() {
		return "", err
	}
	return said, err
}
