package command

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/edge/comment"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/approval"
	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	// longestComment is GitHub's limit, less room for what surrounds the answers.
	longestComment = 58_000
	// landingTime is how long a comment whose fate is unknown gets to appear, before it is looked for.
	landingTime = 2 * time.Second
)

// room is how long one line's answer may be.
func (c *call) room() int { return longestComment / max(1, len(c.Lines)) }

func (c *call) issuePath() string {
	return github.Path("/repos/%s/%s/issues/%d", c.env.Org().Login, c.repo.Name, c.Issue.Number)
}

// post sends the comment, unless an earlier attempt has.
func (c *call) post(ctx context.Context) (err error) {
	if due := c.PostedAt.Add(landingTime); time.Now().Before(due) {
		return later(due)
	}
	if err := c.locate(ctx); err != nil {
		return err
	}
	if c.Notice != nil {
		if err := c.awaitLift(ctx, c.Notice); err != nil {
			return err
		}
	}
	slot, posted := comment.Slot{Issue: c.issuePath(), Key: c.ID}, false
	if !c.PostedAt.IsZero() {
		posted, err = slot.IsPosted(ctx, c.env, c.WrittenAt)
	}
	if !posted && err == nil {
		c.PostedAt = time.Now().UTC()
		err = c.save(ctx)
		if err == nil {
			err = slot.Post(ctx, c.env, c.body())
		}
	}
	if err != nil {
		return unlessClosed(ctx, err)
	}
	return c.noteShown(ctx)
}

// noteShown lets `apply` release the holds that the posted answer shows.
func (c *call) noteShown(ctx context.Context) error {
	var showings []store.DisplayedHolds
	for _, step := range c.Steps {
		showings = append(showings, step.Shows...)
	}
	if len(showings) == 0 || c.isPublic() {
		return nil
	}
	return c.env.Store.Update(ctx, func(tx *store.Tx) (err error) {
		for _, showing := range showings {
			err = errors.Join(err, approval.RecordDisplayed(ctx, tx, showing, c.PostedAt))
		}
		return err
	})
}

// unlessClosed gives up on an issue that takes no comment: one that is deleted, locked, full or archived.
func unlessClosed(ctx context.Context, err error) error {
	if github.IsPermanent(err) {
		zerolog.Ctx(ctx).Warn().Err(err).Msg("the issue takes no answer")
		return errIgnored
	}
	return err
}

func (c *call) body() string {
	switch {
	case c.Notice != nil:
		return c.notice(*c.Notice)
	case c.Detailed && c.isPublic():
		return "This repository has become public, so the answer is withheld."
	}
	var parts []string
	for i, step := range c.Steps {
		parts = append(parts, "> "+escape.Code(prose.Cut(prefix+" "+c.Lines[i], 200)), step.Answer)
	}
	return paragraphs(parts...)
}

func paragraphs(parts ...string) string {
	var kept []string
	for _, part := range parts {
		part = strings.TrimSpace(part)
		if part != "" {
			kept = append(kept, part)
		}
	}
	return strings.Join(kept, "\n\n")
}

// table returns as many rows as fit in limit bytes, and counts the rest. Without rows it is empty.
func table(limit int, head []string, rows [][]string) string {
	if len(rows) == 0 {
		return ""
	}
	line := func(cells []string) string { return "| " + strings.Join(cells, " | ") + " |\n" }
	var out strings.Builder
	out.WriteString(line(head) + "|" + strings.Repeat("---|", len(head)) + "\n")
	for i, row := range rows {
		if out.Len()+len(line(row)) > limit {
			return out.String() + "\n" + prose.Count(len(rows)-i, "more row") + " left out."
		}
		out.WriteString(line(row))
	}
	return out.String()
}

const shortened = "\n_Name one control to see more of it._\n"

// fit says how to see more of a plan that it had to shorten: a hold counts as shown even with half of its diff.
func fit(p *plan.Folded, head string, room int) (string, plan.Omitted) {
	if whole, fits := p.WholeUnder(head, nil, room); fits {
		return whole, nil
	}
	text, omitted := p.FitUnder(head, nil, room-len(shortened))
	return text + shortened, omitted
}

func totals(p *plan.Folded) string { return "**" + p.Summary() + "**\n" }

// withoutTotals shows a plan's changes and findings where its summary would mislead.
func withoutTotals(p *plan.Folded, limit int) string {
	text, _ := fit(p, "", limit)
	return text
}
