package command

import (
	"context"

	"github.com/plumbline-app/plumbline/internal/edge/explain"
)

func maybeBranch(r *request, rest string) error {
	r.subject = unquote(rest)
	return explain.CheckBranch(r.subject)
}

func why(ctx context.Context, c *call) (string, error) {
	e := explain.Explainer{Store: c.env.Store.Queries, Kinds: c.env.Kinds, Revisions: c.Revisions, Installations: c.Installations}
	answer, err := e.Explain(ctx, c.env.Org(), c.repo, c.subject)
	if err != nil {
		return "", err
	}
	return answer.Markdown(c.room()), nil
}
