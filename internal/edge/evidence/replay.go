package evidence

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// site is a place by its ids, which outlast a rename.
type site struct {
	control string
	repo    int64
}

// cause tells apart the periods that can run at once in one site.
type cause int

const (
	byRelease cause = iota
	byMode
	byHold
	byStatus
	byStage
)

type periodKey struct {
	site
	cause
}

// replay turns an org's journal, entry by entry, into spans of time.
type replay struct {
	kinds *control.Index

	controls []*Control
	drifts   []*Drift
	waivers  []*Waiver
	periods  []*Period

	inForce  map[string]*Control
	drifting map[site]*Drift
	running  map[periodKey]*Period
	// driftOf is keyed by the numbers of the entries that others may refer to, and writeOf by those of intents.
	driftOf    map[int64]*Drift
	writeOf    map[int64]*Drift
	exceptions map[int64]store.Exception
	// latest is each site's last drift, and journaled the drifts that only a change of status ends.
	latest    map[site]*Drift
	journaled map[*Drift]bool
	// besides has each site's last drift that came on top of an unrepaired one.
	besides map[site]*Drift
}

func newReplay(from time.Time, kinds []control.Driver) *replay {
	r := &replay{
		inForce: map[string]*Control{}, drifting: map[site]*Drift{}, running: map[periodKey]*Period{}, driftOf: map[int64]*Drift{},
		exceptions: map[int64]store.Exception{}, latest: map[site]*Drift{}, journaled: map[*Drift]bool{}, besides: map[site]*Drift{},
		writeOf: map[int64]*Drift{}, kinds: control.NewIndex(kinds),
	}
	r.set(store.Entry{At: from}, byRelease, Unmanaged, "")
	return r
}

func siteOf(e store.Entry) site   { return site{e.Control, e.RepoID} }
func placeOf(e store.Entry) Place { return Place{e.Control, e.Repo, siteOf(e)} }

// set ends the period that a cause has running in an entry's place, and starts another unless state is empty.
func (r *replay) set(e store.Entry, why cause, state State, detail string) {
	key := periodKey{siteOf(e), why}
	if old := r.running[key]; old != nil && old.State == state {
		return
	} else if old != nil {
		old.Until = e.At
		delete(r.running, key)
	}
	if state != "" {
		r.running[key] = &Period{Span: Span{From: e.At}, Place: placeOf(e), State: state, Detail: detail}
		r.periods = append(r.periods, r.running[key])
	}
}

func (r *replay) take(e store.Entry) {
	if e.Type == store.Accepted || e.Type == store.Held || e.Type == store.StatusChanged {
		r.set(store.Entry{At: e.At}, byRelease, "", "")
	}
	switch e.Type {
	case store.Accepted:
		r.accept(e)
	case store.Held:
		r.set(e, byHold, Held, fmt.Sprintf("Revision %d waited for `apply`. %s.", e.Revision, strings.TrimSuffix(e.Message, ".")))
		if c := r.inForce[e.Control]; c != nil && e.Version != nil {
			// A lower mode takes effect at once.
			r.setMode(e, c.Mode.AtMost(e.Version.Mode))
		}
	case store.Released:
		r.release(e)
	case store.Adopted:
		if c := r.inForce[e.Control]; c != nil {
			c.Adopted = append(c.Adopted, e.Target())
		}
	case store.StatusChanged:
		r.stand(e)
	case store.Intent:
		r.intend(e)
	case store.Outcome:
		r.conclude(e)
	case store.Attribution:
		if d := r.driftOf[e.Ref]; d != nil {
			d.blame(e.Cause)
		}
		if write := r.writeOf[e.Ref]; write != nil {
			write.blame(e.Cause)
		}
	case store.Excepted:
		if e.Exception != nil {
			r.exceptions[e.Exception.ID] = *e.Exception
		}
	case store.Unwatched:
		r.periods = append(r.periods, &Period{Span: Span{e.Since, e.At}, State: Unreadable, Detail: e.Message})
	case store.Found:
		if d := r.drifting[siteOf(e)]; d != nil {
			d.noteSettings(e)
		}
	case store.Alerted, store.Bypassed, store.SelectionChanged, store.RepoChanged, store.AccessChanged:
	}
}

func (r *replay) accept(e store.Entry) {
	if e.Version == nil {
		return
	}
	r.set(e, byHold, "", "")
	r.setMode(e, e.Version.Mode)
	if c := r.inForce[e.Control]; c != nil && c.version.Digest == e.Version.Digest {
		// The policy has withdrawn a version that was held.
		return
	}
	r.retire(e.Control, e.At)
	if !e.Version.Removed {
		r.inForce[e.Control] = &Control{
			Span: Span{From: e.At}, ID: e.Control, Revision: e.Revision, Mode: e.Version.Mode, version: e.Version,
		}
		r.controls = append(r.controls, r.inForce[e.Control])
	}
}

