package audit

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/store"
)

// pass is one reading of the log, from its newest entry back to From. It is a work item's cursor.
type pass struct {
	Began time.Time `json:"began"`
	From  time.Time `json:"from"`
	// Next is GitHub's address of the next page.
	Next string `json:"next,omitempty"`
}

// resumePass returns the pass that a work item is in the middle of, or else a new one.
func resumePass(item store.WorkItem, from time.Time) pass {
	var p pass
	if json.Unmarshal([]byte(item.Cursor), &p) != nil {
		return pass{Began: time.Now().UTC(), From: from}
	}
	return p
}

func (p pass) goOnAt(at time.Time) queue.Next {
	return queue.Next{Cursor: string(control.JSON(p)), At: at}
}

// step archives one page of a pass. With the last one it calls finish, and returns no cursor.
func (a *archive) step(ctx context.Context, p *pass, burst time.Duration, finish func(*archiveState)) (queue.Next, error) {
	if due := a.state.RestedAt.Add(-burst); due.After(time.Now()) {
		return p.goOnAt(due), nil
	}
	// The page is paid for anyway, so it may as well reach back further than it must.
	path := github.Path("/orgs/%s/audit-log?order=desc&phrase=%s", a.Org().Login,
		"created:>="+p.From.Add(-dailyOverlap).Format(time.DateOnly))
	docs, next, err := github.Page[json.RawMessage](github.AsLog(github.WithoutCache(ctx)), a.GitHub(), cmp.Or(p.Next, path), "")
	// The endpoint has a limit of its own. Passed on, that would stop all work in the org.
	if limit, limited := errors.AsType[*github.RateLimitError](err); limited {
		return p.goOnAt(limit.Until), nil
	}
	if p.Next != "" && (github.IsRefused(err) || github.IsNotFound(err)) {
		// The cursor has expired, or the org has a new name.
		p.Next = ""
		return p.goOnAt(time.Now().Add(requestGap)), nil
	}
	if err != nil {
		return queue.Next{}, err
	}
	entries := a.read(docs, p.Began)
	done := next == "" || len(docs) == 0 || len(entries) > 0 && entries[len(entries)-1].Created.Before(p.From)
	horizon := a.horizon()
	entries = slices.DeleteFunc(entries, func(e store.AuditEntry) bool { return e.Created.Before(horizon) })
	progress := func(s *archiveState) {
		s.RestedAt = later(s.RestedAt, time.Now().UTC()).Add(requestGap)
		if done {
			finish(s)
		}
	}
	err = a.Store.Update(ctx, func(tx *store.Tx) error {
		added, err := tx.AddAuditEntries(ctx, a.org, entries)
		if err != nil {
			return err
		}
		return errors.Join(a.react(ctx, tx, added), revise(ctx, tx, archiveNote, a.org, progress))
	})
	progress(&a.state)
	if done || err != nil {
		return queue.Next{}, err
	}
	p.Next = next
	return p.goOnAt(time.Time{}), nil
}

// read prepares a page for the archive. An entry without a time takes that of the one above it.
func (a *archive) read(docs []json.RawMessage, at time.Time) (entries []store.AuditEntry) {
	seen := twins{}
	for _, doc := range docs {
		entry, _, err := parse(doc)
		if err != nil {
			a.Log.Warn().Err(err).Str("org", a.Org().Login).Msg("the audit log has something that is no entry")
			continue
		}
		at = cmp.Or(entry.Created, at)
		entry.Created = at
		seen.number(&entry)
		entries = append(entries, entry)
	}
	return entries
}

// react does, in the transaction that archives them, all that new entries call for. So it is done exactly once.
func (a *archive) react(ctx context.Context, tx *store.Tx, added []store.AuditEntry) error {
	if err := a.reopenCases(ctx, tx, added); err != nil {
		return err
	}
	news, err := a.newsAmong(ctx, tx.Queries, added)
	if err != nil {
		return err
	}
	return errors.Join(a.raiseAlerts(ctx, tx, news), a.enqueueChecks(ctx, tx, news))
}

// newsAmong leaves out the backfill, and what a shorter retention once deleted. It returns the oldest first.
func (a *archive) newsAmong(ctx context.Context, q store.Queries, added []store.AuditEntry) ([]store.AuditEntry, error) {
	dropped, err := store.AuditDropped.Get(ctx, q, a.org)
	news := slices.DeleteFunc(slices.Clone(added), func(e store.AuditEntry) bool {
		return e.Created.Before(later(a.state.Since, dropped))
	})
	slices.Reverse(news)
	return news, err
}
