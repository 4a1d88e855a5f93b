package evidence

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/coverage"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// Verdict says whether something was protected for all of a period.
type Verdict string

// The verdicts. Where there are both gaps and unknown times, the verdict is Gaps.
const (
	Protected Verdict = "protected"
	Unknown   Verdict = "unknown"
	Gaps      Verdict = "gaps"
)

func (v Verdict) rank() int { return slices.Index([]Verdict{Protected, Unknown, Gaps}, v) }

func (v Verdict) worst(other Verdict) Verdict {
	if other.rank() > v.rank() {
		return other
	}
	return v
}

// Row is the verdict on one control in one place.
type Row struct {
	Org string `json:"org"`
	// Repo is empty for a control of the org as a whole.
	Repo    string `json:"repo"`
	Control string `json:"control"`
	// Severity is the control's, or that of a graver setting which differed.
	Severity policy.Severity `json:"severity"`
	Verdict  Verdict         `json:"verdict"`
	// Span is the part of the period that the verdict is for.
	Span
	Gaps    []Gap `json:"gaps"`
	Unknown []Gap `json:"unknown"`
	// rolledOut is the end of the first rollout, if the time before it was left out.
	rolledOut time.Time
}

// subject is a control in a place. Its row is made whenever it is needed, since a gap in an org is one in each of its
// repositories, and all of those would not fit in memory.
type subject struct {
	org *orgRecord
	site
	name string
	// history is nil for the org, and for a repository that is not in the record.
	history *coverage.RepoHistory
	// unrecorded is set if only today's facts say that the control selects the repository.
	unrecorded bool

	// The rest is from its row. exposed is the length of the gaps, or else of the unknown times.
	verdict  Verdict
	severity policy.Severity
	exposed  time.Duration
}

// compareSubjects puts the worst first.
func compareSubjects(a, b *subject) int {
	if worse := cmp.Or(b.verdict.rank()-a.verdict.rank(), b.severity.Compare(a.severity)); worse != 0 {
		return worse
	}
	return cmp.Or(cmp.Compare(b.exposed, a.exposed), strings.Compare(a.org.Login, b.org.Login),
		strings.Compare(a.name, b.name), strings.Compare(a.control, b.control), cmp.Compare(a.repo, b.repo))
}

// subjects returns the controls and places for which the period has a verdict.
func (o *orgRecord) subjects() (all []*subject) {
	add := func(s subject) {
		s.org = o
		if row, concerned := s.row(); concerned {
			s.verdict, s.severity, s.exposed = row.Verdict, row.Severity, row.exposed()
			all, o.rolledOut = append(all, &s), later(o.rolledOut, row.rolledOut)
		}
	}
	isWanted := func(id string) bool { return o.timeline.concerns(id) && o.request.wantsControl(id) }
	recorded, histories := map[string]bool{}, map[int64]*coverage.RepoHistory{}
	for repo := range o.coverage.Repos() {
		histories[repo.ID] = repo
		for _, id := range repo.Controls() {
			recorded[id] = true
			if isWanted(id) && o.wantsRepo(repo.ID) {
				add(subject{site: site{id, repo.ID}, name: repo.Name, history: repo})
			}
		}
	}
	for id, h := range o.timeline.controls {
		if !isWanted(id) || recorded[id] {
			continue
		}
		picks := o.selection(id, h.spec)
		if picks == nil {
			add(subject{site: site{control: id}})
			continue
		}
		// The control has never been in force, or the record has not begun. That must not hide it.
		repos, err := o.repos()
		if err != nil {
			add(subject{site: site{control: id}, unrecorded: true})
		}
		for _, repo := range repos {
			if picked, err := picks(repo); (picked || err != nil) && !repo.Archived && o.wantsRepo(repo.ID) {
				add(subject{site: site{id, repo.ID}, name: repo.Name, history: histories[repo.ID], unrecorded: true})
			}
		}
	}
	return all
}

