package evidence

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// Gap is a time during which a place was not protected, or of which that is not known.
type Gap struct {
	Span
	Why string `json:"why"`
	// Who is empty if nobody is known to have caused it.
	Who string `json:"who,omitempty"`

	unknown bool
	topic   topic
	// severity is a drift's, which may be worse than its control's.
	severity policy.Severity
	// atStart is set for the time before a control's first rollout had reached the place.
	atStart bool
	// endedIn has the repositories for which it ended sooner.
	endedIn map[int64]time.Time
	// editedAt is set on the wait for a write, and is when the version that was written came into force.
	editedAt time.Time
}

// topic is set on the gaps that several entries of the journal may tell of, so that each is shown once.
type topic int

const (
	unrecorded topic = iota + 1
	notInForce
	unsupported
	unselected
	unwritten
	unchecked
	topics
)

// notBegun is true both before an org's record and before the policy had the control.
const notBegun = "the control's record had not begun"

// gapLog collects gaps by where they were. A site without a control stands for all controls, and one without a
// repository for the org and all of its repositories.
type gapLog struct {
	at   map[site][]*Gap
	open map[periodKey]*Gap
}

func (l gapLog) add(at site, gap Gap) *Gap {
	l.at[at] = append(l.at[at], &gap)
	return &gap
}

// start begins a gap, unless the same one is open there already. It ends another that has the same cause.
func (l gapLog) start(at site, why cause, gap Gap) {
	if old := l.open[periodKey{at, why}]; old == nil || old.Why != gap.Why {
		l.end(at, why, gap.From)
		l.open[periodKey{at, why}] = l.add(at, gap)
	}
}

func (l gapLog) end(at site, why cause, when time.Time) {
	if gap := l.open[periodKey{at, why}]; gap != nil {
		gap.Until = when
		delete(l.open, periodKey{at, why})
	}
}

// bearingOn returns the lists of gaps that count for a control in a place.
func (l gapLog) bearingOn(at site) [][]*Gap {
	lists := [][]*Gap{l.at[site{}], l.at[site{control: at.control}]}
	if at.repo != 0 {
		lists = append(lists, l.at[site{repo: at.repo}], l.at[at])
	}
	return lists
}

func (l gapLog) takeStatus(e store.Entry) {
	switch since := (Span{From: e.At}); e.Status {
	case plan.Unknown:
		l.start(siteOf(e), byStatus, Gap{Span: since, Why: detailed("it could not be read", e.Message), unknown: true})
	case plan.Unsupported:
		l.start(siteOf(e), byStatus, Gap{Span: since, Why: detailed("GitHub does not offer it here", e.Message), topic: unsupported})
	default:
		l.end(siteOf(e), byStatus, e.At)
	}
}

// addDrift counts a drift from its cause. Where that is not known, it may have begun at any time since the place was
// last seen in line or, if it never was, since the control came into force at firstAt.
func (l gapLog) addDrift(d *Drift, firstAt time.Time, severity policy.Severity) {
	gap := Gap{Span: d.Span, Why: detailed("it differed from the policy", cmp.Or(strings.Join(d.Fields, ", "), d.Message))}
	gap.Who, gap.severity = d.Actor, severity
	if !d.CausedAt.IsZero() {
		gap.From = earlier(d.From, d.CausedAt)
	} else if since := later(d.inLineAt, firstAt); !since.IsZero() && since.Before(d.From) {
		l.add(d.site, Gap{Span: Span{since, d.From}, Why: "it may have differed before that was found", unknown: true})
	}
	l.add(d.site, gap)
}

// addException takes restored as the time at which GitHub had back what a waiver lifted. It is zero while that is to come.
func (l gapLog) addException(x store.Exception, restored time.Time) {
	if x.Start.IsZero() {
		return
	}
	gap := Gap{Span: Span{x.Start, restored}, Why: fmt.Sprintf("waiver W%d", x.ID), Who: x.Asker}
	if x.Declared != "" {
		gap.Why, gap.Who = "an exception in the policy", ""
	}
	if x.Rule != "" {
		gap.Why += " lifted the rule " + x.Rule
	}
	if x.Pause {
		gap.Span, gap.Why = spanOf(x), "repairs were paused"
	}
	gap.Why = detailed(gap.Why, x.Reason)
	l.add(site{x.Control, x.Repo}, gap)
}

func detailed(why, detail string) string {
	if detail == "" {
		return why
	}
	return why + " (" + strings.TrimSuffix(detail, ".") + ")"
}

func earlier(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
