package evidence

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/coverage"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// timeline finds the gaps in an org's journal, apart from those of coverage. It has the drifts from a replay of the
// same entries.
type timeline struct {
	gapLog
	replay *replay
	period Span
	// published is when each revision came into force, and began the time of the journal's first entry.
	published map[int64]time.Time
	began     time.Time
	controls  map[string]*controlHistory

	// unanswered has the writes of which it is not known yet whether they were made.
	unanswered map[site][]write
	// hasHad is set where a control has made or adopted something.
	hasHad map[site]bool
	// waived is set where a waiver has taken effect. lifted has the waivers that have ended while GitHub still lacked what
	// they took away, and restored the times at which it had that back.
	waived   map[site]bool
	lifted   []store.Exception
	restored map[int64]time.Time
}

// controlHistory is what the journal has said of one control so far.
type controlHistory struct {
	// spec is that of the newest version, even if that was held.
	spec []byte
	// version is the last that was accepted, since acceptedAt.
	version    *store.Version
	acceptedAt time.Time
	// first is the first version that was accepted, at firstAt.
	first   *store.Version
	firstAt time.Time
	// enforcedSince is when the unbroken row of enforced versions began that ends in this one. It is zero for any other.
	enforcedSince time.Time
	// staged is the newest revision that changed the control in stages.
	staged int64
	// stated has the times at which the policy had the control.
	stated []Span
}

// write is an intent.
type write struct {
	seq, revision int64
	at            time.Time
	reason        store.Reason
	creates       bool
	// adds has the repositories that the write adds to a list in the org.
	adds []int64
	// repairs is set if the write ends a drift.
	repairs bool
}

// rollsOut reports a write that gives a place a version of the control for the first time.
func (w write) rollsOut() bool {
	return !w.repairs && w.reason != store.ForUpkeep && w.reason != store.ForUndo && w.reason != store.ForWaiver
}

func newTimeline(r *replay, period Span, published map[int64]time.Time) *timeline {
	return &timeline{
		gapLog: gapLog{at: map[site][]*Gap{}, open: map[periodKey]*Gap{}}, replay: r, period: period, published: published,
		controls: map[string]*controlHistory{}, unanswered: map[site][]write{}, hasHad: map[site]bool{},
		waived: map[site]bool{}, restored: map[int64]time.Time{},
	}
}

// take comes after the replay has taken the same entry.
func (t *timeline) take(e store.Entry) {
	t.began = cmp.Or(t.began, e.At)
	if isTrial(e.Control) {
		return
	}
	switch at := siteOf(e); {
	case e.Type == store.Accepted && e.Version != nil:
		t.accept(e)
	case e.Type == store.Held && e.Version != nil && !e.Version.Removed:
		t.state(e.Control, e.At).spec = e.Version.Spec
		why := detailed(fmt.Sprintf("revision %d waited for `apply`", e.Revision), e.Message)
		t.start(at, byHold, Gap{Span: Span{From: e.At}, Why: why})
	case e.Type == store.StageChanged:
		t.stage(e)
	case e.Type == store.Released:
		t.release(e)
	case e.Type == store.StatusChanged:
		t.stand(e)
	case e.Type == store.Intent:
		t.unanswered[at] = append(t.unanswered[at], write{
			seq: e.Seq, revision: e.Revision, at: e.At, reason: e.Reason, adds: e.Adds,
			creates: e.Change != nil && e.Change.Action == plan.Create, repairs: t.replay.writeOf[e.Seq] != nil,
		})
	case e.Type == store.Outcome && e.Result != store.Unconfirmed:
		t.conclude(e)
	case e.Type == store.Adopted:
		t.hasHad[at] = true
		t.confirm(at, e.At)
	case e.Type == store.Excepted && e.Exception != nil:
		x := *e.Exception
		if x.Lifts && !x.ClosedAt.IsZero() && (t.waived[at] || t.waived[site{control: e.Control}]) {
			t.lifted = append(t.lifted, x)
		} else {
			t.restored[x.ID] = x.ClosedAt
		}
	case e.Type == store.Unwatched:
		t.addLapse(Span{e.Since, e.At}, e.Message)
	}
}