// selection returns nil for a control of the org as a whole.
func (o *orgRecord) selection(id string, spec []byte) func(control.Repo) (bool, error) {
	kind, known := control.KindOf(o.request.Kinds, id)
	if !known {
		return nil
	}
	return kind.Selection(spec)
}

// intervals returns how the control has stood to the place.
func (s *subject) intervals() []coverage.Interval {
	all := []coverage.Interval{{State: store.Covered}}
	if s.history != nil {
		all = s.history.Intervals(s.control)
	}
	for i := range all {
		if s.unrecorded && all[i].State != store.Absent {
			all[i].State, all[i].Why, all[i].Who = store.CoverageUnknown, "its coverage is not in the record", ""
		}
	}
	return all
}

// row judges the subject. concerned is false if the control had nothing to do with the place in the period.
func (s *subject) row() (_ Row, concerned bool) {
	period, intervals := s.org.timeline.period, s.intervals()
	present := presentIn(period, intervals)
	if len(present) == 0 || !s.isConcerned(intervals) {
		return Row{}, false
	}
	row := Row{
		Org: s.org.Login, Repo: s.name, Control: s.control, Severity: s.org.abouts.Of(s.control).Severity, Verdict: Protected,
		Span: Span{present[0].From, present[len(present)-1].Until}, Gaps: []Gap{}, Unknown: []Gap{},
	}
	var gaps []Gap
	for _, gap := range s.gaps(intervals) {
		switch {
		case !slices.ContainsFunc(present, gap.reaches):
		case gap.atStart && s.org.request.Since.IsZero() && !gap.Until.IsZero() && gap.Until.Before(row.Until):
			row.From, row.rolledOut = later(row.From, gap.Until), later(row.rolledOut, gap.Until)
		default:
			gap.From = later(gap.From, arrival(intervals))
			gap.From = cmp.Or(gap.From, period.From)
			gaps = append(gaps, gap)
		}
	}
	for _, gap := range merged(gaps) {
		if gap.unknown {
			row.Unknown, row.Verdict = append(row.Unknown, gap), row.Verdict.worst(Unknown)
		} else {
			row.Gaps, row.Verdict, row.Severity = append(row.Gaps, gap), Gaps, row.Severity.Worst(gap.severity)
		}
		row.From = earlier(row.From, later(gap.From, present[0].From))
	}
	return row, true
}

// presentIn returns the parts of a period in which a repository was in the org, and could be changed.
func presentIn(period Span, intervals []coverage.Interval) (present []Span) {
	for _, in := range intervals {
		span := Span{in.From, in.Until}
		if in.State != store.Absent && in.State != store.Archived && span.reaches(period) {
			present = append(present, span.within(period))
		}
	}
	return present
}

// arrival returns when a repository came to the org, or the zero time.
func arrival(intervals []coverage.Interval) time.Time {
	if intervals[0].State == store.Absent {
		return intervals[0].Until
	}
	return time.Time{}
}

// isConcerned reports whether the control selected the place in the period, or may have, or did both before and after.
// A repository that was asked for by name need only have been selected before.
func (s *subject) isConcerned(intervals []coverage.Interval) bool {
	period, before, after := s.org.timeline.period, false, len(s.org.request.RepoNames) > 0
	for _, in := range intervals {
		switch {
		case in.State == store.Absent || in.State == store.Archived || in.State == store.Unselected:
		case (Span{in.From, in.Until}).reaches(period):
			return true
		case in.State == store.Covered && in.From.Before(period.From):
			before = true
		case in.State == store.Covered:
			after = true
		}
	}
	return before && after
}

