package events

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/edge/report"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

const entriesPerQuery = 200

// Reader makes events of the journals' entries.
type Reader struct {
	Store     store.Queries
	Kinds     *control.Index
	Revisions *revision.Manager
	// GitHub and Dashboard are the addresses that links start with. Dashboard is empty if nobody can sign in to it.
	GitHub, Dashboard string
}

// Audience is who reads the events.
type Audience struct {
	Orgs store.OrgSet
	// SeesPolicy is set if they may read what can name any org: the policy's source and its faults.
	SeesPolicy bool
}

// Everyone is the audience from which nothing is hidden.
func Everyone() Audience { return Audience{Orgs: store.OrgSet{AllBut: true}, SeesPolicy: true} }

// Cursor is a place in the stream. [Reader.Read] moves it, also past the entries that make no event.
type Cursor struct{ Number int64 }

// Read streams the events after a cursor, up to the newest. The cursor passes an event once the loop's body has taken it:
// after a break, it is still before the event that ended the loop.
func (r *Reader) Read(ctx context.Context, who Audience, cursor *Cursor) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		orgs := map[int64]*orgFacts{}
		for {
			entries, err := r.Store.NumberedEntries(ctx, who.Orgs, cursor.Number, entriesPerQuery)
			if err != nil {
				yield(Event{}, err)
				return
			}
			for _, entry := range entries {
				if org := orgOf(entry.Entry); entry.Type != store.Intent && (org == store.App || who.Orgs.Has(org)) {
					if event, err := r.event(ctx, who, entry, orgs); !yield(event, err) || err != nil {
						return
					}
				}
				cursor.Number = entry.Number
			}
			if len(entries) < entriesPerQuery {
				return
			}
		}
	}
}

// orgOf returns the org that an entry is about, which need not be the one whose journal has it.
func orgOf(entry store.Entry) int64 {
	if entry.Installation != nil {
		return entry.Installation.OrgID
	}
	return entry.OrgID
}

func (r *Reader) event(ctx context.Context, who Audience, entry store.NumberedEntry, orgs map[int64]*orgFacts) (Event, error) {
	org := orgOf(entry.Entry)
	if !who.SeesPolicy && org == store.App {
		entry.Resource, entry.Message = "", ""
	}
	e := Event{
		SpecVersion: "1.0", ID: idOf(entry.Number, entry.Hash), Source: source, Subject: entry.Target(), Time: entry.At,
		DataContentType: "application/json", Entry: entry,
	}
	var err error
	if orgs[org] == nil {
		if orgs[org], err = r.factsOf(ctx, org); err != nil {
			return e, err
		}
	}
	if entry.Ref != 0 {
		origins, err := r.Store.Entries(ctx, store.Filter{Orgs: []int64{org}, Seq: entry.Ref})
		if err != nil {
			return e, err
		}
		if len(origins) > 0 {
			e.Origin = origins[0]
		}
	}
	e.describe()
	if entry.Type == store.InstallationChanged && orgs[org].isStranger {
		// Anyone can install a public App, and must not be able to raise an alarm by removing it again.
		e.Data.Severity, e.Data.Advice = policy.SeverityLow, "The policy does not manage that org."
	}
	e.FullType, e.Data.Severity, e.Data.URL = typePrefix+string(e.Type), orgs[org].severityOf(e), r.linkTo(e, orgs[org])
	switch entry.Type {
	case store.Accepted, store.Held, store.Released, store.SelectionChanged:
		// An edit that removes a control takes its `about` away too, and must still reach the routes that watched it.
		var before map[string]policy.About
		before, err = r.statedBefore(ctx, entry.Revision, orgs[org])
		e.Data.Severity = e.Data.Severity.Worst(before[entry.Control].Severity)
	}
	return e, err
}

// statedBefore returns the `about` of an org's controls in the revision before one.
func (r *Reader) statedBefore(ctx context.Context, number int64, org *orgFacts) (map[string]policy.About, error) {
	if number <= 1 {
		return nil, nil
	}
	if stated, known := org.before[number]; known {
		return stated, nil
	}
	revisions, err := r.Store.Revisions(ctx)
	i := slices.IndexFunc(revisions, func(rev store.Revision) bool { return rev.Number == number-1 })
	if i < 0 || err != nil {
		return nil, err
	}
	p, err := r.Revisions.ReadRevision(ctx, r.Store, revisions[i])
	if err != nil && !errors.Is(err, revision.ErrUpgrade) {
		return nil, err
	}
	org.before[number] = nil
	if p != nil && p.Manages(org.name) {
		org.before[number] = p.For(org.name).About
	}
	return org.before[number], nil
}

// orgFacts is what events need to know of their org as it is now.
type orgFacts struct {
	abouts       control.Abouts
	name, report string
	// before keeps the answers of [Reader.statedBefore].
	before map[int64]map[string]policy.About
	// isStranger is set for an org that is not in the policy, and has never been managed.
	isStranger bool
}

func (r *Reader) factsOf(ctx context.Context, id int64) (*orgFacts, error) {
	org, orgErr := r.Store.Org(ctx, id)
	abouts, aboutsErr := r.Store.Abouts(ctx, r.Kinds, id)
	issue, issueErr := report.Find(ctx, r.Store, id)
	facts := &orgFacts{abouts: abouts, name: org.Name, report: issue.URL, before: map[int64]map[string]policy.About{}}
	journaled, journalErr := r.Store.Entries(ctx, store.Filter{Orgs: []int64{id}, Limit: 1})
	_, p, err := r.Revisions.Policy(ctx)
	if errors.Is(err, revision.ErrNoPolicy) {
		err = nil
	} else if err == nil && p.Manages(org.Name) {
		facts.abouts = abouts.With(p.For(org.Name))
	} else if err == nil {
		facts.isStranger = len(journaled) == 0 && !p.Manages(org.Login)
	}
	return facts, errors.Join(orgErr, aboutsErr, issueErr, journalErr, err)
}

// severityOf gives an event its control's severity, unless it has one of its own that is worse.
func (f *orgFacts) severityOf(e Event) (severity policy.Severity) {
	switch {
	case e.Type == policy.EventAlert:
		for name := range strings.SplitSeq(e.Entry.Message, ", ") {
			severity = severity.Worst(f.abouts.OfAlert(name))
		}
		return severity
	case e.Data.Control == "":
		return cmp.Or(e.Data.Severity, policy.SeverityMedium)
	}
	// Where the event says which settings it is about, those count and not the control as a whole.
	for _, finding := range f.abouts.Rate(plan.Plan{Findings: e.Data.Findings}).Findings {
		severity = severity.Worst(finding.Severity)
	}
	change := plan.Change{Place: e.Entry.Place}
	if e.Data.Change != nil {
		change.Diff = e.Data.Change.Diff
	}
	for _, path := range e.Data.Differs {
		change.Diff = append(change.Diff, plan.Difference{Path: path})
	}
	if severity == "" || len(change.Diff) > 0 {
		severity = severity.Worst(f.abouts.OfChange(change))
	}
	return severity.Worst(e.Data.Severity)
}

// Extension returns the task that adds to the stream what a replica of an earlier release has journaled during an upgrade.
func Extension() reconcile.Extension {
	run := func(ctx context.Context, env reconcile.Env, _ store.WorkItem) (queue.Next, error) {
		return queue.Next{}, env.Store.NumberLateEntries(ctx)
	}
	return reconcile.Extension{Task: "number-events", Priority: store.Routine, Run: run, App: true, OnPoll: true}
}
