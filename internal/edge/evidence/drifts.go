package evidence

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// open returns the drift that an entry is about. One that takes several writes to repair keeps its start.
func (r *replay) open(e store.Entry) *Drift {
	at, from := siteOf(e), cmp.Or(e.Since, e.At)
	d := r.drifting[at]
	last := r.latest[at]
	if d == nil && last != nil && last.From.Equal(from) {
		d = last
	} else if d == nil {
		d = &Drift{Span: Span{From: from}, Place: placeOf(e), inLineAt: inLineAt(e, last)}
		r.drifts = append(r.drifts, d)
	}
	d.Until, d.Ending = time.Time{}, Open
	r.drifting[at], r.latest[at], r.driftOf[e.Seq] = d, d, d
	if e.Cause.Actor != "" && d.Actor == "" {
		d.blame(e.Cause)
	}
	return d
}

// inLineAt returns when the place of a new drift was last known to be in line. last is its drift before, or nil.
func inLineAt(e store.Entry, last *Drift) time.Time {
	at := e.InLineAt
	if e.Hint != nil {
		at = e.Hint.InLineAt
	}
	if last != nil {
		at = later(at, last.Until)
	}
	return at
}

func (d *Drift) blame(c store.Cause) { d.Actor, d.CausedAt, d.Source = c.Actor, c.At, c.Event }

func (r *replay) end(at site, when time.Time, how Ending) {
	r.drifting[at].Until, r.drifting[at].Ending = when, how
	if d := r.besides[at]; d != nil && d.Until.IsZero() {
		d.Until, d.Ending = when, how
	}
	delete(r.drifting, at)
}

func (r *replay) intend(e store.Entry) {
	endsDrift := r.drifting[siteOf(e)] != nil && e.Reason != store.ForWaiver && e.Reason != store.ForUndo
	isRepair := e.Reason == store.ForRepair || e.Repairs || endsDrift
	if !isRepair || e.Change == nil {
		return
	}
	d := r.beside(e)
	if d == nil {
		d = r.open(e)
	}
	write := &Drift{}
	for _, difference := range e.Change.Diff {
		write.Fields = append(write.Fields, difference.Path)
	}
	write.blame(e.Cause)
	d.include(write.Fields)
	d.writes, r.writeOf[e.Seq] = append(d.writes, write), write
}

func (d *Drift) include(fields []string) {
	for _, field := range fields {
		if !slices.Contains(d.Fields, field) {
			d.Fields = append(d.Fields, field)
		}
	}
}

func (d *Drift) noteSettings(e store.Entry) {
	d.settings = append(d.settings, e.Differs...)
	for _, finding := range e.Findings {
		d.settings = append(d.settings, finding.Setting)
	}
}

// severity returns that of the gravest setting that differed.
func (d *Drift) severity(abouts control.Abouts) policy.Severity {
	change := plan.Change{Place: plan.Place{Control: d.site.control}}
	for _, path := range slices.Concat(d.Fields, d.settings) {
		change.Diff = append(change.Diff, plan.Difference{Path: path})
	}
	return abouts.OfChange(change)
}

// byActor splits a drift whose writes repaired what different people did, so that nobody is blamed for another's change.
func (d *Drift) byActor() (drifts []*Drift) {
	for _, write := range d.writes {
		i := slices.IndexFunc(drifts, func(own *Drift) bool { return own.Actor == write.Actor })
		if i < 0 {
			i, drifts = len(drifts), append(drifts, &Drift{
				Span: d.Span, Place: d.Place, Ending: d.Ending, Message: d.Message, inLineAt: d.inLineAt, settings: d.settings,
				Actor: write.Actor, CausedAt: write.CausedAt, Source: write.Source,
			})
		}
		drifts[i].include(write.Fields)
		drifts[i].Changes = append(drifts[i].Changes, write.Changes...)
	}
	if len(drifts) < 2 {
		return []*Drift{d}
	}
	return drifts
}

// beside returns a drift of its own for a repair in a place where an older drift stands, or else nil.
func (r *replay) beside(e store.Entry) *Drift {
	at := siteOf(e)
	if current := r.drifting[at]; !r.journaled[current] || e.Reason != store.ForRepair || !e.Since.After(current.From) {
		return nil
	}
	d := r.besides[at]
	if d == nil || !d.From.Equal(e.Since) {
		d = &Drift{Span: Span{From: e.Since}, Place: placeOf(e), Ending: Open}
		d.blame(e.Cause)
		r.drifts, r.besides[at] = append(r.drifts, d), d
	}
	r.driftOf[e.Seq] = d
	return d
}

func (r *replay) conclude(e store.Entry) {
	d, write := r.driftOf[e.Ref], r.writeOf[e.Ref]
	if write == nil || e.Result == store.Refused {
		return
	}
	change := fmt.Sprintf("C%d", e.Ref)
	if e.Result != store.Applied {
		change += " (unconfirmed)"
	}
	d.Changes, write.Changes = append(d.Changes, change), []string{change}
	if r.kinds.Of(e.Control).PendingIsDrift {
		return // The write only proposed the repair. A change of status ends the drift.
	}
	if e.Result == store.Applied && !r.journaled[d] && r.drifting[siteOf(e)] == d {
		r.end(siteOf(e), e.At, Repaired)
	} else if e.Result == store.Applied && r.besides[siteOf(e)] == d {
		d.Until, d.Ending = e.At, Repaired
	}
}