// gaps returns all that bears on the subject.
func (s *subject) gaps(intervals []coverage.Interval) (gaps []Gap) {
	t := s.org.timeline
	for _, list := range t.bearingOn(s.site) {
		for _, shared := range list {
			gap := *shared
			if ended, is := gap.endedIn[s.repo]; is {
				gap.Until = ended
			}
			if gap.topic == unwritten && !s.waited(&gap, intervals) || gap.topic == unchecked && !enteredIn(&gap, intervals) {
				continue
			}
			gaps = append(gaps, gap)
		}
	}
	h := t.controls[s.control]
	for i, in := range intervals {
		gap := Gap{Span: Span{in.From, in.Until}, Why: in.Why, Who: in.Who, atStart: isBeforeFirst(h, intervals, i)}
		switch in.State {
		case store.Covered, store.Absent, store.Archived:
			continue
		case store.Unsupported:
			gap.topic = unsupported
		case store.CoverageUnknown:
			gap.unknown, gap.topic = true, unrecorded
		case store.NotInForce:
			gap.topic = notInForce
		case store.Unselected:
			gap.topic = unselected
		}
		if !gap.unknown && gap.From.Before(h.firstAt) {
			// The time before the control came has a gap of its own.
			gap.From = h.firstAt
		}
		if gap.atStart && gap.topic != unsupported {
			gap.Why, gap.unknown, gap.topic = notBegun, true, unrecorded
		}
		if gap.Until.IsZero() || gap.From.Before(gap.Until) {
			gaps = append(gaps, gap)
		}
	}
	return gaps
}

// isBeforeFirst reports an interval that ends when the record begins, or when it takes up the control's first version.
func isBeforeFirst(h *controlHistory, intervals []coverage.Interval, i int) bool {
	if i+1 == len(intervals) || h.first == nil || intervals[i].State == store.Unsupported {
		return false
	}
	// The first revision may still be in force long after, and be named for a change that the policy did not make.
	if slices.ContainsFunc(intervals[:i+1], func(in coverage.Interval) bool { return in.State == store.Covered }) {
		return false
	}
	next := intervals[i+1]
	switch next.Origin {
	case store.FromStart:
		return arrival(intervals).Equal(intervals[i].From)
	case store.FromSupport:
		return intervals[i].State == store.Unselected && intervals[i].Origin == store.FromStart
	default:
		return next.Origin == store.FromPolicy && next.Revision == h.first.Revision
	}
}

// waited reports whether the place lacked the control until a write, and has the gap begin when it came under the
// control. A place that only waits for an edit still has the version before.
func (s *subject) waited(gap *Gap, intervals []coverage.Interval) bool {
	for i, in := range intervals {
		entered := in.State == store.Covered && in.From.After(gap.From) && in.From.Before(gap.Until)
		if entered {
			gap.From = in.From
			gap.atStart = gap.atStart && isBeforeFirst(s.org.timeline.controls[s.control], intervals, i-1)
		}
	}
	return !gap.editedAt.After(gap.From)
}

// enteredIn reports whether a repository has come under the control by itself in a gap that has not ended, and has the gap
// begin then.
func enteredIn(gap *Gap, intervals []coverage.Interval) bool {
	last := intervals[len(intervals)-1]
	entered := last.State == store.Covered && last.Origin == store.FromRepo && !last.From.Before(gap.From)
	gap.From = last.From
	return entered
}

// merged sorts gaps by their start, and joins those that tell of the same thing and touch.
func merged(gaps []Gap) (all []Gap) {
	slices.SortStableFunc(gaps, func(a, b Gap) int { return a.From.Compare(b.From) })
	var last [topics]int
	for _, gap := range gaps {
		if i := last[gap.topic] - 1; gap.topic != 0 && i >= 0 && (all[i].Until.IsZero() || !all[i].Until.Before(gap.From)) {
			if gap.Until.IsZero() || !all[i].Until.IsZero() && gap.Until.After(all[i].Until) {
				all[i].Until = gap.Until
			}
			continue
		}
		all = append(all, gap)
		last[gap.topic] = len(all)
	}
	return all
}

// exposed returns for how long the row had a gap or, if it has none, was not known.
func (r Row) exposed() (total time.Duration) {
	gaps, counted := r.Gaps, r.From
	if len(gaps) == 0 {
		gaps = r.Unknown
	}
	for _, gap := range gaps {
		if span := gap.within(r.Span); span.Until.After(counted) {
			total, counted = total+span.Until.Sub(later(counted, span.From)), span.Until
		}
	}
	return total
}
