package handlers

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/edge/command"
	"github.com/plumbline-app/plumbline/internal/reconcile/inventory"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

// post is an issue's own text, or a comment.
type post struct {
	ID          int64     `json:"id"`
	Body        string    `json:"body"`
	CreatedAt   time.Time `json:"created_at"`
	Association string    `json:"author_association"`
	User        struct {
		store.Person
		Type string `json:"type"`
	} `json:"user"`
}

// conversation has the fields of a payload that make up a command.
type conversation struct {
	Issue struct {
		post
		Number int `json:"number"`
		Pull   struct {
			MergedAt *time.Time `json:"merged_at"`
		} `json:"pull_request"`
	} `json:"issue"`
	Comment post `json:"comment"`
	Changes struct {
		// OldIssue is set when an issue is opened by its transfer from another repository.
		OldIssue *struct{} `json:"old_issue"`
	} `json:"changes"`
}

// commandIn returns the command that a person has just written, if the event has one.
func commandIn(e *event) (c store.Command, found bool, err error) {
	happened := e.name + "." + e.Action
	if happened != "issues.opened" && happened != "issue_comment.created" {
		return c, false, nil
	}
	var said conversation
	if err := json.Unmarshal(e.payload, &said); err != nil {
		return c, false, err
	}
	p, kind := said.Comment, "comment"
	if e.name == "issues" {
		p, kind = said.Issue.post, "issue"
	}
	if p.User.Type != "User" || p.User.ID != e.Sender.ID || said.Changes.OldIssue != nil ||
		time.Since(p.CreatedAt) >= store.CommandLife {
		return c, false, nil
	}
	if len(p.Body) > largestText {
		return c, false, fmt.Errorf("the %s is over %d KiB long", kind, largestText>>10)
	}
	if err := checkName("user.login", p.User.Login); err != nil {
		return c, false, err
	}
	c = store.Command{
		ID:      fmt.Sprintf("%s/%d", kind, p.ID),
		Issue:   store.Issue{Repo: e.Repository.ID, RepoName: e.Repository.Name, Number: said.Issue.Number},
		Comment: said.Comment.ID, Merged: said.Issue.Pull.MergedAt != nil, Author: p.User.Person, Lines: command.Lines(p.Body),
		Familiar: slices.Contains([]string{"OWNER", "MEMBER", "COLLABORATOR"}, p.Association),
		// GitHub's times are cut to the second, and its clock may be ahead of this one.
		WrittenAt: slices.MinFunc([]time.Time{p.CreatedAt.Add(time.Second), time.Now().UTC()}, time.Time.Compare),
	}
	return c, len(c.Lines) > 0, nil
}

// storeCommand stores a command together with the work item that runs it. An org outside the policy gets nothing.
func (h *Events) storeCommand(ctx context.Context, e *event, c store.Command) error {
	_, p, err := h.engine.Revisions.Policy(ctx)
	if errors.Is(err, revision.ErrNoPolicy) {
		return nil
	}
	if err != nil {
		return err
	}
	org := store.Org{ID: e.org(), Account: store.Account{Login: e.Repository.Owner.Login}}
	if name, err := inventory.NameIn(ctx, h.engine.Store.Queries, p, org); name == "" {
		return err
	}
	return h.engine.Store.Update(ctx, func(tx *store.Tx) error {
		return errors.Join(tx.AddCommand(ctx, org.ID, c), tx.Enqueue(ctx, work.Commands(org.ID)))
	})
}
