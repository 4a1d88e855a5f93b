package command

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/reconcile/undo"
	"github.com/plumbline-app/plumbline/internal/store"
)

// mostStaying is how many of the things that a rollback leaves are listed in its answer.
const mostStaying = 20

// rollBack puts the earlier policy in force, and leaves the writes to each org's loop.
func rollBack(ctx context.Context, c *call) (string, error) {
	q, revisions := c.env.Store.Queries, c.Source.Revisions
	earlier, err := revisions.Earlier(ctx, q)
	if err != nil {
		return "", err
	}
	r := earlier.Rollback
	switch {
	case r.By != "":
		return fmt.Sprintf("Revision %d has been rolled back already, and a rollback goes no further back. "+
			"`%s status org` shows what is left to do.", r.From, prefix), nil
	case c.WrittenAt.Before(r.Since.Truncate(time.Second)):
		return "", refusal("**Nothing was rolled back.** The policy was edited after this was written. " +
			"Repeat the command to take that edit back.")
	}
	stays, err := undo.WhatStays(ctx, q, c.env.Kinds, earlier)
	if err != nil {
		return "", err
	}
	answer := fmt.Sprintf("**Revision %d is rolled back in every org.** The text of revision %d is in force until the policy "+
		"is edited again. What gives or takes access, or sends a secret elsewhere, waits for `apply`, as do controls in "+
		"`manual` mode. Each org's report issue has the outcome.", r.From, r.To)
	return "", c.commit(ctx, func(tx *store.Tx) (store.Step, error) {
		return store.Step{Answer: paragraphs(answer, c.wordStaying(stays))}, revisions.TakeBack(ctx, tx, earlier, c.Author.Login)
	})
}

// wordStaying names other orgs' controls only in the policy's repository, and only if that is not public.
func (c *call) wordStaying(stays []string) string {
	if len(stays) == 0 {
		return ""
	}
	const all = "`plumbline rollback` lists what cannot be taken back."
	if c.isPublic() || !c.atPolicy {
		return "Some of it stays. " + all
	}
	lines := []string{"Not taken back:\n"}
	for _, sentence := range stays[:min(len(stays), mostStaying)] {
		lines = append(lines, "- "+escape.Message(sentence))
	}
	if len(stays) > mostStaying {
		lines = append(lines, fmt.Sprintf("- And %s more. %s", prose.Number(len(stays)-mostStaying), all))
	}
	return strings.Join(lines, "\n")
}