func (r *replay) setMode(e store.Entry, mode policy.Mode) {
	r.set(e, byMode, map[policy.Mode]State{policy.Report: Reporting, policy.Manual: Manual, policy.Off: Off}[mode], "")
}

func (r *replay) retire(control string, at time.Time) {
	if c := r.inForce[control]; c != nil {
		c.Until = at
		delete(r.inForce, control)
	}
}

// release ends all that is going on in a control or, if the entry names none, in the org.
func (r *replay) release(e store.Entry) {
	concerned := func(control string) bool { return e.Control == "" || e.Control == control }
	for control := range r.inForce {
		if concerned(control) {
			r.retire(control, e.At)
		}
	}
	for at := range r.drifting {
		if concerned(at.control) {
			r.end(at, e.At, LetGo)
		}
	}
	for key, period := range r.running {
		if concerned(key.control) {
			period.Until = e.At
			delete(r.running, key)
		}
	}
	if e.Control == "" {
		r.set(e, byRelease, Unmanaged, "The org left the policy, or the App was uninstalled.")
	}
}

func (r *replay) stand(e store.Entry) {
	if e.Status == plan.Unknown || e.Status == plan.Unsupported {
		r.set(e, byStatus, Unreadable, string(e.Status)+": "+e.Message)
		return
	}
	r.set(e, byStatus, "", "")
	switch d := r.drifting[siteOf(e)]; {
	case e.Status == plan.Drifted || e.Status == plan.Held || e.Status == plan.Pending && r.kinds.Of(e.Control).PendingIsDrift:
		d = r.open(e)
		d.Message, r.journaled[d] = cmp.Or(d.Message, e.Message), true
		d.noteSettings(e)
		if e.Hint != nil {
			d.include(e.Hint.Fields)
		}
	case e.Status.IsSettled() && d != nil && len(d.Changes) > 0:
		r.end(siteOf(e), e.At, Repaired)
	case e.Status.IsSettled() && d != nil:
		r.end(siteOf(e), e.At, EndedWithoutWrite)
	}
}

// finish adds what the journal cannot know yet, from the org's present state.
func (r *replay) finish(ctx context.Context, q store.Queries, org store.Org) error {
	if why := org.Watch.Lapse(time.Now()); why != "" {
		r.periods = append(r.periods, &Period{Span: Span{From: org.Watch.Since}, State: Unreadable, Detail: why})
	}
	const vanished = "It has ended, but the journal does not say when: the repository may have left the org."
	for at, d := range r.drifting {
		state, err := q.State(ctx, org.ID, at.control, at.repo)
		if err != nil {
			return err
		}
		if state.Journaled == "" && state.Since.IsZero() {
			d.Message = vanished
		}
	}
	var split []*Drift
	for _, d := range r.drifts {
		split = append(split, d.byActor()...)
	}
	r.drifts = split
	for _, d := range r.drifts {
		if !d.Until.IsZero() {
			d.Seconds = max(0, d.Until.Sub(cmp.Or(d.CausedAt, d.From)).Round(time.Millisecond).Seconds())
		}
	}
	for _, id := range slices.Sorted(maps.Keys(r.exceptions)) {
		r.addException(r.exceptions[id])
	}
	return nil
}

func spanOf(x store.Exception) Span {
	span := Span{cmp.Or(x.Start, x.AskedAt), x.End}
	// A waiver's end is dealt with once a server runs, and what it lifted is missing until then.
	if !x.ClosedAt.IsZero() && (!x.Pause || x.End.IsZero() || x.ClosedAt.Before(x.End)) {
		span.Until = x.ClosedAt
	}
	return span
}

func (r *replay) addException(x store.Exception) {
	span, place := spanOf(x), Place{x.Control, x.RepoName, site{x.Control, x.Repo}}
	if x.Pause {
		r.periods = append(r.periods, &Period{
			Span: span, Place: place, State: Paused, Detail: strings.TrimSpace("By " + x.Asker + ". " + x.Reason),
		})
		return
	}
	r.waivers = append(r.waivers, &Waiver{
		Span: span, Place: place, ID: fmt.Sprintf("W%d", x.ID), Asker: x.Asker, Approvers: append([]string{}, x.Approvers...),
		Reason: x.Reason, Started: !x.Start.IsZero(), Emergency: x.Emergency, EndedBy: x.ClosedBy,
		Rule: x.Rule, InPolicy: x.Declared != "",
	})
}
