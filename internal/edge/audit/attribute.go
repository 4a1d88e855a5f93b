package audit

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/query"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	// historySuffix follows a kind's name in the event of a cause that a resource's history gave.
	historySuffix = " history"
	// A late entry can bear on the latest mostOpenCases drifts, for caseLife.
	mostOpenCases = 500
	caseLife      = 7 * day
)

// caseLog follows an org's journal for the drifts that no webhook explained.
type caseLog struct {
	// Through is the last entry that has been looked at.
	Through int64      `json:"through,omitempty"`
	Open    []openCase `json:"open,omitempty"`
	// Again, if it is set, is the time of the oldest audit entry that has come since: later drifts are looked at again.
	Again time.Time `json:"again,omitzero"`
	// Arrivals counts the changes to Again.
	Arrivals int64 `json:"arrivals,omitempty"`
}

type openCase struct {
	Seq   int64     `json:"seq"`
	Found time.Time `json:"found"`
}

const casesNote store.Note[caseLog] = "attribution"

func (a *archive) reopenCases(ctx context.Context, tx *store.Tx, added []store.AuditEntry) error {
	var oldest time.Time
	for _, e := range added {
		explains := slices.ContainsFunc(matchesOf(a.Kinds.All, e.Action, e.Doc), func(m match) bool { return m.Fields != "" })
		if explains && !a.IsSelf(e.Actor) && (oldest.IsZero() || e.Created.Before(oldest)) {
			oldest = e.Created
		}
	}
	if oldest.IsZero() {
		return nil
	}
	item := work.NewItem(a.org, taskAttribute, store.Routine)
	return errors.Join(tx.Enqueue(ctx, item), revise(ctx, tx, casesNote, a.org, func(log *caseLog) {
		log.Arrivals++
		if log.Again.IsZero() || oldest.Before(log.Again) {
			log.Again = oldest
		}
	}))
}

// attribute finds who caused the drifts that are new, or on which a late entry may bear.
func attribute(ctx context.Context, env reconcile.Env, item store.WorkItem) (next queue.Next, err error) {
	log, err := casesNote.Get(ctx, env.Store.Queries, item.Org)
	if err != nil {
		return next, err
	}
	if !log.Again.IsZero() {
		// The entries may also have started a repair, which is not in the journal yet.
		next.At = time.Now().Add(2 * time.Second)
		if err := solveAgain(ctx, env, log); err != nil {
			return next, err
		}
	}
	through, end := log.Through, time.Now().Add(time.Second)
	for entry, err := range env.Store.Journal(ctx, item.Org, log.Through) {
		if err == nil && entry.Hint != nil {
			log.Open, err = append(log.Open, openCase{entry.Seq, entry.Since}), solve(ctx, env, entry, true)
		}
		if err != nil {
			return next, err
		}
		through = entry.Seq
		if time.Now().After(end) {
			next.At = time.Now()
			break
		}
	}
	if through == log.Through && log.Again.IsZero() {
		return next, nil
	}
	open := slices.DeleteFunc(log.Open[max(0, len(log.Open)-mostOpenCases):], func(c openCase) bool {
		return time.Since(c.Found) > caseLife
	})
	return next, env.Store.Update(ctx, func(tx *store.Tx) error {
		return revise(ctx, tx, casesNote, item.Org, func(present *caseLog) {
			present.Through, present.Open = through, open
			if present.Arrivals == log.Arrivals {
				present.Again = time.Time{}
			}
		})
	})
}

