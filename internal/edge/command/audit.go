package command

import (
	"context"
	"fmt"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/base/query"
	"github.com/plumbline-app/plumbline/internal/edge/audit"
	"github.com/plumbline-app/plumbline/internal/store"
)

const shownEntries = 50

// auditQuery reads a search, which is always about the whole org.
func auditQuery(r *request, rest string) error {
	r.org, r.subject = true, unquote(rest)
	if r.subject == "" {
		return errUsage
	}
	return nil
}

func searchAudit(ctx context.Context, c *call) (string, error) {
	parsed, err := query.Parse(c.subject)
	if err != nil {
		return "", refusal("That query is not valid.\n\n" + escape.Block("text", prose.Cut(err.Error(), 500)))
	}
	search := audit.Search{Query: parsed, Orgs: store.OrgSet{IDs: []int64{c.org()}}}
	results, next, err := search.Page(ctx, c.env.Store.Queries, shownEntries)
	if err != nil {
		return "", err
	}
	head := fmt.Sprintf("**%s.**", prose.Count(len(results), "entry"))
	if next != "" {
		head = fmt.Sprintf("**The newest %d entries.** Narrow the search with `created:`, or have the operator run `plumbline audit`.",
			shownEntries)
	}
	archived, err := audit.IsArchived(ctx, c.env.Store.Queries, c.org())
	if !archived {
		head += " This org's audit log is not being archived, so only Plumbline's journal and earlier entries were searched."
	}
	cell := func(text string) string { return escape.CodeCell(prose.Cut(text, 100)) }
	var rows [][]string
	for _, r := range results {
		rows = append(rows, []string{r.Created.Format(time.DateTime), cell(r.Action), cell(r.Actor), cell(r.Repo), cell(r.Details())})
	}
	return paragraphs(head, table(c.room(), []string{"When (UTC)", "Action", "Actor", "Repository", "Details"}, rows)), err
}
