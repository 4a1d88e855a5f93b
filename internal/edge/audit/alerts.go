package audit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/base/query"
	"github.com/plumbline-app/plumbline/internal/edge/report"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// A comment has alertsPerComment rows of cells up to longestCell, which keeps it within GitHub's limit.
const (
	alertsPerComment = 60
	longestCell      = 100
)

// alertLog follows an org's journal for the alerts that the report issue has not been told of.
type alertLog struct {
	// Told is the last entry that has been dealt with, and Raised the last alert.
	Told   int64 `json:"told,omitempty"`
	Raised int64 `json:"raised,omitempty"`
	// Telling is the last entry of a comment that may have been posted, from the time Since on.
	Telling int64     `json:"telling,omitempty"`
	Since   time.Time `json:"since,omitzero"`
}

const alertsNote store.Note[alertLog] = "alerts"

// raiseAlerts journals the entries that match a saved query: once each, however many do.
func (a *archive) raiseAlerts(ctx context.Context, tx *store.Tx, entries []store.AuditEntry) error {
	if len(entries) == 0 {
		return nil
	}
	names := make([][]string, len(entries))
	for _, alert := range a.spec.Alerts {
		saved, err := query.Parse(alert.Query)
		if err != nil {
			return err
		}
		here := narrow(store.OrgSet{IDs: []int64{a.org}}, saved.Fields[query.Org], []store.Org{a.Org()}).Has(a.org)
		delete(saved.Fields, query.Org)
		for i, e := range entries {
			if here && alert.Mode != policy.Off && saved.Matches(e.Entry) {
				names[i] = append(names[i], alert.Name)
			}
		}
	}
	for i, e := range entries {
		if len(names[i]) == 0 {
			continue
		}
		_, repo, _ := strings.Cut(e.Repo, "/")
		seq, err := tx.Append(ctx, a.org, store.Entry{
			Type: store.Alerted, Place: plan.Place{Org: a.Org().Login, Repo: repo, Control: subject}, Resource: e.ID,
			Message: strings.Join(names[i], ", "), Cause: store.Cause{Actor: e.Actor, Event: e.Action, At: e.Created},
		})
		if err != nil {
			return err
		}
		err = revise(ctx, tx, alertsNote, a.org, func(log *alertLog) {
			if log.Told >= log.Raised {
				log.Told = seq - 1
			}
			log.Raised = seq
		})
		send := work.NewItem(a.org, taskAlerts, store.Routine)
		if err = errors.Join(err, a.Record(ctx, tx, a.org), tx.Enqueue(ctx, send)); err != nil {
			return err
		}
	}
	return nil
}

// tellAlerts posts one comment. What it will hold is stored first, so that a second attempt is the same comment.
func tellAlerts(ctx context.Context, env reconcile.Env, item store.WorkItem) (next queue.Next, err error) {
	log, err := alertsNote.Get(ctx, env.Store.Queries, item.Org)
	if err != nil || log.Told >= log.Raised {
		return next, err
	}
	save := func(change func(*alertLog)) error {
		return env.Store.Update(ctx, func(tx *store.Tx) error { return revise(ctx, tx, alertsNote, item.Org, change) })
	}
	var alerts []store.Entry
	last := cmp.Or(log.Telling, log.Raised)
	for entry, err := range env.Store.Journal(ctx, item.Org, log.Told) {
		if err != nil {
			return next, err
		}
		if entry.Seq > last || len(alerts) == alertsPerComment {
			last = min(last, entry.Seq-1)
			break
		}
		if entry.Type == store.Alerted {
			alerts = append(alerts, entry)
		}
	}
	if log.Telling == 0 {
		log.Since = time.Now().UTC()
		if err := save(func(present *alertLog) { present.Telling, present.Since = last, log.Since }); err != nil {
			return next, err
		}
	}
	err = report.Comment(ctx, env, fmt.Sprintf("alerts/%d", last), log.Since, alertComment(alerts))
	if errors.Is(err, report.ErrNoIssue) {
		// The alerts wait, and each poll tries again.
		return next, nil
	} else if err != nil {
		return next, err
	}
	return queue.Next{At: time.Now().Add(time.Second)}, save(func(present *alertLog) { present.Told, present.Telling = last, 0 })
}

func alertComment(alerts []store.Entry) string {
	cell := func(text string) string { return escape.CodeCell(prose.Cut(text, longestCell)) }
	var out strings.Builder
	fmt.Fprintf(&out, "### 🔔 %s from the audit log\n\n"+
		"| Alert | When (UTC) | Action | Actor | Repository |\n|---|---|---|---|---|\n",
		prose.Count(len(alerts), "alert"))
	for _, alert := range alerts {
		fmt.Fprintf(&out, "| %s | %s | %s | %s | %s |\n", cell(alert.Message), alert.Cause.At.UTC().Format(time.DateTime),
			cell(alert.Cause.Event), cmp.Or(cell(alert.Cause.Actor), "not known"), cell(alert.Repo))
	}
	return out.String()
}