// isTrial reports a control that only serves the staged rollout of another, which has the gap.
func isTrial(id string) bool { return strings.HasSuffix(id, control.NextSuffix) }

// state returns a control's history, and notes that the policy has the control at a time.
func (t *timeline) state(id string, at time.Time) *controlHistory {
	h := t.controls[id]
	if h == nil {
		h = &controlHistory{}
		t.controls[id] = h
		before := Gap{Why: notBegun, unknown: true, atStart: true, topic: unrecorded}
		t.start(site{control: id}, byRelease, before)
	}
	if len(h.stated) == 0 || !h.stated[len(h.stated)-1].Until.IsZero() {
		h.stated = append(h.stated, Span{From: at})
	}
	return h
}

func (t *timeline) accept(e store.Entry) {
	at, v := siteOf(e), e.Version
	if v.Removed {
		t.leavePolicy(e.Control, e.At)
		return
	}
	h := t.state(e.Control, e.At)
	if h.version == nil {
		t.restore(at, e.At)
	}
	for _, why := range []cause{byRelease, byHold, byStage} {
		t.end(at, why, e.At)
	}
	if h.first == nil {
		h.first, h.firstAt = v, e.At
	}
	if h.version == nil || h.version.Digest != v.Digest {
		h.acceptedAt = e.At
	}
	h.version, h.spec = v, v.Spec
	if gap := t.unenforced(e); gap.Why != "" {
		h.enforcedSince = time.Time{}
		t.start(at, byMode, gap)
	} else {
		h.enforcedSince = cmp.Or(h.enforcedSince, e.At)
		t.end(at, byMode, e.At)
	}
}

// unenforced returns the gap that begins with an accepted version, if that protects nothing.
func (t *timeline) unenforced(e store.Entry) Gap {
	gap, level := Gap{Span: Span{From: e.At}}, ""
	if kind, known := control.KindOf(t.replay.kinds.All, e.Control); known {
		level, _ = kind.Enforcement(e.Version.Spec)
	}
	switch {
	case e.Version.Mode == policy.Off:
		gap.Why, gap.topic = "the control was off", notInForce
	case e.Version.Mode == policy.Report:
		gap.Why = "the control only reported"
	case level != "" && level != control.Active:
		gap.Why = "its enforcement was `" + level + "`"
	}
	return gap
}

// stage begins a gap for each control whose new version waits for its stages.
func (t *timeline) stage(e store.Entry) {
	from := cmp.Or(t.published[e.Revision], e.At)
	for _, id := range e.Controls {
		if h := t.controls[id]; h != nil && (h.staged >= e.Revision || h.version != nil && h.version.Revision >= e.Revision) {
			continue
		}
		t.state(id, from).staged = e.Revision
		t.end(site{control: id}, byHold, e.At)
		t.start(site{control: id}, byStage, Gap{
			Span: Span{From: from}, Why: fmt.Sprintf("the staged rollout of revision %d had not reached it", e.Revision),
			endedIn: map[int64]time.Time{},
		})
	}
}

// stop ends all that is going on in a control, and begins a gap that lasts until a version is accepted again.
func (t *timeline) stop(id string, gap Gap) {
	for key := range t.open {
		if key.control == id {
			t.end(key.site, key.cause, gap.From)
		}
	}
	for at := range t.unanswered {
		if at.control == id {
			t.confirm(at, gap.From)
		}
	}
	maps.DeleteFunc(t.waived, func(at site, _ bool) bool { return at.control == id })
	h := t.controls[id]
	h.version, h.enforcedSince = nil, time.Time{}
	t.start(site{control: id}, byRelease, gap)
}

func (h *controlHistory) isStated() bool { return h != nil && h.stated[len(h.stated)-1].Until.IsZero() }