func solveAgain(ctx context.Context, env reconcile.Env, log caseLog) error {
	for _, c := range log.Open {
		if c.Found.Before(log.Again) {
			continue
		}
		drifts, err := env.Store.Entries(ctx, store.Filter{Orgs: []int64{env.Org().ID}, Seq: c.Seq})
		if len(drifts) == 1 {
			err = solve(ctx, env, drifts[0], false)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// solve journals a drift's cause. A later entry that makes the cause doubtful withdraws it.
func solve(ctx context.Context, env reconcile.Env, drift store.Entry, isNew bool) error {
	known, err := env.Store.WithOutcomes(ctx, []store.Entry{drift})
	if err != nil || strings.HasSuffix(known[0].Cause.Event, historySuffix) {
		return err
	}
	var cause store.Cause
	var settled bool
	family := familyOf(env.Kinds.All, drift.Control)
	for _, kind := range family {
		if isNew && !settled && err == nil {
			cause, settled, err = fromHistory(ctx, env, kind, drift)
		}
	}
	if !settled && err == nil {
		cause, err = fromArchive(ctx, env, family, drift)
	}
	if err != nil || cause.Actor == known[0].Cause.Actor {
		return err
	}
	return env.Store.Update(ctx, func(tx *store.Tx) error {
		return env.Record(ctx, tx, drift.OrgID, store.Entry{Type: store.Attribution, Place: drift.Place, Ref: drift.Seq, Cause: cause})
	})
}

// familyOf returns the kinds that share a control's resources, its own among them.
func familyOf(kinds []control.Driver, id string) []control.Driver {
	own, known := control.KindOf(kinds, id)
	if !known {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(kinds), func(k control.Driver) bool {
		return k.Describe().Family != own.Describe().Family
	})
}

// sole returns the latest of some causes, given the newest first, if they are all one actor's.
func sole(causes []store.Cause) store.Cause {
	if len(causes) == 0 || slices.ContainsFunc(causes, func(c store.Cause) bool { return c.Actor != causes[0].Actor }) {
		return store.Cause{}
	}
	return causes[0]
}

// fromArchive names an actor only if entries from the time in question account for every field, and all are that actor's.
func fromArchive(ctx context.Context, env reconcile.Env, family []control.Driver, drift store.Entry) (store.Cause, error) {
	var actions []string
	for _, kind := range family {
		for _, rule := range kind.Describe().Audit {
			if rule.Fields != "" {
				actions = append(actions, strings.Fields(rule.Actions)...)
			}
		}
	}
	if len(actions) == 0 || drift.Hint.InLineAt.IsZero() || drift.Since.IsZero() {
		return store.Cause{}, nil
	}
	search := Search{Orgs: store.OrgSet{IDs: []int64{drift.OrgID}}, Query: query.Query{
		Fields: map[query.Field]query.Filter[string]{query.Action: {Any: actions}},
		Created: query.Filter[query.Span]{Any: []query.Span{
			{From: drift.Hint.InLineAt.Add(time.Millisecond), Until: drift.Since.Add(time.Millisecond)},
		}},
	}}
	var causes []store.Cause
	unexplained := slices.Clone(drift.Hint.Fields)
	for e, err := range search.All(ctx, env.Store.Queries) {
		if err != nil {
			return store.Cause{}, err
		}
		for _, m := range matchesOf(family, e.Action, e.JSON) {
			if m.isAbout(drift) && !env.IsSelf(e.Actor) && slices.ContainsFunc(drift.Hint.Fields, m.explains) {
				causes = append(causes, store.Cause{Actor: e.Actor, Event: e.Action, At: e.Created})
				unexplained = slices.DeleteFunc(unexplained, m.explains)
			}
		}
	}
	if len(unexplained) > 0 {
		return store.Cause{}, nil
	}
	return sole(causes), nil
}

// isAbout reports whether the entry is about the place and the object that drifted.
func (m match) isAbout(drift store.Entry) bool {
	object := drift.Hint.Resource
	if m.NameKey != "" {
		_, object, _ = strings.Cut(drift.Control, "/")
		// The log puts the org's login before some names, such as a team's.
		m.object = strings.TrimPrefix(m.object, drift.Org+"/")
	}
	sameObject := m.ResourceKey == "" && m.NameKey == "" || object != "" && strings.EqualFold(m.object, object)
	return sameObject && strings.EqualFold(m.repo, drift.Repo)
}

// fromHistory asks GitHub who edited a resource. settled is false if the kind has no history, or that has no answer.
func fromHistory(ctx context.Context, env reconcile.Env, kind control.Driver, drift store.Entry) (
	_ store.Cause, settled bool, err error,
) {
	historian, hasHistory := control.As[control.Historian](kind)
	if !hasHistory || drift.Hint.Resource == "" {
		return store.Cause{}, false, nil
	}
	versions, err := historian.History(ctx, env.GitHub(), env.Org().Login, drift.Repo, drift.Hint.Resource)
	slices.SortStableFunc(versions, func(a, b control.Edit) int { return b.At.Compare(a.At) })
	var causes []store.Cause
	for _, version := range versions {
		if version.At.After(drift.Since) {
			continue
		}
		from := drift.Hint.InLineAt.Truncate(time.Millisecond)
		if version.At.Nanosecond() == 0 {
			from = from.Truncate(time.Second)
		}
		if version.At.Before(from) {
			break
		}
		var login string
		login, err = loginOf(ctx, env, version)
		if login == "" {
			// Someone who cannot be named had a hand in it. The audit log may know who.
			causes = nil
			break
		}
		if !env.IsSelf(login) {
			causes = append(causes, store.Cause{Actor: login, Event: kind.Describe().Name + historySuffix, At: version.At.UTC()})
		} else if len(causes) > 0 {
			break
		}
	}
	if _, message := explain(err); message != "" || github.IsRefused(err) {
		return store.Cause{}, false, nil
	}
	return sole(causes), len(causes) > 0, err
}

// loginOf returns "" for an actor that is no account, such as a deploy key.
func loginOf(ctx context.Context, env reconcile.Env, version control.Edit) (string, error) {
	if version.AccountID == 0 {
		return "", nil
	}
	account, err := github.Get[struct {
		Login string `json:"login"`
	}](github.WithFreshSince(ctx, time.Now().Add(-time.Minute)), env.GitHub(), fmt.Sprintf("/user/%d", version.AccountID))
	return account.Login, err
}