func (t *timeline) leavePolicy(id string, at time.Time) {
	if h := t.controls[id]; h.isStated() {
		h.stated[len(h.stated)-1].Until = at
		t.stop(id, Gap{Span: Span{From: at}, Why: "the control had left the policy", topic: notInForce})
	}
}

func (t *timeline) release(e store.Entry) {
	if e.Control != "" {
		t.leavePolicy(e.Control, e.At)
		return
	}
	for id, h := range t.controls {
		if h.isStated() {
			t.stop(id, Gap{Span: Span{From: e.At}, Why: "the org was not managed", unknown: true, topic: unrecorded})
		}
	}
}

func (t *timeline) stand(e store.Entry) {
	at := siteOf(e)
	if t.controls[e.Control] == nil {
		// A control's first version cannot be accepted while the org is unreadable.
		t.state(e.Control, e.At)
	}
	t.takeStatus(e)
	if e.Status.IsSettled() || e.Status == plan.Waived {
		t.confirm(at, e.At)
	}
	if e.Status.IsSettled() {
		delete(t.waived, at)
		t.restore(at, e.At)
	} else if e.Status == plan.Waived {
		t.waived[at] = true
	}
}

func (t *timeline) conclude(e store.Entry) {
	at := siteOf(e)
	i := slices.IndexFunc(t.unanswered[at], func(w write) bool { return w.seq == e.Ref })
	if i < 0 {
		return
	}
	w := t.unanswered[at][i]
	t.unanswered[at] = slices.Delete(t.unanswered[at], i, i+1)
	if e.Result != store.Applied {
		return
	}
	t.confirm(at, e.At)
	staged := t.open[periodKey{site{control: e.Control}, byStage}]
	switch {
	case w.reason == store.ForWaiver:
		// A worse status may hide that a waiver has taken effect.
		t.waived[at] = true
		t.restore(at, e.At)
	case staged != nil && at.repo != 0 && w.revision == t.controls[e.Control].staged && !w.repairs:
		staged.endedIn[at.repo] = e.At
	default:
		t.addRollout(at, w, e.At)
	}
	t.hasHad[at] = true
}

// addRollout adds the time for which a place had to wait for a write. Whether that is a gap depends on when the place
// came under the control: see [subject.waited].
func (t *timeline) addRollout(at site, w write, done time.Time) {
	h := t.controls[at.control]
	if h == nil || h.enforcedSince.IsZero() {
		return
	}
	gap := Gap{Span: Span{h.enforcedSince, done}, Why: "the control had yet to be written to GitHub", topic: unwritten}
	for _, repo := range w.adds {
		t.add(site{at.control, repo}, gap)
	}
	if !w.rollsOut() {
		return
	}
	gap.atStart = h.enforcedSince.Equal(h.firstAt)
	if !w.creates || t.hasHad[at] {
		gap.editedAt = h.acceptedAt
	}
	t.add(at, gap)
}

// confirm ends the doubt about the unanswered writes in a place, which has been read since.
func (t *timeline) confirm(at site, when time.Time) {
	for _, w := range t.unanswered[at] {
		t.add(at, Gap{Span: Span{w.at, when}, Why: fmt.Sprintf("the write C%d was not confirmed", w.seq), unknown: true})
		t.addRollout(at, w, w.at)
	}
	delete(t.unanswered, at)
}

// restore notes that a place has back what the waivers that have ended took from it.
func (t *timeline) restore(at site, when time.Time) {
	t.lifted = slices.DeleteFunc(t.lifted, func(x store.Exception) bool {
		isHere := x.Control == at.control && (at.repo == 0 || at.repo == x.Repo)
		if isHere {
			t.restored[x.ID] = when
		}
		return isHere
	})
}

func (t *timeline) addLapse(span Span, why string) {
	t.add(site{}, Gap{Span: span, Why: detailed("Plumbline was not watching", why), unknown: true})
}

// finish adds what is still going on. It comes after the replay has finished.
func (t *timeline) finish(ctx context.Context, q store.Queries, org store.Org, chain store.Chain, abouts control.Abouts) error {
	if len(chain.Faults) > 0 {
		t.add(site{}, Gap{Why: detailed("the journal was altered", chain.Faults[0]), unknown: true})
	}
	if why := org.Watch.Lapse(time.Now()); why != "" {
		t.addLapse(Span{From: org.Watch.Since}, why)
	}
	for at := range t.unanswered {
		t.confirm(at, time.Time{})
	}
	for _, d := range t.replay.drifts {
		if h := t.controls[d.site.control]; h != nil {
			t.addDrift(d, h.firstAt, d.severity(abouts))
		}
	}
	for _, id := range slices.Sorted(maps.Keys(t.replay.exceptions)) {
		t.addException(t.replay.exceptions[id], t.restored[id])
	}
	if err := errors.Join(t.addUnfinishedRollouts(ctx, q, org), t.addUnchecked(ctx, q, org)); err != nil {
		return err
	}
	for at, gaps := range t.at {
		t.at[at] = slices.DeleteFunc(gaps, func(gap *Gap) bool { return !gap.overlaps(t.period) })
	}
	return nil
}

// addUnfinishedRollouts covers a control that has just come to be enforced. The journal says nothing of the repositories
// that its rollout has yet to reach.
func (t *timeline) addUnfinishedRollouts(ctx context.Context, q store.Queries, org store.Org) error {
	newest := map[string]int64{}
	for id, h := range t.controls {
		if family := t.replay.kinds.Of(id).Family; h.version != nil {
			newest[family] = max(newest[family], h.version.Revision)
		}
	}
	for id, h := range t.controls {
		family := t.replay.kinds.Of(id).Family
		if h.version == nil || h.version.Revision != newest[family] || !h.enforcedSince.Equal(h.acceptedAt) {
			continue
		}
		underWay, err := q.IsQueued(ctx, work.Rollout(org.ID, family).WorkKey)
		if err != nil {
			return err
		}
		if underWay {
			t.add(site{control: id}, Gap{Span: Span{From: h.acceptedAt}, Why: "its rollout has not ended yet", unknown: true})
		}
	}
	return nil
}

// addUnchecked covers a repository that has just come under a control. The record of coverage has it at once, but whether
// it lacks anything shows only when the queued work has been done.
func (t *timeline) addUnchecked(ctx context.Context, q store.Queries, org store.Org) error {
	due, err := q.DueWork(ctx, org.ID, []string{work.TaskCheck, work.TaskRepo}, math.MaxInt32)
	if err != nil {
		return err
	}
	// An event about the org itself brings no repository under a control.
	due = slices.DeleteFunc(due, func(item store.WorkItem) bool { return item.Repo == 0 && item.Cause.Event != "" })
	for _, family := range t.replay.kinds.Families {
		batch := work.ScanItem(org.ID, work.TaskBatch, family)
		if waits, err := q.IsQueued(ctx, batch.WorkKey); err != nil {
			return err
		} else if waits {
			due = append(due, batch)
		}
	}
	for _, item := range due {
		since := earlier(org.PolledAt, cmp.Or(item.Cause.At, org.PolledAt)).Add(-coverage.ReadLag)
		gap := Gap{Span: Span{From: since}, Why: "it has not been checked since it was selected", unknown: true, topic: unchecked}
		for id := range t.controls {
			if item.Family == "" || item.Family == t.replay.kinds.Of(id).Family {
				t.add(site{id, item.Repo}, gap)
			}
		}
	}
	return nil
}

// concerns reports whether the evidence for the period has a control. One that came later does not change it, unless
// nothing at all is known of the period.
func (t *timeline) concerns(id string) bool {
	h := t.controls[id]
	return h != nil && (!t.began.Before(t.period.Until) ||
		slices.ContainsFunc(h.stated, func(span Span) bool { return span.overlaps(t.period) }))
}
